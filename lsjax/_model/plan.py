"""The `[fit]` section: what is free, within which bounds, and how the series weigh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lsjax._model import limits, schema
from lsjax._model.nodes import Number
from lsjax._model.paths import covers, explain_no_match, matches, matches_in_file
from lsjax._model.schema import check, require_name, shown
from lsjax._model.years import DeviationSeries
from lsjax._support.mistakes import InputProblems, is_number

DEVIANCE = "deviance"
STATES = ("biomass", "depletion", "b_over_bmsy", "f_over_fmsy")
"""What a prior may be about in a year, besides the model's numbers."""
USUAL_MODEL_ERROR = {"b_over_bmsy": 0.41, "msy": 0.3}
"""From `experiments/status_priors.py`."""

_QUOTE = 'Put a dotted path in quotes: "stocks.*.growth" = {}.'


@dataclass(frozen=True)
class Stage:
    name: str
    free: frozenset[str]
    weights: dict[str, float]


@dataclass(frozen=True)
class Plan:
    """Patterns are resolved: keys are the paths of numbers, or the names of series."""

    free: dict[str, schema.Free]
    weights: dict[str, float]
    priors: dict[str, schema.Prior]
    state_priors: dict[str, schema.Prior]
    """By a path such as `stocks.hake.depletion.2020`."""
    ties: dict[str, tuple[str, ...]]
    stages: tuple[Stage, ...]
    transform: str
    spread: float
    first_start: str
    known_catch: bool
    """Whether a table's catches become the stocks' known catches."""
    errors: dict[str, float]
    """Those that are given, and not estimated."""
    starter: bool
    """Whether `init` drew the model from the table."""
    model_error: dict[str, schema.ModelErrorSds]
    """By stock: standard deviations of logarithms, which a fit's draws have besides its own."""
    anchored: tuple[str, ...]
    """The stocks whose state is taken from an assessment, through `state_priors`."""

    @property
    def deviance(self) -> bool:
        """Whether the criterion is the deviance, with each series weighted by its error."""
        return self.transform == DEVIANCE


def select(numbers: Mapping[str, Number], pattern: str) -> list[str]:
    """The numbers that a pattern names, and those that the file writes beneath it."""
    if pattern in numbers:
        return [pattern]
    found = numbers.items()
    return [path for path, x in found if (covers if x.written else matches_in_file)(pattern, path)]


