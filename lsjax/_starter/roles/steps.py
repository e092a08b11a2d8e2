"""How many steps a table's year has."""

from lsjax._support.mistakes import InputError
from lsjax._tables.mapping import TimedTable
from lsjax._tables.table import Table
from lsjax._tables.times import implied_steps, read_times

DATED_STEPS = (1, 2, 4, 12, 24, 36, 52)
_USUAL_STEPS = (1, 2, 3, 4, 6, 12, 24, 26, 36, 52)
MOST_STEPS = 366


def steps_of_periods(table: Table, time: TimedTable) -> int:
    """From the name of the column of periods, or else from its largest value."""
    if not time.period:
        return 1
    if implied := implied_steps(time.period):
        return implied
    try:
        last = read_times(table, time, 12)[1].max(initial=0)  # 12 lets months be spelt out
    except InputError:
        last = read_times(table, time, MOST_STEPS)[1].max()
    return next((steps for steps in _USUAL_STEPS if steps >= last), int(last))
