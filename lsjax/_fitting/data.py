"""Observations as the points that the criterion compares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from lsjax._engine.fishery import Layout
from lsjax._engine.step import Outcome
from lsjax._fitting.criterion import Observed, Targets, compared_cpue
from lsjax._fitting.deviance import Deviance
from lsjax._fitting.doubts import contradictions, unit_notes
from lsjax._model.caveats import caveats
from lsjax._model.spec import EFFORT, Spec
from lsjax._support.mistakes import input_error, listed
from lsjax._tables.observations import Frame, Observations, read_observations
from lsjax._tables.source import TableFile, TableSource

_LOG_FLOOR = 1e-12
"""Of a series' mean: keeps the logarithm of a fitted catch of 0 finite, in any unit."""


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
    caught = {e: tuple(k for own, k in names.landings if own == e) for e in names.strata}
    uses = (spec.plan.known_catch, spec.plan.deviance)
    return Frame(clock.start, clock.end, clock.steps_per_year, caught, names.stocks, *uses)


@dataclass(frozen=True, eq=False)
class Data:
    spec: Spec
    points: pd.DataFrame
    """One row for each observation that is scored, by series and then by time: `series`,
    `stratum`, `stock` ("" for effort), `year`, `period` (0 for a whole year), `row` (the
    series' place among the model's), `value` as read, `observed` on the criterion's scale, and a
    catch per trip's `effort` and `cv` where the table has them."""
    offset: np.ndarray | None
    notes: tuple[str, ...]
    contradictions: tuple[str, ...] = ()
    """The notes on inputs that disagree with each other."""

    @classmethod
    def build(cls, spec: Spec, observations: Observations) -> "Data":
        notes = list(observations.notes)
        points = _without_index_efforts(spec, _points(spec, observations.table), notes)
        if spec.plan.transform == "log":
            zero = (points["stock"] != "") & (points["value"] == 0)
            if zero.any():
                notes.append(f"{zero.sum()} catches of 0 have no logarithm and were left out.")
            points = points[~zero]
        offset = _offset(spec, points)
        points = points.assign(observed=_compared(points, points["value"].to_numpy(), spec, offset))

        by_series = points.groupby("series", sort=False)["observed"]
        size = by_series.transform("max").abs()
        constant = by_series.transform("max") - by_series.transform("min") <= 1e-12 * size
        if spec.plan.deviance:
            constant = size == 0
        if names := list(points.loc[constant, "series"].unique()):
            notes.append(f"Constant series cannot be scored and were left out: {listed(names)}.")
        expected = {*by_series.groups, *(f"{stratum}.{EFFORT}" for stratum in spec.indices)}
        if names := [name for name in spec.structure.series if name not in expected]:
            notes.append(f"Series without observations: {listed(names)}.")
        points = points[~constant].reset_index(drop=True)
        if not points["series"].map(spec.plan.weights).any():
            advice = " ".join(notes) or "Check [fit.weights]."
            cause = "no series has both a weight and observations that vary"
            raise input_error(cause, "", advice, observations.name)
        found = contradictions(spec, observations.table)
        notes += unit_notes(spec, _weighted(spec, points))
        return cls(spec, points, offset, tuple(dict.fromkeys([*found, *notes])), tuple(found))

    @cached_property
    def weighted_points(self) -> pd.DataFrame:
        """Those that a fit sees. Whatever counts or dates the data takes these."""
        return _weighted(self.spec, self.points)

    @property
    def caveats(self) -> list[str]:
        """What every result that rests on these data and this model should repeat."""
        units = unit_notes(self.spec, self.weighted_points)
        return [*self.contradictions, *units, *caveats(self.spec)]

    @cached_property
    def deviance(self) -> Deviance | None:
        return Deviance.build(self.points) if self.spec.plan.deviance else None

    def with_observed(self, observed: np.ndarray) -> "Data":
        """The same points with other observations, given on the criterion's scale."""
        points = self.points.assign(observed=observed, value=self.natural(observed))
        return replace(self, points=points)

    def compared(self, values: np.ndarray) -> np.ndarray:
        """One value for each point, from its own unit to the criterion's scale."""
        return _compared(self.points, values, self.spec, self.offset)

    def natural(self, compared: np.ndarray) -> np.ndarray:
        """The inverse of `compared`."""
        if self.offset is None:
            return compared
        landing = self.points["row"].to_numpy() - self.spec.layout.strata
        cpue = np.exp(np.where(landing < 0, 0, compared)) - self.offset[np.maximum(landing, 0)]
        return np.where(landing < 0, compared, cpue)

    def comparison(self, fitted: np.ndarray) -> pd.DataFrame:
        """Each point, `observed` and `fitted` in its own unit, and both again on the criterion's
        scale, as `fitted` is given. Under the deviance, `observed_scaled` is the residual about
        the series' mean, and `fitted_scaled` is less than it by the residual about the fit."""
        observed, scaled = self.points["observed"].to_numpy(), fitted
        if (own := self.deviance) is not None:
            observed = own.residuals(own.mean) * np.sqrt(own.exposure)
            scaled = observed - own.residuals(fitted) * np.sqrt(own.exposure)
        return self.points[["series", "stratum", "stock", "year", "period"]].assign(
            observed=self.points["value"],
            fitted=np.maximum(self.natural(fitted), 0),
            observed_scaled=observed,
            fitted_scaled=scaled,
        )

    def totals(self) -> np.ndarray:
        """For each point, Σ (observed − mean)² of its series, or its deviance about the mean."""
        if self.deviance is not None:
            return self.deviance.totals()
        row, observed = self.points["row"].to_numpy(), self.points["observed"].to_numpy()
        mean = np.bincount(row, observed)[row] / np.bincount(row)[row]
        return np.bincount(row, (observed - mean) ** 2)[row]

    def scales(self) -> np.ndarray:
        """For each point, the factor on its residual that makes its series' squares a score."""
        scales, own = 1 / np.sqrt(self.totals()), self.deviance
        return scales if own is None else scales * own.unit * np.sqrt(own.exposure)

    def weights(self, weights: Mapping[str, float] | None = None) -> np.ndarray:
        """The weight of each of the model's series: its own, unless others are given."""
        weights = self.spec.plan.weights if weights is None else weights
        return np.array([weights[name] for name in self.spec.structure.series])

    def places(self) -> np.ndarray:
        """Where each point is in the result of `every_point`."""
        clock, points = self.spec.clock, self.points
        index = (points["year"] - clock.years[0], points["period"], points["row"])
        return np.ravel_multi_index(index, self._grid())

    def targets(
        self, weights: Mapping[str, float] | None = None, scales: np.ndarray | None = None
    ) -> Targets:
        """Of the reported criterion, unless other weights or scales are given."""
        observed, scale = np.zeros((2, *self._grid(), 1))
        observed.flat[self.places()] = self.points["observed"].to_numpy()
        scale.flat[self.places()] = self.scales() if scales is None else scales
        strata, counted = self.spec.layout.strata, self.weighted_points["row"]

        def part(periods: slice | int) -> Observed | None:
            both = observed[:, periods], scale[:, periods]
            arrays: list[Any] = [x[..., :strata, :] for x in both] + [
                x[..., strata:, :] for x in both
            ]
            return Observed(*arrays) if both[1].any() else None

        return Targets(
            steps=part(slice(1, None)),
            years=part(0),
            weights=self.weights(weights)[:, None],  # type: ignore[arg-type]
            offset=None if self.offset is None else self.offset[:, None],  # type: ignore[arg-type]
            mean_count=np.array([len(counted) / counted.nunique()]),  # type: ignore[arg-type]
            deviance=self._floors(),
            shortfall=None,
            deviations=None,
        )

    def _floors(self) -> Any:
        if (own := self.deviance) is None:
            return None
        floor = np.ones((len(self.spec.structure.series), 1))
        is_gamma = np.zeros(floor.shape, bool)
        floor[own.row, 0], is_gamma[own.row, 0] = own.floor, own.is_gamma
        return floor, is_gamma

    def _grid(self) -> tuple[int, int, int]:
        layout = self.spec.layout
        return layout.years, layout.periods + 1, len(self.spec.structure.series)


