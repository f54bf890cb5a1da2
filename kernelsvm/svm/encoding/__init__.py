"""From a table's columns to numeric samples: what each column is, and how it becomes features."""
