"""Questions put to a model or a fit, one a file."""