def every_point(
    layout: Layout, outcome: Outcome, offset: Array | None
) -> Float[Array, "points lanes"]:
    """Every series on the criterion's scale, for each whole year and each of its periods."""
    effort, catch = (
        jnp.concatenate([steps.sum(1, keepdims=True), steps], axis=1)
        for steps in (outcome.seen_effort, outcome.seen_catch)
    )
    cpue = jax.vmap(jax.vmap(lambda f, c: compared_cpue(layout, f, c, offset)))
    return jnp.concatenate([effort, cpue(effort, catch)], axis=2).reshape(-1, effort.shape[-1])


def _weighted(spec: Spec, points: pd.DataFrame) -> pd.DataFrame:
    return points[points["series"].map(spec.plan.weights) > 0]


def _points(spec: Spec, table: pd.DataFrame) -> pd.DataFrame:
    keys = ["stratum", "stock", "year", "period"]
    efforts = table.dropna(subset="effort").drop_duplicates(["stratum", "year", "period"])
    catches = table[(table["stock"] != "") & table["cpue"].notna() & (table["effort"] != 0)]
    points = pd.concat(
        [
            efforts[keys].assign(stock="", value=efforts["effort"]),
            catches[[*keys, "effort"]].assign(value=catches["cpue"], cv=catches.get("cv", np.nan)),
        ]
    ).astype({"stratum": str, "stock": str})
    points.insert(0, "series", points["stratum"] + "." + points["stock"].replace("", EFFORT))
    points["row"] = pd.Index(spec.structure.series).get_indexer(points["series"])
    return points[points["row"] >= 0].sort_values(["row", "year", "period"], ignore_index=True)


