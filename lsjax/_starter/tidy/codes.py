"""A file whose rows are effort or catch according to a code."""

from dataclasses import dataclass

import numpy as np

from lsjax._starter.guesses import words
from lsjax._starter.guesses.words import CATCHES, has
from lsjax._starter.tidy.request import TidyRequest
from lsjax._starter.tidy.rows import fitting, labels_of, require_values
from lsjax._support.mistakes import input_error, listed
from lsjax._tables import names
from lsjax._tables.table import Table

_ALSO_GEARS = ("hooks", "traps", "pots", "casiers", "nasas", "anzuelos", "sets", *names.BOATS)
_MOST_CODES = 5_000


@dataclass(frozen=True)
class RowCodes:
    column: str
    effort: np.ndarray
    catch: np.ndarray
    """With `effort`, the rows of each. Others hold neither."""
    names_stocks: bool
    """Whether the codes of catches are the stocks."""
    note: str


def find_coding(table: Table, request: TidyRequest, textual: list[str]) -> RowCodes | None:
    """As --effort or --catch say, or else in one of the `textual` columns."""
    given = {flag: code for flag in ("effort", "catch") if (code := request.code(flag, table))}
    for flag, (column, values) in given.items():
        require_values([table], {column: values}, f"--{flag}")
    if len({column for column, _ in given.values()}) > 1:
        raise input_error("must name the same column as --effort", "--catch", file=table.name)
    columns = [column for column, _ in given.values()] or [
        column for column in textual if _could_code(table, column)
    ]
    if not columns:
        return None
    codes, labels = labels_of(table, column := columns[0])
    is_measure = np.array([words.effort_rank(label) is not None for label in labels])
    if "effort" in given:
        effort = fitting(given["effort"][1], labels)
    else:
        effort = _effort_code(table, column, labels, request)
    said = np.array([has(x, CATCHES + names.WEIGHTS) and not has(x, words.MONEY) for x in labels])
    said &= ~effort
    catch = ~effort & ~is_measure
    is_generic = np.array([not _says_more(label) for label in labels]) & said
    if "catch" in given:
        catch = fitting(given["catch"][1], labels) & ~effort
    elif is_generic.any():
        catch = said
    else:
        catch &= [not has(label, words.MONEY + words.RATES) for label in labels]

    def shown(which: np.ndarray) -> str:
        return listed(f"'{label}'" for label in np.array(labels, object)[which]) or "none"

    note = f"{table.name}: by '{column}', effort is {shown(effort)} and catch is {shown(catch)}."
    if (neither := ~effort & ~catch).any():
        note += f" Rows of {shown(neither)} are neither, and are in no total."
    note += f" --effort {column}=CODE and --catch {column}=A,B choose."
    return RowCodes(column, effort[codes], catch[codes], not is_generic[catch].all(), note)


def _says_more(label: str) -> bool:
    """`cod (t)` names a stock, and `catch (t)` does not."""
    plain = CATCHES + names.WEIGHTS + words.TOTALS + ("in", "en", "live")
    return not all(has(word, plain) for word in names.words(label))


def _could_code(table: Table, column: str) -> bool:
    if has(column, words.STRATA) or not 1 < table.cells[column].nunique() <= _MOST_CODES:
        return False
    efforts = [x for x in labels_of(table, column)[1] if words.effort_rank(x) is not None]
    if has(column, words.UNITS):
        return bool(efforts)
    sure = [x for x in efforts if has(x, ("effort", "esfuerzo")) or not has(x, _ALSO_GEARS)]
    return any(map(words.is_only_effort, sure))


def _effort_code(table: Table, column: str, labels: list[str], request: TidyRequest) -> np.ndarray:
    """Two measures of effort cannot be added up, so one must stand out."""
    wanted = request.where.get(names.match(column, request.where) or "")
    ranks = np.array([words.effort_rank(label) for label in labels], float)
    if wanted and (kept := fitting(wanted, labels) & ~np.isnan(ranks)).any():
        ranks[~kept] = np.nan
    best = ranks == np.nanmin([*ranks, np.inf])
    found = list(dict.fromkeys(map(names.loose, np.array(labels, object)[best])))
    if len(found) > 1:
        cause = f"cannot tell which code is the effort, among {listed(found)}"
        advice = f"Choose one, such as --effort '{column}={found[0]}'."
        raise input_error(cause, f"column '{column}'", advice, table.name)
    return best
