"""Tables: how one is laid out, how its rows become typed columns, and which column is the label."""
