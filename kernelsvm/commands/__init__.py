"""The commands as plain functions that return results. Internal."""
