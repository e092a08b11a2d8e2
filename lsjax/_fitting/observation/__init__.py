"""How observations scatter about the fitted values: by squares, or by a deviance."""
