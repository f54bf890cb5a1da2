"""Users' files, as typed columns or arrays. Internal."""