def read_plan(
    raw: Any,
    numbers: Mapping[str, Number],
    stocks: Sequence[str],
    series: Sequence[str],
    years: range,
    deviations: Sequence[DeviationSeries],
    problems: InputProblems,
) -> Plan:
    """Deviations are not named in `[fit.free]`: a fit by the deviance estimates them all."""
    fit = check(schema.FitSection, raw, "fit", problems)
    yearly = {path: schema.Free() for own in deviations for path in own.paths}
    reader = _Reader({k: x for k, x in numbers.items() if k not in yearly}, series, problems)
    free = reader.free(fit.free, "fit.free")
    weights = reader.weights(fit.weights, "fit.weights", dict.fromkeys(series, 1.0))
    everything = dict(free)
    stages = [reader.stage(stage, i, weights, everything) for i, stage in enumerate(fit.stages)]
    ties = reader.ties(fit.ties, everything)
    stages = [Stage(s.name, s.free or frozenset(everything), s.weights) for s in stages]
    if len({stage.name for stage in stages}) < len(stages):
        problems.add("two stages have the same name", "fit.stages")
    if len(everything) > limits.FREE_PARAMETERS:
        problems.add(f"frees more than the limit of {limits.FREE_PARAMETERS:,} numbers", "fit.free")
    states = [f"stocks.{k}.{kind}.{x}" for k in stocks for kind in STATES for x in years]
    priors = reader.priors(fit.priors, everything, states)
    of_states = {path: priors.pop(path) for path in states if path in priors}
    usual = {"*": USUAL_MODEL_ERROR} if fit.rival_priors else {}
    model_error: dict[str, schema.ModelErrorSds] = {}
    for pattern, given in (usual | fit.model_error).items():
        sds = check(schema.ModelErrorSds, given, place := f"fit.model_error.{pattern}", problems)
        if not (named := [stock for stock in stocks if matches(pattern, stock)]):
            problems.add("matches no stock", place, explain_no_match(pattern, stocks))
        model_error |= dict.fromkeys(named, sds)
    errors = reader.weights(fit.errors, "fit.errors", {})
    if not all(errors.values()):
        problems.add("must all be above 0", "fit.errors")
    transform, by_deviance = fit.transform, 'Write criterion = "deviance" in [fit].'
    if fit.criterion == DEVIANCE:
        if "transform" in raw:
            problems.add("has no meaning for the deviance", "fit.transform", "Leave it out.")
        transform = DEVIANCE  # type: ignore[assignment]
        if stages:
            advice = "Leave them out: the errors are estimated from all series at once."
            problems.add("cannot be used with the deviance", "fit.stages", advice)
        everything |= yearly
    elif usual or fit.model_error:
        place = "fit.rival_priors" if usual else "fit.model_error"
        problems.add("is only for the deviance", place, by_deviance)
    elif errors:
        problems.add("are only used by the deviance", "fit.errors", by_deviance)
    elif deviations and everything:
        problems.add("cannot be fitted by squares", deviations[0].path, by_deviance)
    options = (transform, fit.spread, fit.first_start, fit.known_catch, errors, fit.starter)
    for stock in fit.anchored:
        require_name(stock, stocks, "stock", "fit.anchored", problems)
    anchored = tuple(k for k in fit.anchored if any(x.split(".")[1] == k for x in of_states))
    parts = (everything, weights, priors, of_states, ties, tuple(stages))
    return Plan(*parts, *options, model_error, anchored)


