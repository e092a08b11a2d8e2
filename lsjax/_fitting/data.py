"""Observations as the points that the criterion compares, and its parts by series."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from lsjax._engine.fishery import Layout
from lsjax._engine.step import Outcome, landing_cpue
from lsjax._fitting.contradictions import contradictions
from lsjax._fitting.observation.deviance import Deviance
from lsjax._fitting.observation.model import ObservationModel, StepScorer
from lsjax._fitting.observation.squares import Squares
from lsjax._model.caveats import caveats
from lsjax._model.parts import EFFORT
from lsjax._model.spec import Spec
from lsjax._support.mistakes import input_error, listed
from lsjax._tables.groups import first_in, grouped
from lsjax._tables.observations import Frame, Observations, read_observations
from lsjax._tables.source import TableFile, TableSource

_COLUMNS = ("stratum", "stock", "year", "period", "effort", "cpue")


def observations_for(spec: Spec, data: "TableSource | None") -> Observations:
    """The table read for this model. Without one, the file that its `[data]` names."""
    return read_observations(table_for(spec, data), spec.data, frame_of(spec))


def table_for(spec: Spec, data: "TableSource | None") -> TableSource:
    if data is not None:
        return data
    if spec.data.file is None:
        advice = "Give a table of catch and effort, or name one as 'file' in [data]."
        raise input_error("there are no observations", "", advice, spec.source.name)
    return TableFile(spec.source.folder / spec.data.file)


def frame_of(spec: Spec) -> Frame:
    names, clock = spec.structure, spec.clock
    if not names.strata:
        advice = "Give a tactic a 'stratum'."
        raise input_error("no tactic is observed", "tactics", advice, spec.source.name)
    caught = {e: tuple(k for stratum, k in names.landings if stratum == e) for e in names.strata}
    fleet_of = {names.stratum_of[j]: s for s, j in names.options if j in names.stratum_of}
    uses = (spec.plan.known_catch, spec.plan.deviance, fleet_of, spec.indices)
    return Frame(clock.start, clock.end, clock.steps_per_year, caught, names.stocks, *uses)


@dataclass(frozen=True, eq=False)
class Data:
    spec: Spec
    points: pd.DataFrame
    """One row for each observation that is scored, by series and then by time: `series`,
    `stratum`, `stock` ("" for effort), `year`, `period` (0 for a whole year), `row` (the
    series' place among the model's), `value` as read, `observed` on the criterion's scale, and a
    CPUE's `effort` and `cv` where the table has them."""
    observation_model: ObservationModel
    notes: tuple[str, ...]
    contradictions: tuple[str, ...] = ()
    """The notes on inputs that disagree with each other."""
    gaps: tuple[str, ...] = ()
    filled: pd.DataFrame | None = None
    """The warnings about missing catches, and the values that were filled in for them."""

    @classmethod
    def build(cls, spec: Spec, observations: Observations) -> "Data":
        points = _points(spec, observations.table)
        notes = [*observations.notes, *_index_notes(spec, points)]
        kind: type[ObservationModel] = Deviance if spec.plan.deviance else Squares
        points, left_out = kind.scorable(spec, points)
        notes += left_out
        constant = kind.build(spec, points).is_uninformative()
        if names := list(dict.fromkeys(points["series"].to_numpy()[constant])):
            notes.append(f"Constant series cannot be scored and were left out: {listed(names)}.")
        expected = {*points["series"].unique(), *(f"{x}.{EFFORT}" for x in spec.indices)}
        if names := [name for name in spec.structure.series if name not in expected]:
            notes.append(f"Series without observations: {listed(names)}.")
        points = points[~constant].reset_index(drop=True)
        if (weighted := _weighted(spec, points)).empty:
            advice = " ".join(notes) or "Check [fit.weights]."
            cause = "no series has both a weight and observations that vary"
            raise input_error(cause, "", advice, observations.name)
        found = contradictions(spec, observations.table)
        model = kind.build(spec, points)
        points = points.assign(observed=model.observed)
        notes += model.unit_notes(weighted)
        said = (tuple(dict.fromkeys([*found, *notes])), tuple(found), observations.gaps)
        return cls(spec, points, model, *said, observations.filled)

    @cached_property
    def weighted_points(self) -> pd.DataFrame:
        """The points that a fit sees. Whatever counts or dates the data takes these."""
        return _weighted(self.spec, self.points)

    @property
    def caveats(self) -> list[str]:
        """What every result that rests on these data and this model should repeat."""
        units = self.observation_model.unit_notes(self.weighted_points)
        return [*self.contradictions, *self.gaps, *units, *caveats(self.spec)]

    @cached_property
    def mean_count(self) -> float:
        """The mean number of points in a series that has a weight."""
        return len(self.weighted_points) / self.weighted_points["row"].nunique()

    def comparison(self, fitted: np.ndarray) -> pd.DataFrame:
        """Each point, `observed` and `fitted` in its own unit, and both again as the observation
        model has them `scaled`. `fitted` is given on the criterion's scale."""
        observed_scaled, fitted_scaled = self.observation_model.scaled(fitted)
        return self.points[["series", "stratum", "stock", "year", "period"]].assign(
            observed=self.points["value"],
            fitted=np.maximum(self.observation_model.natural(fitted), 0),
            observed_scaled=observed_scaled,
            fitted_scaled=fitted_scaled,
        )

    def point_weights(self) -> np.ndarray:
        """The weight of each point's series."""
        return self.weights()[self.observation_model.row]

    def weights(self, weights: Mapping[str, float] | None = None) -> np.ndarray:
        """The weight of each series, from the model unless other weights are given."""
        weights = self.spec.plan.weights if weights is None else weights
        return np.array([weights[name] for name in self.spec.structure.series])

    @cached_property
    def places(self) -> np.ndarray:
        """Where each point is in the result of `every_point`, if that is flattened."""
        clock, points = self.spec.clock, self.points
        index = (points["year"] - clock.years[0], points["period"], points["row"])
        return np.ravel_multi_index(index, self._grid())

    def on_grid(self, by_point: np.ndarray, elsewhere: Any) -> np.ndarray:
        """Puts a value for each point on the grid of `every_point`, in one lane."""
        grid = np.full((*self._grid(), 1), elsewhere, by_point.dtype)
        grid.flat[self.places] = by_point
        return grid

    def _grid(self) -> tuple[int, int, int]:
        layout = self.spec.layout
        return layout.years, layout.periods + 1, len(self.spec.structure.series)


