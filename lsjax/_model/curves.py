"""The forms that a quantity can take in a model file."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lsjax._model import limits, schema
from lsjax._model.clock import Clock
from lsjax._model.nodes import ANY, NOT_NEGATIVE, POSITIVE, Node, Number, Range, known
from lsjax._model.paths import name_problem
from lsjax._model.schema import check, shown
from lsjax._model.source import Source, on_clock
from lsjax._model.years import DeviationSeries, read_deviations, read_yearly
from lsjax._support.mistakes import InputError, InputProblems, is_number, suggest

RESPONSES = ("linear", "power", "exponential", "dome")
_OF_TIME = ("series", "yearly", "compound", "deviations")
FORMS = ("seasonal", "logistic", "sum", "product", *RESPONSES, *_OF_TIME)

BROKEN = known(1.0)
"""Stands for a curve at fault, so that the rest of the file can still be checked."""


@dataclass(frozen=True)
class CurveReader:
    clock: Clock
    source: Source
    needed_until: int
    problems: InputProblems
    found_deviations: list[DeviationSeries] = field(default_factory=list)

    def deviations(self, raw: Any, path: str) -> Node:
        node, series = read_deviations(raw, path, self.clock, self.problems)
        self.found_deviations.append(series)
        return node

    def number(self, raw: Any, like: Number) -> Number:
        """`like` with the value that the file gives it, if it gives one."""
        if raw is None:
            return replace(like, written=False)
        if not is_number(raw):
            advice = "Write it without quotes." if isinstance(raw, str) else ""
            self.problems.add(f"must be a finite number, not {shown(raw)}", like.path, advice)
        elif not like.range.holds(float(raw)):
            self.problems.add(f"is {raw:g}", like.path, f"Give a value {like.range.words}.")
        else:
            return replace(like, value=float(raw))
        return replace(like, value=1.0)

    def curve(self, raw: Any, path: str, within: Range, usual: float = 0.0, depth: int = 0) -> Node:
        """One that the file leaves out has the `usual` value."""
        if isinstance(raw, list):
            return self._periods(raw, path, within)
        if not isinstance(raw, dict):
            return Node("constant", (self.number(raw, Number(path, usual, within)),))
        form = next((form for form in FORMS if form in raw), None)
        if form is None:
            advice = suggest(next(iter(raw), ""), FORMS)
            return self._refuse("this table is not a known form of curve", path, advice)
        if depth >= limits.CURVE_DEPTH:
            return self._refuse(f"curves are nested more than {limits.CURVE_DEPTH} deep", path)
        count = len(self.problems.found)
        kind = schema.SeriesCurve if form == "series" or form in RESPONSES else schema.Linked
        others = {key: value for key, value in raw.items() if key != form or form == "series"}
        options = check(kind, others, path, self.problems)
        within = within if options.link == "identity" else ANY
        inner, body = f"{path}.{form}", raw[form]
        if isinstance(options, schema.SeriesCurve):
            values = None if len(self.problems.found) > count else self._series(options, path)
            node = self._response(form, body, inner, within, values)
        elif form == "seasonal":
            node = self._seasonal(body, inner)
        elif form == "logistic":
            node = self._logistic(body, inner, within)
        elif form == "compound":
            rate = replace(_absolute(0.02), range=Range(-0.9, 9.0, "between -0.9 and 9"))
            numbers = self._keyed(body, inner, rate=rate, since=_absolute(1.0))
            node = Node(form, numbers, self.clock.times[None])
        elif form == "yearly":
            node = read_yearly(body, inner, self.clock, self.problems)
        elif form == "deviations":
            node = self.deviations(body, inner)
        else:
            node = self._combined(form, body, inner, within, depth)
        return node if options.link == "identity" else Node(f"{options.link} link", nodes=(node,))

    def _refuse(self, cause: str, path: str, advice: str = "") -> Node:
        self.problems.add(cause, path, advice)
        return BROKEN

    def _listed(self, raw: list[Any], path: str, within: Range) -> tuple[Number, ...]:
        return tuple(self.number(x, Number(f"{path}.{i}", 0.0, within)) for i, x in enumerate(raw))

    def _keyed(self, raw: Any, path: str, **wanted: Number) -> tuple[Number, ...]:
        """Named numbers. One that is `written` has no default."""
        if not isinstance(raw, dict):
            self.problems.add("must be a table", path, f"Its keys: {', '.join(wanted)}.")
            raw = dict.fromkeys(wanted, 1.0)
        for key in raw:
            if key not in wanted:
                self.problems.add("unknown key", f"{path}.{key}", suggest(key, wanted))
        for key, like in wanted.items():
            if like.written and key not in raw:
                self.problems.add("is missing", f"{path}.{key}", f"Add '{key}'.")
        likes = {key: replace(like, path=f"{path}.{key}") for key, like in wanted.items()}
        return tuple(self.number(raw.get(key), like) for key, like in likes.items())

    def _periods(self, raw: list[Any], path: str, within: Range) -> Node:
        if len(raw) != (count := self.clock.steps_per_year):
            advice = f"Give one for each of the {count} periods of the year."
            return self._refuse(f"has {len(raw)} values", path, advice)
        return Node("periods", self._listed(raw, path, within))

    def _seasonal(self, raw: Any, path: str) -> Node:
        if not isinstance(raw, list) or len(raw) % 2 == 0 or len(raw) > limits.CURVE_LENGTH:
            advice = "Give a constant, then a cosine and a sine for each harmonic: 1, 3, 5, ..."
            return self._refuse("must be a list with an odd number of values", path, advice)
        angle = 2 * np.pi * self.clock.periods / self.clock.steps_per_year
        columns = [np.ones_like(angle)]
        for harmonic in range(1, len(raw) // 2 + 1):
            columns += [np.cos(harmonic * angle), np.sin(harmonic * angle)]
        return Node("seasonal", self._listed(raw, path, ANY), np.array(columns)[:, None])

    def _logistic(self, raw: Any, path: str, within: Range) -> Node:
        rate = raw.get("rate") if isinstance(raw, dict) else None
        numbers = self._keyed(
            raw,
            path,
            before=Number("", 1.0, within),
            after=Number("", 1.0, within),
            midpoint=_absolute(max(self.clock.end - self.clock.start, 4) / 4),
            rate=_absolute(max(abs(rate), 0.3) if rate and is_number(rate) else 0.3),
            square=_absolute(0.03, written=False),
            cubic=_absolute(0.003, written=False),
        )
        return Node("logistic", numbers, self.clock.times[None])

    def _combined(self, form: str, raw: Any, path: str, within: Range, depth: int) -> Node:
        if not isinstance(raw, list | dict) or not 0 < len(raw) <= limits.CURVE_LENGTH:
            return self._refuse("must be a list of curves, or a table of named curves", path)
        parts = raw if isinstance(raw, dict) else dict(enumerate(raw))
        for name in parts:
            if cause := name_problem(str(name), ()):
                return self._refuse(cause, f"{path}.{name}")
        within = NOT_NEGATIVE if form == "product" and within.low >= 0 else ANY
        nodes = [self.curve(x, f"{path}.{k}", within, depth=depth + 1) for k, x in parts.items()]
        return Node(form, nodes=tuple(nodes))

    def _series(self, options: schema.SeriesCurve, path: str) -> np.ndarray | None:
        if options.lags is not None and (options.lag is not None or not any(options.lags)):
            self.problems.add("give either 'lag', or 'lags' with a weight above 0", path)
            return None
        try:
            series = self.source.read(options, self.clock.steps_per_year)
            with np.errstate(all="ignore"):
                return on_clock(series, options, self.clock, self.needed_until)
        except InputError as error:
            for problem in error.problems:
                cause = str(replace(problem, suggestion=""))
                self.problems.add(cause, path, problem.suggestion)
        return None

    def _response(
        self, form: str, raw: Any, path: str, within: Range, values: np.ndarray | None
    ) -> Node:
        if form == "series":
            return BROKEN if values is None else Node(form, data=values[None])
        with np.errstate(all="ignore"):
            size = 1.0 if values is None else float(np.sqrt(np.mean(values**2))) or 1.0
            spread = size if values is None else float(values.std()) or size
        intercept = Number("", 0.0, written=False)
        factor = Number("", 1.0, ANY if within is ANY else NOT_NEGATIVE, written=False)
        wanted = {
            "linear": {"intercept": intercept, "slope": Number("", 0.0, step=1 / size)},
            "power": {"intercept": intercept, "factor": factor, "exponent": _absolute(1.0)},
            "exponential": {"factor": factor, "rate": _absolute(0.5 / size)},
            "dome": {
                "peak": Number("", 1.0, within),
                "optimum": _absolute(spread),
                "width": Number("", 1.0, POSITIVE),
            },
        }[form]
        numbers = self._keyed(raw, path, **wanted)
        if values is None:
            values = np.ones((1, 1))
        if form == "power" and values.min() <= 0:
            cause = f"a power needs a covariate above 0, and this one falls to {values.min():g}"
            return self._refuse(cause, path, "Use 'exponential' or 'linear'.")
        return Node(form, numbers, values[None])


def _absolute(step: float, written: bool = True) -> Number:
    """A number that is not in the unit of its curve."""
    return Number("", 0.0, step=step, relative=False, written=written)
