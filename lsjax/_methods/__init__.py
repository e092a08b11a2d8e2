"""The companion methods."""
