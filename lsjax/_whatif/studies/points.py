"""The points of a batch, made a chunk at a time from their numbers, and how each one ended."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsjax._fitting.space import Parameter, Space
from lsjax._support.mistakes import input_error
from lsjax._whatif.studies.levers import Lever
from lsjax._whatif.studies.question import Question, beginning_notes
from lsjax._whatif.studies.study import (
    OUT_OF_RANGE,
    STATUSES,
    Response,
    Study,
    evaluate,
    is_short,
    is_unsettled,
)

MOST_POINTS = 10_000_000
MOST_CELLS = 250_000_000
"""Points times columns. The table takes 8 bytes of memory for each."""

_MOST_LOCATED, _MOST_TRIED_AGAIN = 5, 32


@dataclass(frozen=True, eq=False)
class Grid:
    """The last lever changes fastest."""

    axes: list[np.ndarray]

    def points(self, items: range) -> np.ndarray:
        rest, columns = np.arange(items.start, items.stop), []
        for axis in reversed(self.axes):
            rest, place = np.divmod(rest, len(axis))
            columns.append(axis[place])
        return np.stack(columns[::-1], axis=1)


@dataclass(frozen=True, eq=False)
class SobolSample:
    """A scrambled Sobol sequence, so that a larger sample extends a smaller one."""

    space: Space
    seed: int

    def points(self, items: range) -> np.ndarray:
        return np.clip(self.space.draw(self.seed, items), *self.space.bounds)


@dataclass(frozen=True, eq=False)
class Listed:
    rows: np.ndarray

    def points(self, items: range) -> np.ndarray:
        return self.rows[items.start : items.stop]


PointSource = Grid | SobolSample | Listed
"""Each gives the `points` of some items, by item and lever."""


def ends_of(levers: Sequence[Lever]) -> np.ndarray:
    """By lever: its low and its high end."""
    return np.array([lever.request.ends for lever in levers], float)


def box(levers: Sequence[Lever]) -> Space:
    ends = ends_of(levers).tolist()
    return Space.build([Parameter("", a, (b - a) / 2, a, b, None) for a, b in ends])


def require_size(count: int, columns: int, what: str, place: str) -> None:
    if count > MOST_POINTS:
        size = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
        cause = f"{what} has {size} points, past the limit of {MOST_POINTS:,}"
        raise input_error(cause, place, "Use fewer points, or a space-filling sample.")
    if count * columns > MOST_CELLS:
        cause = f"{what} has {count:,} points of {columns:,} columns"
        cause += f", past the limit of {MOST_CELLS:,} numbers"
        raise input_error(cause, place, "Ask for fewer points or fewer outputs.")


@dataclass(frozen=True, eq=False)
class PointsJob:
    response: Response
    design: PointSource
    columns: list[str]
    lanes: int

    def run(self, items: range) -> pd.DataFrame:
        points = self.design.points(items)
        outputs, status = evaluate(self.response, points, self.lanes)
        rows = pd.DataFrame(np.hstack([points, outputs.mean(1)]), columns=self.columns)
        return rows.assign(status=STATUSES[status])


def run_points(
    question: Question, study: Study, design: PointSource, count: int, identity: dict[str, Any]
) -> tuple[pd.DataFrame | None, np.ndarray]:
    """Levers and outputs by point, and the status of each finished point. There is no table
    until every shard has finished."""
    layout, columns = study.scope.layout, [*study.names, *study.outputs]
    width = question.suited_width(layout, count)
    question.open({**identity, **study.identity}, study.scope.spec, width)
    job = PointsJob(study.response, design, columns, question.lanes)
    rows = question.run(job, count, "Points", layout, columns=["status"])
    status = codes(rows["status"])
    if len(rows) < count:
        return None, status
    if study.scope.settling_years:
        question.notes += beginning_notes(study, _some(design, count), question.lanes)
    if question.store is None:
        return rows[columns], status
    # Filled a chunk at a time, so that the table is in memory only once.
    table = np.full((len(columns), count), np.nan)
    for items, chunk in question.store.chunks(columns):
        for column, name in zip(table, columns, strict=True):
            column[items.start : items.stop] = chunk[name].to_numpy()[: max(count - items.start, 0)]
    return pd.DataFrame(table.T, columns=columns, copy=False), status


def _some(design: PointSource, count: int) -> np.ndarray:
    items = np.unique(np.linspace(0, count - 1, _MOST_TRIED_AGAIN).round().astype(int)).tolist()
    return np.vstack([design.points(range(item, item + 1)) for item in items])


def codes(statuses: pd.Series) -> np.ndarray:
    return pd.Categorical(statuses, STATUSES).codes


class Account(NamedTuple):
    """How the points of a batch ended."""

    counts: dict[str, int]
    tables: dict[str, pd.DataFrame]
    notes: list[str]


def account(points: pd.DataFrame, status: np.ndarray, equilibrium: bool) -> Account:
    """Count the points that failed or did not settle, and say where they lie."""
    failed, unsettled = status >= OUT_OF_RANGE, is_unsettled(status)
    counts = {"requested": len(status), "finished": len(status), "failed": int(failed.sum())}
    counts |= {"unsettled": int(unsettled.sum())} if equilibrium else {}
    tables, notes = {}, []
    if failed.any():
        failures = points[failed].assign(status=STATUSES[status[failed]])
        tables["failures"] = failures.rename_axis("point").reset_index()
        outside = int((status == OUT_OF_RANGE).sum())
        notes.append(
            f"{failed.sum():,} of {len(status):,} points have no outputs: at {outside:,} a curve"
            f" left its range, and {failed.sum() - outside:,} gave a number that is not finite."
            f" {_where(points, failed)} The table `failures` lists them."
        )
    if unsettled.any():
        notes.append(
            f"{unsettled.sum():,} of {len(status):,} points have not settled: they cycle, or need"
            " more settling years. Their outputs are those of the last years run."
            f" {_where(points, unsettled)}"
        )
    if (short := is_short(status)).any():
        notes.append(
            f"At {short.sum():,} of {len(status):,} points a stock is all but emptied, and cannot"
            f" supply its catch, which was cut. {_where(points, short)} The outputs `shortfall.*`"
            " give the amounts."
        )
    return Account(counts, tables, notes)


def _where(points: pd.DataFrame, marked: np.ndarray) -> str:
    """The levers along which the marked points are most confined."""
    spans = []
    for name, column in points.items():
        values, whole = column[marked], column.max() - column.min()
        if whole > 0 and (share := (values.max() - values.min()) / whole) < 0.9:
            spans.append((share, f"{name} from {values.min():.4g} to {values.max():.4g}"))
    if not spans:
        return "They lie all over the ranges."
    return f"They lie at {'; '.join(text for _, text in sorted(spans)[:_MOST_LOCATED])}."
