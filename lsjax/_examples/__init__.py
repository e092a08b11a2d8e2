"""Bundled models and data."""
