"""Our own files: models, checkpoints and the Gram cache. Internal."""
