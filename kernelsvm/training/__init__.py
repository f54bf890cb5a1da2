"""The one path to a model: class pairs, folds, search, calibration and resuming. Internal."""
