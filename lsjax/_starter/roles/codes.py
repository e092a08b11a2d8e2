"""A file whose rows are effort or catch according to a code."""

import numpy as np

from lsjax._starter.roles.amounts import candidates
from lsjax._starter.roles.plan import AmountColumn, FilePlan, quoted
from lsjax._starter.roles.rows import fitting, require_values
from lsjax._starter.roles.synonyms import meaning
from lsjax._support.mistakes import input_error
from lsjax._tables import names

_AMOUNTS = ("amount", "quantity", "quantité", "cantidad")
_MOST_CODES = 5_000


def find_coded_rows(plan: FilePlan, notes: list[str]) -> bool:
    """As --effort or --catch say, or else where a code is a listed name of effort."""
    table, request = plan.table, plan.request
    given = {flag: code for flag in ("effort", "catch") if (code := request.code(flag, table))}
    for flag, (column, values) in given.items():
        require_values([table], {column: values}, f"--{flag}")
    if len({column for column, _ in given.values()}) > 1:
        raise input_error("must name the same column as --effort", "--catch", file=table.name)
    if not (columns := [column for column, _ in given.values()] or _columns_of_codes(plan)):
        return False
    found = table.labels([column := columns[0]])
    codes, labels = found.codes, found.categories.tolist()
    roles = np.array([meaning(label).role for label in labels])
    effort = fitting(given["effort"][1] if "effort" in given else _effort(plan, column), labels)
    is_plain = (roles == "catch") & [not meaning(label).of for label in labels]
    catch = is_plain if is_plain.any() else np.isin(roles, ("", "catch"))
    catch = (fitting(given["catch"][1], labels) if "catch" in given else catch) & ~effort
    if not plan.stock and not is_plain[catch].all():
        plan.single["stock"] = column
    amount = _amounts(plan, column)
    for quantity, rows in (("effort", effort), ("catch", catch)):
        plan.amounts += [AmountColumn(quantity, amount, rows=rows[codes])] * bool(rows.any())
    plan.reshaped, plan.single["code"] = True, column
    shown = [quoted([*np.array(labels)[x]]) or "none" for x in (effort, catch, ~effort & ~catch)]
    note = "{}: by '{}', effort is {} and catch is {}. In no total: {}."
    notes.append(note.format(table.name, column, *shown))
    return True


def _efforts(plan: FilePlan, column: str) -> list[str]:
    labels = plan.table.labels([column]).categories
    said = {label: meaning(label) for label in labels if len(labels) <= _MOST_CODES}
    return [label for label, own in said.items() if own.role == "effort" and not own.of]


def _columns_of_codes(plan: FilePlan) -> list[str]:
    """Not a column of gears, which may be `hooks` or `traps`."""
    if plan.request.given("effort", plan.table) or candidates(plan, "effort")[0]:
        return []
    columns = [*plan.listed_as("", "unit"), *filter(None, [plan.stock])]
    columns = [x for x in columns if plan.kinds[x] == "text" and _efforts(plan, x)]
    return [x for x in columns if len(_efforts(plan, x)) < plan.table.cells[x].nunique()]


def _effort(plan: FilePlan, column: str) -> list[str]:
    """Two measures of effort cannot be added up, so one must stand out."""
    labels, where = _efforts(plan, column), plan.request.where
    if name := names.match(column, where):
        labels = [*np.array(labels, object)[fitting(where[name], labels)]] or labels
    labels = [x for x in labels if meaning(x).rank == min(meaning(y).rank for y in labels)]
    if len({*map(names.loose, labels)}) > 1:
        readings = ({"effort": [f"{column}={label}"]} for label in labels)
        raise plan.doubt(f"which code in '{column}' is the effort", *readings)
    return labels


def _amounts(plan: FilePlan, codes: str) -> str:
    usual = [x for x in plan.free if names.matches(x, _AMOUNTS)] + plan.listed_as("value")
    columns = plan.request.given("catch", plan.table) or candidates(plan, "catch")[0] or usual
    if len(columns) != 1:
        readings = ({"catch": [x]} for x in columns or plan.unlisted if x != codes)
        raise plan.doubt("which column holds the amounts, for --catch", *readings)
    return columns[0]
