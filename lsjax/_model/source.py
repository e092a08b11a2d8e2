"""Where a model came from: its text, and the files that its series name."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from lsjax._model import limits
from lsjax._model.clock import Clock
from lsjax._model.schema import SeriesCurve
from lsjax._support.mistakes import input_error
from lsjax._tables.mapping import TimedTable
from lsjax._tables.series import Series, read_series
from lsjax._tables.text import read_text


@dataclass(frozen=True)
class Source:
    """Files are read once, so that a model in memory does not change when they do."""

    name: str
    folder: Path
    text: str = ""
    files: dict[str, bytes] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)

    def read(self, curve: SeriesCurve, steps_per_year: int) -> Series:
        key = f"{curve.model_dump(exclude={'link', 'lag', 'lags', 'lag_unit'})} {steps_per_year}"
        if key not in self.series:
            path, where = self.folder / curve.series, {k: str(v) for k, v in curve.where.items()}
            options = TimedTable(**curve.model_dump(include=set(TimedTable.model_fields)))
            self.series[key] = read_series(path, curve.column, options, where, steps_per_year)
            self.files[curve.series] = path.read_bytes()
        return self.series[key]


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The text of a model or scenario file, and what it holds."""
    text = read_text(path, most_bytes=limits.FILE_BYTES)
    try:
        return _parsed(text)
    except ValueError as error:
        raise input_error(f"is not valid TOML: {error}", file=path) from error
    except RecursionError as error:
        raise input_error("is nested too deeply", file=path) from error


def on_clock(series: Series, curve: SeriesCurve, clock: Clock, needed_until: int) -> np.ndarray:
    """The series by year and period, with its lags.

    Its first value holds before it starts. It must reach the year `needed_until`, the model's
    own end; a run that goes on past that repeats the series' last year.
    """
    year = clock.steps_per_year
    unit = year if curve.lag_unit == "year" else 1
    lags = {curve.lag or 0: 1.0} if curve.lags is None else dict(enumerate(curve.lags))
    lags = {lag * unit: weight for lag, weight in lags.items() if weight}
    count = len(series.values)
    if series.first + count + min(lags) < (needed_until + 1) * year:
        last = clock.describe(series.first + count - 1)
        ends = f"column '{curve.column}' of {curve.series} ends in {last}"
        advice = "Add the missing rows, or end the model earlier."
        raise input_error(f"{ends}, which leaves a gap up to {needed_until}", "", advice)

    def lagged(lag: int) -> np.ndarray:
        place = clock.steps - lag - series.first
        place = np.where(place < count, place, count - year + (place - count) % year)
        return np.asarray(series.values)[np.maximum(place, 0)]

    weighted = sum(weight * lagged(lag) for lag, weight in lags.items())
    return np.asarray(weighted) / sum(lags.values())


def _parsed(text: str) -> tuple[str, dict[str, Any]]:
    try:
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Word processors and French keyboards put no-break spaces where TOML wants plain ones.
        text = text.replace("\u00a0", " ").replace("\u202f", " ")
        return text, tomllib.loads(text)