def every_point(
    layout: Layout, outcome: Outcome, scorer: StepScorer
) -> Float[Array, "years 1+periods series lanes"]:
    """Every series on the criterion's scale, for each whole year and each of its periods."""
    effort, catch = (
        jnp.concatenate([steps.sum(1, keepdims=True), steps], axis=1)
        for steps in (outcome.seen_effort, outcome.seen_catch)
    )
    cpue = jax.vmap(jax.vmap(lambda f, c: scorer.compared(landing_cpue(layout, f, c))))
    return jnp.concatenate([effort, cpue(effort, catch)], axis=2)


def _weighted(spec: Spec, points: pd.DataFrame) -> pd.DataFrame:
    weights = np.array([spec.plan.weights[name] for name in spec.structure.series])
    return points[weights[points["row"]] > 0]


def _points(spec: Spec, table: pd.DataFrame) -> pd.DataFrame:
    """Each step's effort, but for that of an index, and each CPUE."""
    stratum, stock, year, period, effort, cpue = (table[name].to_numpy() for name in _COLUMNS)
    trips = np.where(np.isin(stratum, spec.indices), np.nan, effort)
    first = first_in(grouped(table, ["stratum", "year", "period"]), trips >= 0)
    has_effort = (first == np.arange(len(table))) & (trips >= 0)
    is_cpue, rows = np.nonzero([has_effort, (stock != "") & (cpue >= 0) & (effort != 0)])
    series = stratum[rows] + "." + np.where(is_cpue, stock[rows], EFFORT)
    row = pd.Index(spec.structure.series).get_indexer(series)
    columns = {
        "series": series,
        "stratum": stratum[rows],
        "stock": np.where(is_cpue, stock[rows], ""),
        "year": year[rows],
        "period": period[rows],
        "value": np.where(is_cpue, cpue[rows], effort[rows]),
        "effort": np.where(is_cpue, trips[rows], np.nan),
        "cv": np.where(is_cpue, np.asarray(table.get("cv", np.nan * cpue))[rows], np.nan),
        "row": row,
    }
    order = np.lexsort((period[rows], year[rows], row))[(row < 0).sum() :]
    return pd.DataFrame({name: column[order] for name, column in columns.items()})


def _index_notes(spec: Spec, points: pd.DataFrame) -> list[str]:
    """Refuses an index whose rows disagree with its `time_of_year`."""
    strata, steps = points["stratum"].to_numpy(), spec.clock.steps_per_year
    for tactic, stratum in spec.structure.stratum_of.items():
        if (time := spec.raw["tactics"][tactic].get("time_of_year")) is not None:
            period = min(int(time * steps) + 1, steps)
            if others := {*points.loc[strata == stratum, "period"]} - {0, period}:
                cause = f"falls in period {period}, and the table has '{stratum}' in {min(others)}"
                place = f"tactics.{tactic}.time_of_year"
                raise input_error(cause, place, "Correct it or leave it out.", spec.source.name)
    names = listed(name for name in dict.fromkeys(strata) if name in spec.indices)
    note = f"Fitted as indices, catchability times biomass, with no effort: {names}."
    return [note] if names else []


def score_table(data: Data, comparison: pd.DataFrame) -> pd.DataFrame:
    """score = 1 + bias + variance − covariance, each over the observed sum of squares.

    `bias` is the squared gap between the means, `variance` the fitted sum of squares, and
    `covariance` twice the sum of products. A perfect fit has 0, 1 and 2.
    """
    model = data.observation_model
    rows, weights, totals = [], data.spec.plan.weights, model.totals()
    for name, points in comparison.groupby("series", sort=False):
        observed, fitted = points["observed_scaled"].to_numpy(), points["fitted_scaled"].to_numpy()
        mean = model.centre(observed)
        centred, moved, total = observed - mean, fitted - fitted.mean(), totals[points.index[0]]
        parts = (
            np.square(fitted - observed).sum(),
            len(points) * (fitted.mean() - mean) ** 2,
            moved @ moved,
            2 * (centred @ (fitted - mean)),
        )
        rows.append((name, len(points), weights[str(name)], *np.divide(parts, total)))
    names = ["series", "count", "weight", "score", "bias", "variance", "covariance"]
    return pd.DataFrame(rows, columns=names)


def criterion_of(scores: pd.DataFrame) -> float:
    return float(scores["weight"].to_numpy() @ scores["score"].to_numpy())
