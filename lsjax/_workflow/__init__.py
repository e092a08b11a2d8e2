"""The main line of work: start a model, check it, simulate, fit and report."""
