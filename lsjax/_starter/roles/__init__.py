"""The role of each column of a table, when there is no model yet to say. For `tidy` and `init`."""
