"""A form's parameters and equation in the units of the data."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from lsjax._methods.production.design import ProductionDesign, Variable
from lsjax._methods.production.family import FAMILY, Form
from lsjax._methods.yearly_fits.regression import derivatives, stacked
from lsjax._support.mistakes import InputProblems, input_error, is_number, suggest

Fixed = Mapping[str, float]

_STOCK = {
    "linear": "(g − decline·F)",
    "exponential": "g·exp(−decline·F)",
    "additive": "(amplitude·exp(−decline·F) + g)",
    "generalised": "(g^(shape − 1) − (shape − 1)·decline·F)^(1/(shape − 1))",
}
_ABUNDANCE = {
    "none": "scale",
    "power": "scale·V^abundance_exponent",
    "linear": "intercept + abundance_slope·V",
    "proportional": "scale·V",
    "parabola": "scale·V − abundance_curvature·V²",
    "ricker": "scale·V·exp(−abundance_decay·V)",
}
_CATCHABILITY = {
    "none": "1",
    "power": "W^catchability_exponent",
    "linear": "1 + catchability_slope·(W − {mean:.6g})",
    "proportional": "W",
    "parabola": "W·(1 + catchability_slope·(W − {mean:.6g}))",
    "ricker": "W·exp(−catchability_decay·W)",
}


def equation(form: Form, design: ProductionDesign) -> str:
    y = _CATCHABILITY[form.catchability].format(mean=design.catchability.mean)
    parts = [f"cpue = y·{_STOCK[form.model]}", f"g = {_ABUNDANCE[form.abundance]}", f"y = {y}"]
    parts += [f"V = {design.abundance.name}"] * (form.abundance != "none")
    parts += [f"W = {design.catchability.name}"] * (form.catchability != "none")
    return "; ".join([*parts, "F = y·effort, averaged over the lags"])


def natural(form: Form, design: ProductionDesign, values: np.ndarray) -> dict[str, Any]:
    """The named parameters of `equation`."""
    scale, decline, abundance, catchability, floor, shape = values
    at_mean, of_catchability = _catchability(form.catchability, catchability, design.catchability)
    unit = design.cpue_unit / at_mean
    decline = decline / (design.effort_unit * at_mean)
    if form.model == "additive":
        of_abundance = _abundance(form.abundance, unit, floor, abundance, design.abundance)
        return {"amplitude": unit * scale, "decline": decline, **of_abundance}
    named = _abundance(form.abundance, unit * scale, 1, abundance, design.abundance)
    named |= {**of_catchability, "decline": decline * np.abs(unit * scale) ** (shape - 1)}
    if form.model == "linear":
        named["decline"] = decline * unit * scale
    return named | ({"shape": shape} if form.model == "generalised" else {})


def _abundance(response: str, unit: Any, level: Any, c: Any, variable: Variable) -> dict[str, Any]:
    mean, slope = variable.mean, c / variable.deviation
    match response:
        case "power":
            return {"scale": unit * level / mean**c, "abundance_exponent": c}
        case "linear":
            return {"abundance_slope": unit * slope, "intercept": unit * (level - slope * mean)}
        case "proportional":
            return {"scale": unit * level / mean}
        case "parabola":
            scale = unit * (level / mean - slope)
            return {"scale": scale, "abundance_curvature": -unit * slope / mean}
        case "ricker":
            return {"scale": unit * level * np.exp(-slope * mean) / mean, "abundance_decay": -slope}
    return {"scale": unit * level}


def _catchability(response: str, c: Any, variable: Variable) -> tuple[Any, dict[str, Any]]:
    """y at the mean of the variable, and its parameter."""
    mean, slope = variable.mean, c / variable.deviation
    match response:
        case "power":
            return mean**c, {"catchability_exponent": c}
        case "linear":
            return 1.0, {"catchability_slope": slope}
        case "proportional":
            return mean, {}
        case "parabola":
            return mean, {"catchability_slope": slope}
        case "ricker":
            return mean * np.exp(slope * mean), {"catchability_decay": -slope}
    return 1.0, {}


def fixed(form: Form, design: ProductionDesign, fix: Fixed) -> tuple[np.ndarray, np.ndarray]:
    """The first start, and which of its values are free.

    A parameter can be fixed if it is a multiple of just one of the family's values.
    """
    start, free = form.start, form.free
    probe, named = start + 0.1 * free, partial(natural, form, design)
    names = list(named(probe))
    slopes = np.zeros((len(names), len(start)))
    slopes[:, free] = derivatives(partial(stacked, named), probe, free)
    alone = {n: np.flatnonzero(row) for n, row in zip(names, slopes, strict=True)}
    alone = {name: places[0] for name, places in alone.items() if len(places) == 1}
    problems = InputProblems()
    for name, value in fix.items():
        if name not in names:
            problems.add(f"this form has no parameter '{name}'", "fix", suggest(name, names))
        elif name not in alone:
            advice = f"These can: {', '.join(alone)}." if alone else ""
            problems.add(f"'{name}' cannot be fixed in this form", "fix", advice)
        else:
            place = alone[name]
            unit = named(probe)[name] / probe[place]
            low, high = sorted(unit * np.asarray(FAMILY.space.bounds)[:, place])
            if is_number(value) and low <= value <= high:
                start[place], free[place] = value / unit, False
            else:
                problems.add(f"'{name}' must be from {low:.3g} to {high:.3g}, not {value!r}", "fix")
    problems.raise_if_any()
    if not free.any():
        raise input_error("leaves nothing to estimate", "fix")
    return start, free
