"""Functions from result tables to figures."""
