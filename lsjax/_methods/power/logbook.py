"""A logbook as one record per vessel and day, with an account of the rows that are not used."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from lsjax._support.mistakes import InputProblems, input_error
from lsjax._tables.names import CATCH, DATE, one_spelling
from lsjax._tables.table import Table, left_out_notes

EARTH_RADIUS = 6371.0088 / 1.852  # in nautical miles, as all distances are
AXES = ["x", "y", "z"]

_USUAL_NAMES = {
    "vessel": ("vessel", "boat", "navire", "bateau", "buque", "barco"),
    "date": (*DATE, "day"),
    "latitude": ("latitude", "lat", "latitud"),
    "longitude": ("longitude", "lon", "long", "longitud"),
    "catch": CATCH,
    "effort": ("effort", "esfuerzo"),
    "group": ("group",),
}
_OPTIONAL = ("effort", "group")
_RANGES = {
    "latitude": (-90, 90, "decimal degrees from -90 to 90"),
    "longitude": (-180, 360, "decimal degrees from -180 to 360"),
    "catch": (0, np.finfo(float).max, "a finite number of at least 0"),
    "effort": (0, np.finfo(float).max, "a finite number of at least 0"),
}


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    north, east = np.radians(latitude), np.radians(longitude)
    radius = np.cos(north)
    return np.column_stack([radius * np.cos(east), radius * np.sin(east), np.sin(north)])


def arc(chord: np.ndarray) -> np.ndarray:
    """The distance along the surface between unit vectors that are `chord` apart."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1))


@dataclass(frozen=True)
class VesselDays:
    """One entry per vessel and day, sorted by day and then by vessel."""

    fleet_size: int
    day: np.ndarray
    vessel: np.ndarray
    point: np.ndarray
    log_rate: np.ndarray

    def where(self, kept: np.ndarray) -> "VesselDays":
        columns = (self.day, self.vessel, self.point, self.log_rate)
        return VesselDays(self.fleet_size, *(column[kept] for column in columns))

    def days(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Each day with several vessels: its entries and their condensed distance matrix."""
        _, starts, counts = np.unique(self.day, return_index=True, return_counts=True)
        for start, count in zip(starts[counts > 1], counts[counts > 1], strict=True):
            entries = slice(start, start + count)
            yield entries, arc(pdist(self.point[entries]))

    def pairs(self, within: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Same-day pairs of entries and their distances, one vessel's at a time to bound memory."""
        day_ends = np.searchsorted(self.day, self.day, side="right")
        axes = np.ascontiguousarray(self.point.T)
        for vessel in np.unique(self.vessel):
            own = np.flatnonzero(self.vessel == vessel)
            later = day_ends[own] - own - 1
            first = np.repeat(own, later)
            second = first + 1 + np.arange(len(first)) - np.repeat(later.cumsum() - later, later)
            distance = arc(np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in axes)))
            near = distance < within
            yield first[near], second[near], distance[near]


@dataclass(frozen=True)
class Logbook:
    name: str
    columns: dict[str, str]
    """The table's column for each role."""
    records: pd.DataFrame
    """date, vessel (a row of `vessels`), catch, effort and `AXES`, by date and then vessel."""
    vessels: pd.DataFrame
    """vessel and group."""
    left_out: pd.DataFrame
    notes: list[str]


def read_logbook(table: Table, named: Mapping[str, str | None]) -> Logbook:
    """`named` gives the column for each role, or None to look for a usual name."""
    columns, rows = _rows(table, named)
    reasons = _reasons(rows)
    unusable = reasons != ""
    left_out = pd.DataFrame({"row": table.rows[unusable], "reason": reasons[unusable]})
    notes = left_out_notes(left_out)
    rows = rows[~unusable]
    if rows.empty:
        cause = "no row has a vessel, a date, a catch and an effort above zero"
        raise input_error(cause, suggestion=" ".join(notes[:1]), file=table.name)
    rows = rows.assign(vessel=one_spelling(rows["vessel"]), group=one_spelling(rows["group"]))
    vessels = _vessels(table, rows, columns)
    records = _vessel_days(rows, vessels, "effort" in columns)
    if len(records) < len(rows):
        notes.append(
            f"{len(rows):,} rows were summed into {len(records):,} vessel-days, each at its mean "
            f"position. Of these rows, {rows.duplicated().sum():,} repeat another exactly."
        )
    return Logbook(table.name, columns, records, vessels, left_out, [*table.notes, *notes])


def _rows(table: Table, named: Mapping[str, str | None]) -> tuple[dict[str, str], pd.DataFrame]:
    columns: dict[str, str] = {}
    values: dict[str, object] = {"effort": 1.0, "group": "fleet"}
    with InputProblems(table.name) as problems:
        for role, given in named.items():
            names = _USUAL_NAMES[role] if given is None else (given,)
            if given is None and table.find(*names) is None:
                if role not in _OPTIONAL:
                    advice = f"Name it with --{role}. The columns are: {table.listing()}."
                    problems.add(f"there is no column '{role}'", "", advice)
                continue
            with problems.gathering():
                columns[role] = table.require(*names)
                values[role] = _column(table, role, columns[role])
    return columns, pd.DataFrame(values)


def _column(table: Table, role: str, column: str) -> object:
    if role == "date":
        return table.dates(column).normalize()
    if role not in _RANGES:
        return table.text(column)
    low, high, wanted = _RANGES[role]
    numbers = table.numbers(column)
    bad, advice = (numbers < low) | (numbers > high), "Correct it, or empty the cell."
    table.refuse(
        bad, column, lambda at: f"the {role} must be {wanted}, not {numbers[at]:g}", advice
    )
    return numbers


def _reasons(rows: pd.DataFrame) -> np.ndarray:
    faults = {
        "a missing vessel": rows["vessel"] == "",
        "a missing date": rows["date"].isna(),
        "a missing catch": rows["catch"].isna(),
        "a missing effort": rows["effort"].isna(),
        "an effort of zero": rows["effort"] == 0,
    }
    return np.select(list(faults.values()), list(faults), "")


def _vessels(table: Table, rows: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    """A vessel's group need be written on only one of its rows."""
    stated = rows.loc[rows["group"] != "", ["vessel", "group"]].drop_duplicates()
    with InputProblems(table.name) as problems:
        for position, vessel, _ in stated[stated["vessel"].duplicated()].itertuples():
            advice = "Give each vessel one group, or a new name when it changes group."
            place = table.place(position, columns["group"])
            problems.add(f"vessel '{vessel}' is in more than one group", place, advice)
    vessels = pd.DataFrame({"vessel": sorted(rows["vessel"].unique())})
    return vessels.merge(stated, how="left").fillna({"group": "no group"})


def _vessel_days(rows: pd.DataFrame, vessels: pd.DataFrame, has_effort: bool) -> pd.DataFrame:
    points = unit_vectors(rows["latitude"].to_numpy(), rows["longitude"].to_numpy())
    points[np.isnan(points).any(axis=1)] = np.nan
    rows = rows.assign(**dict(zip(AXES, points.T, strict=True)))
    rows["vessel"] = pd.Index(vessels["vessel"]).get_indexer(rows["vessel"])
    records = rows.groupby(["date", "vessel"])[["catch", "effort", *AXES]].sum(min_count=1)
    records[AXES] = records[AXES].div(np.linalg.norm(records[AXES], axis=1), axis=0)
    return (records if has_effort else records.assign(effort=1.0)).reset_index()
