"""Sizes past which a model is refused before any memory is taken. The docs list them."""

FILE_BYTES = 4 * 2**20
STEPS_PER_YEAR = 366
STEPS = 100_000
ENTITIES = 2_000
"""Of each kind: stocks, tactics, strategies and events."""
CELLS = 50_000_000
"""Steps times the stocks, tactics, tactic-stock pairs, options and events together."""
EVENTS_ON_ONE_QUANTITY = 200
CURVE_DEPTH = 8
CURVE_LENGTH = 1_000
"""Coefficients, lags or terms in one curve."""
LARGEST_YEAR = 1_000_000
FREE_PARAMETERS = 10_000
