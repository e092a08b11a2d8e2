"""What, other than the data, makes a profile rise past its cut-off."""

import numpy as np
import pandas as pd
from scipy import ndimage

from lsjax._inference.solution import Solution
from lsjax._support.mistakes import listed

_MOST_FROM_PRIORS = 0.5


def closed_by(
    solution: Solution, shape: dict[str, int], table: pd.DataFrame, values: np.ndarray
) -> list[str]:
    """Looks at the points just outside the region. `values` has every parameter of each point.

    A natural limit, such as a share of 0, is part of the model and does not count."""
    problem = solution.problem
    inside = table["inside"].to_numpy().reshape(list(shape.values()))
    edge = (ndimage.binary_dilation(inside) & ~inside).ravel()
    points, values = table[edge], values[edge]
    sides, held = problem.space.at_bound(values), {problem.places[path] for path in shape}
    bounds = [
        f"{own.name} sits on its {side} of {bound:g}"
        for place, own in enumerate(problem.parameters[: problem.structural])
        for side, bound, natural in (
            ("min", own.low, problem.spec.numbers[own.name].range.low),
            ("max", own.high, problem.spec.numbers[own.name].range.high),
        )
        if place not in held
        and bound != natural
        and (own.step or bound)
        and (sides[:, place] == side).any()
    ]
    found = [f"at its edge, {listed(bounds, 4)}"] if bounds else []
    from_priors = problem.penalty(values) - problem.penalty(solution.values[None])
    if (from_priors > _MOST_FROM_PRIORS * points["rise"]).any():
        found.append("at its edge, priors make most of the rise")
    if (points["rise"].isna() | (points["status"] == "evaluation_limit")).any():
        found.append("at its edge, a refit failed or ran out of evaluations")
    return found