@dataclass(frozen=True)
class _Reader:
    numbers: Mapping[str, Number]
    series: Sequence[str]
    problems: InputProblems

    def select(self, pattern: str, place: str) -> list[str]:
        paths = select(self.numbers, pattern)
        if not paths:
            advice = explain_no_match(pattern, self.numbers)
            self.problems.add(f"'{pattern}' matches no number of the model", place, advice)
        return paths

    def free(self, raw: dict[str, Any], place: str) -> dict[str, schema.Free]:
        """A later pattern overrides an earlier one, and `false` takes its numbers back."""
        free: dict[str, schema.Free] = {}
        for pattern, given in raw.items():
            where, paths = f'{place}."{pattern}"', self.select(pattern, place)
            if given is False:
                free = {path: options for path, options in free.items() if path not in paths}
            elif isinstance(given, dict) and any(isinstance(x, dict) for x in given.values()):
                self.problems.add("holds a table where bounds belong", where, _QUOTE)
            else:
                options = check(schema.Free, {} if given is True else given, where, self.problems)
                self._check_bounds(options, paths, where)
                free.update(dict.fromkeys(paths, options))
        return free

    def _check_bounds(self, options: schema.Free, paths: list[str], place: str) -> None:
        for within in {self.numbers[path].range: None for path in paths}:
            low = within.low if options.min is None else options.min
            high = within.high if options.max is None else options.max
            if low >= high:
                advice = "To fix a number, leave it out or give it `false`."
                self.problems.add("its bounds leave no room", place, advice)
            elif (low < within.low and low != 0) or high > within.high:
                self.problems.add("its bounds are too wide", place, f"Keep it {within.words}.")

    def weights(self, raw: dict[str, Any], place: str, base: dict[str, float]) -> dict[str, float]:
        weights = dict(base)
        for pattern, weight in raw.items():
            names = [name for name in self.series if covers(pattern, name)]
            if not names:
                advice = explain_no_match(pattern, self.series)
                self.problems.add(f"'{pattern}' matches no series", place, advice)
            if is_number(weight) and weight >= 0:
                weights.update(dict.fromkeys(names, float(weight)))
            else:
                cause = f"must be a number of 0 or more, not {shown(weight)}"
                advice = 'Write, with the quotes: "STRATUM.effort" = 2.0.'
                self.problems.add(cause, f'{place}."{pattern}"', advice)
        return weights

    def stage(
        self, raw: Any, index: int, weights: dict[str, float], free: dict[str, schema.Free]
    ) -> Stage:
        """Also adds the stage's numbers to `free`. A number has one set of bounds throughout."""
        place = f"fit.stages.{index}"
        stage = check(schema.StageSection, raw, place, self.problems)
        given = {} if stage.free is None else stage.free
        if isinstance(given, list) and all(isinstance(pattern, str) for pattern in given):
            given = dict.fromkeys(given, True)
        if not isinstance(given, dict):
            cause = "must be a list of paths, or a table like [fit.free]"
            self.problems.add(cause, f"{place}.free")
            given = {}
        own = self.free(given, f"{place}.free")
        if stage.free is not None and not any(value is not False for value in given.values()):
            self.problems.add("frees nothing", f"{place}.free", "Leave it out to free everything.")
        for path, options in own.items():
            if free.get(path, schema.Free()) == schema.Free():
                free[path] = options
            elif options not in (schema.Free(), free[path]):
                cause = f"gives '{path}' other bounds than it already has"
                self.problems.add(cause, f"{place}.free", "Give them once, in [fit.free].")
        own_weights = self.weights(stage.weights, f"{place}.weights", weights)
        return Stage(stage.name or str(index + 1), frozenset(own), own_weights)

    def ties(
        self, raw: dict[str, list[str]], free: dict[str, schema.Free]
    ) -> dict[str, tuple[str, ...]]:
        """Also adds to `free` the numbers that are tied to a free one."""
        ties: dict[str, tuple[str, ...]] = {}
        for name, patterns in raw.items():
            place = f"fit.ties.{name}"
            found = [sorted(self.select(pattern, place)) for pattern in patterns]
            paths = tuple(dict.fromkeys(path for group in found for path in group))
            if not all(found):
                continue
            if len(paths) < 2:
                self.problems.add("ties fewer than two numbers", place)
            elif taken := [path for path in paths if any(path in tie for tie in ties.values())]:
                self.problems.add(f"'{taken[0]}' is in another tie", place, "Merge the two ties.")
            elif not any(path in free for path in paths):
                self.problems.add("none of its numbers is free", place, "Add one to [fit.free].")
            else:
                ties[name] = paths
                free.update({path: schema.Free() for path in paths if path not in free})
                lows = [x for p in paths for x in (free[p].min, self.numbers[p].range.low)]
                highs = [x for p in paths for x in (free[p].max, self.numbers[p].range.high)]
                if max(x for x in lows if x is not None) >= min(x for x in highs if x is not None):
                    self.problems.add("the bounds of its numbers have nothing in common", place)
        return ties

    def priors(
        self, raw: dict[str, Any], free: dict[str, schema.Free], states: list[str]
    ) -> dict[str, schema.Prior]:
        priors = {}
        for pattern, given in raw.items():
            place = f'fit.priors."{pattern}"'
            prior = check(schema.Prior, given, place, self.problems)
            if (parts := pattern.split("."))[0] == "stocks" and set(parts[2:3]) & set(STATES):
                paths = [pattern]
                if pattern not in states:
                    paths = [path for path in states if matches(pattern, path)]
                if not paths:
                    span = " to ".join(path.rpartition(".")[2] for path in (states[0], states[-1]))
                    advice = f"Write stocks.NAME.{parts[2]}.YEAR, with a year from {span}."
                    self.problems.add("names no stock and year of the model", place, advice)
            else:
                named = self.select(pattern, "fit.priors")
                if not (paths := [path for path in named if path in free]) and named:
                    self.problems.add("names no free number", place, "Add it to [fit.free].")
            if prior.scale == "log" and prior.mean is not None and prior.mean <= 0:
                self.problems.add("a prior on the log scale needs a mean above 0", place)
            priors.update(dict.fromkeys(paths, prior))
        return priors
