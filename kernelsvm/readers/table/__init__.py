"""CSV, TSV and other delimited text, as people and spreadsheets save it."""
