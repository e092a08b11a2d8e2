"""Variables measured over the levels of factors, read from a user's table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsjax._support.mistakes import InputError, InputProblems, input_error
from lsjax._tables.dates import month_number
from lsjax._tables.names import YEAR, matches, one_spelling
from lsjax._tables.table import Table, left_out_notes

TRANSFORMS: dict[str, np.ufunc] = {"none": np.positive, "log": np.log, "log1p": np.log1p}
TOTAL, RESIDUAL = "total", "residual"

_FLOORS = {"none": -np.inf, "log": 0.0, "log1p": -1.0}
_FEWEST_ROWS = 4


@dataclass(frozen=True)
class FactorDesign:
    """Complete rows. Factors are ordered categories, and values are already transformed."""

    name: str
    factors: pd.DataFrame
    values: pd.DataFrame
    supplementary: pd.DataFrame
    notes: list[str]

    @property
    def codes(self) -> np.ndarray:
        """The level of each factor (column) in each row, from 0."""
        return np.column_stack([column.cat.codes for _, column in self.factors.items()]).astype(int)


def combine(codes: np.ndarray) -> np.ndarray:
    """One code per distinct row, from 0. With no column, every row has the same."""
    if codes.shape[1] == 0:
        return np.zeros(len(codes), int)
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def varies(values: pd.DataFrame) -> pd.Series:
    """Whether each column changes by more than rounding."""
    return values.max() - values.min() > 1e-12 * values.abs().max()


def read_design(
    table: Table, roles: Sequence[Sequence[str]], transform: str
) -> tuple[FactorDesign, pd.DataFrame]:
    """The design, and the rows left out of it, from the names of the columns in four `roles`."""
    factors, variables, supplementary, spread = _columns(table, *roles)
    notes = list(table.notes)
    if not variables:
        unused = [name for name in table.columns if name not in (*factors, *supplementary, *spread)]
        variables = [name for name in unused if _mostly_numbers(table, name)]
        if ignored := [name for name in unused if name not in variables]:
            notes.append(f"Columns ignored, as they do not hold numbers: {', '.join(ignored)}.")
    labels = pd.DataFrame({name: _labels(table, name) for name in (*factors, *spread)})
    columns = {}
    with InputProblems(table.name) as problems:
        for name in (*variables, *supplementary):
            # Supplementary variables are of another nature as a rule, so they are not transformed.
            with problems.gathering():
                columns[name] = _variable(table, name, transform if name in variables else "none")
        numbers = pd.DataFrame(columns, index=range(len(table)))
        for name, column in (*labels.items(), *numbers.items()):
            if column.isna().all():
                problems.add("it is empty", f"column '{name}'", "Fill it in, or leave it out.")
    labelled = labels.notna().all(axis=1).to_numpy()
    labels, numbers = labels[labelled], numbers[labelled]
    if spread:
        levels, parts, unit = _spread(table, labels, numbers, factors, variables, supplementary)
    else:
        levels, parts = labels, [numbers[variables], numbers[supplementary]]
        unit = np.arange(len(labels))
    complete = pd.concat(parts, axis=1).notna().all(axis=1).to_numpy()
    reasons = np.where(labelled, "", "a missing level").astype(object)
    reasons[np.flatnonzero(labelled)[~complete[unit]]] = "a missing value"
    left_out = pd.DataFrame({"row": table.rows, "reason": reasons})[reasons != ""]
    notes += left_out_notes(left_out)
    kept = levels[complete], parts[0][complete], parts[1][complete]
    return make_design(table.name, *kept, notes), left_out.reset_index(drop=True)


def make_design(
    name: str, levels: pd.DataFrame, values: pd.DataFrame, extra: pd.DataFrame, notes: list[str]
) -> FactorDesign:
    """`extra` has the supplementary variables."""
    if len(levels) < _FEWEST_ROWS:
        cause = f"too few rows: {len(levels)} are complete, and at least {_FEWEST_ROWS} are needed"
        raise input_error(cause, "", "Leave out the variables with most gaps.", name)
    with InputProblems(name) as problems:
        for factor in levels.columns[levels.nunique() < 2]:
            problems.add(f"the factor '{factor}' has only one level", "factors", "Leave it out.")
        if not varies(values).any():
            problems.add("there is no column of numbers that varies", "variables")
    if constant := [str(x) for part in (values, extra) for x in part.columns[~varies(part)]]:
        notes = [*notes, f"Variables left out, as they never vary: {', '.join(constant)}."]
    values, extra = (part.loc[:, varies(part)].reset_index(drop=True) for part in (values, extra))
    factors = levels.reset_index(drop=True).astype("category")
    return FactorDesign(name, factors, values, extra, notes)


def _columns(table: Table, *roles: Sequence[str]) -> list[list[str]]:
    found: list[list[str]] = [[] for _ in roles]
    with InputProblems(table.name) as problems:
        for columns, names in zip(found, roles, strict=True):
            for name in names:
                with problems.gathering():
                    columns.append(table.require(name))
        if not roles[0]:
            advice = f"Name some with --factors. The columns are: {table.listing()}."
            problems.add("at least one factor is needed", "factors", advice)
        named = pd.Index([name for columns in found for name in columns])
        for name in named[named.duplicated()]:
            problems.add(f"the column '{name}' is named twice", "", "Give each column one role.")
        for name in sorted({TOTAL, RESIDUAL}.intersection(found[0])):
            problems.add(f"'{name}' names a term of the result", "factors", "Rename the column.")
    return found


def _mostly_numbers(table: Table, column: str) -> bool:
    """A column of numbers with a typing error is still a variable, so that the error is shown."""
    try:
        return bool(np.isfinite(table.numbers(column)).any())
    except InputError:
        cells = pd.Series(table.text(column))
        return bool(cells[cells != ""].str.fullmatch(r"[-+]?[\d\s]*[.,]?\d+").mean() > 0.5)


def _labels(table: Table, column: str) -> pd.Series:
    """Numbers if every level is one, so that 2 comes before 10. Otherwise text, in any case."""
    try:
        numbers = pd.Series(table.numbers(column))
    except InputError:
        text = pd.Series(table.text(column))
        months = {name: month_number(name) for name in text.unique() if name}
        if all(months.values()):
            return text.map(months).astype("Int64")
        if matches(column, YEAR) and _mostly_numbers(table, column):
            raise
        return one_spelling(text).where(text != "")
    whole = (numbers.dropna() % 1 == 0).all() and not numbers.abs().max() > 2**53
    return numbers.astype("Int64") if whole else numbers


def _variable(table: Table, name: str, transform: str) -> np.ndarray:
    values = table.numbers(name)
    table.refuse(np.abs(values) > 1e100, name, lambda row: f"{values[row]:g} is too large")
    advice = "Use --transform log1p for data with zeros." if transform == "log" else ""
    bad = values <= _FLOORS[transform]
    table.refuse(bad, name, lambda row: f"{values[row]:g} has no logarithm", advice)
    return TRANSFORMS[transform](values)


def _spread(
    table: Table, labels: pd.DataFrame, numbers: pd.DataFrame, factors: list[str], *roles: list[str]
) -> tuple[pd.DataFrame, list[pd.DataFrame], np.ndarray]:
    """One row per combination of the factors, and the row that each of the table's went to."""
    with InputProblems(table.name) as problems:
        for position in labels.index[labels.duplicated()]:
            cause = f"an earlier row has the same {', '.join(labels.columns)}"
            problems.add(cause, table.place(position), "Add the factor that tells them apart.")
    unit = labels.groupby(factors).ngroup().to_numpy()
    suffixes = ["".join(f".{x}" for x in row) for row in labels.drop(columns=factors).values]
    long = numbers.set_index([unit, np.array(suffixes, object)])
    parts = []
    for names in roles:
        part = pd.DataFrame(index=np.unique(unit))
        wide = [long[name].unstack().add_prefix(name) for name in names]
        parts.append(pd.concat([part, *wide], axis=1))
    return labels[factors].groupby(unit).first(), parts, unit