def _without_index_efforts(spec: Spec, points: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Also refuses an index whose rows disagree with its `time_of_year`."""
    of_index, steps = points["stratum"].isin(spec.indices), spec.clock.steps_per_year
    if names := list(points.loc[of_index & (points["stock"] != ""), "stratum"].unique()):
        notes.append(
            f"Fitted as indices, catchability times biomass, with no effort: {listed(names)}."
        )
    for tactic, stratum in spec.structure.stratum_of.items():
        if (time := spec.raw["tactics"][tactic].get("time_of_year")) is not None:
            period = min(int(time * steps) + 1, steps)
            if others := {*points.loc[points["stratum"] == stratum, "period"]} - {0, period}:
                cause = f"falls in period {period}, and the table has '{stratum}' in {min(others)}"
                place = f"tactics.{tactic}.time_of_year"
                raise input_error(cause, place, "Correct it or leave it out.", spec.source.name)
    points = points.assign(effort=points["effort"].mask(of_index))
    return points[~of_index | (points["stock"] != "")]


def _offset(spec: Spec, points: pd.DataFrame) -> np.ndarray | None:
    if spec.plan.transform == "none" or spec.plan.deviance:
        return None
    rows = range(spec.layout.strata, len(spec.structure.series))
    if spec.plan.transform == "log1p":
        return np.ones(len(rows))
    return _LOG_FLOOR * points.groupby("row")["value"].mean().reindex(rows).fillna(1).to_numpy()


def _compared(
    points: pd.DataFrame, values: np.ndarray, spec: Spec, offset: np.ndarray | None
) -> np.ndarray:
    if offset is None:
        return values
    landing = points["row"].to_numpy() - spec.layout.strata
    cpue = np.log(offset[np.maximum(landing, 0)] + np.where(landing < 0, 1, values))
    return np.where(landing < 0, values, cpue)
