"""The sections of a model file, and a check that goes on after a mistake."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, ValidationError

from lsjax._model import limits
from lsjax._support.mistakes import InputProblems, suggest
from lsjax._tables.mapping import Section, TimedTable

FORMAT = 1

Year = Annotated[int, Field(ge=-limits.LARGEST_YEAR, le=limits.LARGEST_YEAR)]
Amount = Annotated[float, Field(ge=0)]
Named = Annotated[dict[str, Any], Field(max_length=limits.ENTITIES)]
Curve = Any  # its forms are checked in curves.py


class File(Section):
    format: int = FORMAT
    name: str = ""
    time: dict[str, Any]
    rules: dict[str, Any] = {}
    stocks: Named
    tactics: Named
    strategies: Named = {}
    events: Named = {}
    quotas: Named = {}
    limits: Named = {}
    fit: dict[str, Any] = {}
    data: dict[str, Any] = {}


class Scenario(Section):
    format: int = FORMAT
    name: str = ""
    events: Named = {}
    quotas: Named = {}
    limits: Named = {}
    rules: dict[str, Any] = {}


class Time(Section):
    start: Year
    end: Year
    steps_per_year: Annotated[int, Field(ge=1, le=limits.STEPS_PER_YEAR)]
    burn_in_years: Annotated[int, Field(ge=0)] = 0


class Rules(Section):
    choice: Literal["logit", "logit_of_weights", "linear"] = "logit"
    catch_biomass: Literal["mean", "end"] = "mean"
    at_quota: Literal["avoid", "stop", "last", "max", "discard"] = "avoid"
    fleets_from: int | None = None


class Stock(Section):
    capacity: Curve
    growth: Curve
    peak: Curve = None
    initial_biomass: float | None = None
    initial_depletion: float | None = None
    price: Curve = None
    known_catch: Any = None
    other_catch: Curve = None
    deviations: Any = None
    fitted_biomass: Any = None


class DeviationsSection(Section):
    sd: Annotated[float, Field(ge=1e-6)] | None = None
    memory: Annotated[float, Field(ge=0, le=1)] = 0.0
    centred: bool = False


class Catch(Section):
    catchability: Curve
    inaccessible: Curve = None
    price: Curve = None
    price_factor: Curve = None
    discarded: Curve = None


class Tactic(Section):
    stratum: str | None = None
    cost: Curve = None
    effort: Curve = None
    open: Curve = None
    catches: Named = {}
    appeal: Curve = None
    time_of_year: Annotated[float, Field(ge=0, le=1)] | None = None


class Strategy(Section):
    units: Curve
    trips_per_year: Curve
    tactics: Annotated[list[str], Field(min_length=1, max_length=limits.ENTITIES)]
    inertia: Curve = None
    sensitivity: Curve = None
    nesting: Curve = None
    initial_shares: Any = None


class ControlSection(Section):
    first: Year | None = Field(None, alias="from")
    until: Year | None = None
    catch: Curve = None
    effort: Curve = None
    shares: dict[str, Amount] | None = None
    implementation_error: Curve = None
    rule: Literal["hockey_stick", "index_trend", "index_level"] | None = None
    stock: str | None = None
    fleet: str | None = None
    index: str | None = None
    observed: Any = None
    lag: Annotated[int, Field(ge=1, le=20)] = 2
    every: Annotated[int, Field(ge=1)] = 1
    sees_truth: bool = False
    target: Curve = None
    multiplier: Curve = None
    trigger: Curve = None
    ramp_zero: Curve = None
    cutoff: Curve = None
    max_rise: Curve = None
    max_fall: Curve = None
    observation_error: Curve = None
    autocorrelation: Curve = None
    bias: Curve = None


class EventSection(Section):
    target: str
    multiply: float | None = None
    add: float | None = None
    set: Any = None
    first: Any = Field(None, alias="from")
    until: Any = None
    periods: Annotated[list[int], Field(min_length=1)] | None = None


class Linked(Section):
    link: Literal["identity", "log", "logistic"] = "identity"


class SeriesCurve(Linked, TimedTable):
    series: str
    column: str
    where: dict[str, str | int] = {}
    lag: Annotated[int, Field(ge=0, le=limits.STEPS)] | None = None
    lags: Annotated[list[Amount], Field(min_length=1, max_length=limits.CURVE_LENGTH)] | None = None
    lag_unit: Literal["step", "year"] = "step"


class Free(Section):
    min: float | None = None
    max: float | None = None
    spread: Amount | None = None


class Prior(Section):
    mean: float
    sd: Annotated[float, Field(gt=0)]
    scale: Literal["identity", "log"] = "identity"
    weight: Amount | None = None


class ModelErrorSds(Section):
    b_over_bmsy: Annotated[float, Field(ge=0, le=3)] = 0.0
    msy: Annotated[float, Field(ge=0, le=3)] = 0.0


class StageSection(Section):
    name: str = ""
    free: Any = None
    weights: dict[str, Any] = {}


class FitSection(Section):
    free: dict[str, Any] = {}
    weights: dict[str, Any] = {}
    priors: dict[str, Any] = {}
    ties: dict[str, list[str]] = {}
    stages: Annotated[list[Any], Field(max_length=limits.ENTITIES)] = []
    criterion: Literal["squares", "deviance"] = "squares"
    transform: Literal["log1p", "log", "none"] = "log1p"
    errors: dict[str, Any] = {}
    known_catch: bool = False
    starter: bool = False
    anchored: list[str] = []
    model_error: dict[str, Any] = {}
    rival_priors: bool = False
    """In files of release 0.3, where it stands for the usual `model_error`."""
    spread: Amount = 0.5
    first_start: Literal["model", "drawn"] = "model"


S = TypeVar("S", bound=Section)


def check(schema: type[S], raw: Any, place: str, problems: InputProblems) -> S:
    """The section. A key at fault is reported and takes its default, or None if it has none."""
    fields = {field.alias or name: name for name, field in schema.model_fields.items()}
    if not isinstance(raw, dict):
        problems.add(f"must be a table, not {shown(raw)}", place, f"Its keys: {', '.join(fields)}.")
        return _partial(schema, {})
    try:
        return schema.model_validate(raw)
    except ValidationError as error:
        faults = error.errors()
    unknown = [str(fault["loc"][0]) for fault in faults if fault["type"] == "extra_forbidden"]
    advised = {suggest(key, fields) for key in unknown}
    for key, fault in {str(fault["loc"][0]): fault for fault in reversed(faults)}.items():
        where = f"{place}.{key}".lstrip(".")
        if fault["type"] == "extra_forbidden":
            problems.add("unknown key", where, suggest(key, fields))
        elif fault["type"] != "missing":
            cause = fault["msg"].replace("Input should", "must")
            cause = cause.replace("valid dictionary", "table")
            problems.add(f"{cause}; found {shown(fault['input'])}", where)
        elif suggest(key, fields) not in advised:
            problems.add("is missing", where, f"Add '{key}'.")
    wrong = {fault["loc"][0] for fault in faults}
    return _partial(schema, {fields[key]: value for key, value in raw.items() if key not in wrong})


def require_name(name: str, choices: Any, kind: str, place: str, problems: InputProblems) -> bool:
    if not (is_known := name in choices):
        problems.add(f"there is no {kind} '{name}'", place, suggest(name, choices))
    return is_known


def shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _partial(schema: type[S], values: dict[str, Any]) -> S:
    absent = {name: None for name, field in schema.model_fields.items() if field.is_required()}
    return schema.model_construct(**{**absent, **values})
