"""Files: users' data, the Gram cache, models and checkpoints. Internal."""
