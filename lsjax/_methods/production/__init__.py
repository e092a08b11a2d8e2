"""Fréon's production models with a climate variable."""
