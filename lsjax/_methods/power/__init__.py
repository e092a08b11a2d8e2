"""Fishing power from logbooks, after Laurec (1977)."""
