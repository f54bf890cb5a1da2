"""Operator-splitting methods."""
