"""Results as terminal output, CSV, JSON, plots and HTML. Internal."""
