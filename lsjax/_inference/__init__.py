"""A finished fit, and its statistics: intervals, refits, the state of the stocks and checks."""
