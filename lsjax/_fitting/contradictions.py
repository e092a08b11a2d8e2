"""What a model and its table both state, compared before anything is fitted."""

import numpy as np
import pandas as pd

from lsjax._model.spec import Spec
from lsjax._support.mistakes import listed
from lsjax._tables.observations import disagreements

_EFFORT_APART, _CATCH_APART = 0.2, 0.1


def contradictions(spec: Spec, table: pd.DataFrame) -> list[str]:
    return [*disagreements(table), *_imposed_effort(spec, table), *_known_catch(spec, table)]


def _imposed_effort(spec: Spec, table: pd.DataFrame) -> list[str]:
    """Where fleets add to it, an imposed effort can only be too large."""
    names, steps, found, repeated = spec.structure, spec.clock.steps_per_year, [], False
    chosen = {names.stratum_of.get(tactic) for _, tactic in names.options}
    for stratum in names.strata:
        tactics = [f"tactics.{x}" for x in names.stratum_of if names.stratum_of[x] == stratum]
        parts = [[spec.quantities[f"{x}.{key}"] for key in ("effort", "open")] for x in tactics]
        if any(x.path in spec.plan.free for effort, _ in parts for x in effort.leaves()):
            continue
        if not np.any(by_step := sum(f.values() * is_open.values() for f, is_open in parts)):
            continue
        rows = table[(table["stratum"] == stratum) & table["effort"].notna()]
        imposed = _at(spec, by_step, rows := rows.drop_duplicates(["year", "period"]))
        observed = rows["effort"].to_numpy()
        gap = np.maximum(imposed - observed, 0) if stratum in chosen else abs(imposed - observed)
        if imposed.any() and gap.sum() > _EFFORT_APART * observed.sum() > 0:
            ratio = imposed.sum() / observed.sum()
            in_all = abs(ratio - 1) > _EFFORT_APART / 2
            found.append(f"{stratum} ({f'{ratio:.3g} times it' if in_all else 'at other times'})")
            repeated |= steps > 1 and abs(ratio / steps - 1) < _EFFORT_APART / 2
    if not found:
        return []
    advice = "Check its unit and its years."
    if repeated:
        advice = "An imposed effort is per step, and a yearly value holds at each of the "
        advice += f"{steps} steps: divide it by {steps}."
    cause = f"The imposed effort is not the observed effort in {listed(found, 4)}."
    return [f"{cause} Biomass and MSY may be off by as much. {advice}"]


def _known_catch(spec: Spec, table: pd.DataFrame) -> list[str]:
    """A stock may lose more than the table holds, but not less."""
    found = []
    for stock, known in spec.known_catch.items():
        catch = np.where(table["stock"] == stock, table["catch"].fillna(0), 0)
        landed = np.bincount(table["year"] - spec.clock.years[0], catch, len(known))
        if len(years := spec.clock.years[landed > (1 + _CATCH_APART) * known.sum(1)]):
            found.append(f"{stock} in {listed(years, 3)}")
    cause = f"The table's catch is more than the model's known_catch for {listed(found, 4)}."
    return [f"{cause} Check their units."] if found else []


def _at(spec: Spec, values: np.ndarray | int, rows: pd.DataFrame) -> np.ndarray:
    """The value of each row's step, or the sum over its year."""
    steps = np.broadcast_to(values, spec.clock.steps.shape)
    both = np.concatenate([steps.sum(1, keepdims=True), steps], axis=1)
    return both[rows["year"].to_numpy(int) - spec.clock.years[0], rows["period"].to_numpy(int)]
