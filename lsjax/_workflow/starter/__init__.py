"""From a catch and effort table to a first model of it."""
