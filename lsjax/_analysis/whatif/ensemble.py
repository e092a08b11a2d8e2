"""Other values of a fit's parameters that the data allow."""

from dataclasses import dataclass

import numpy as np

from lsjax._analysis.bootstrap import bootstrap_values, widened
from lsjax._errors import input_error, require_choice
from lsjax._model.spec import Spec
from lsjax._workflow.fitted import Fitted
from lsjax._workflow.inputs import digest

ENSEMBLES = ("best", "optima", "bootstrap")

_NOTABLE_STRETCH = 1.005


@dataclass(frozen=True)
class Ensemble:
    size: int
    members: dict[str, np.ndarray]
    """The values of each fitted path. Empty for the model as it stands."""
    best: dict[str, float]
    notes: list[str]

    @classmethod
    def build(
        cls, fitted: Fitted | None, kind: str, most: int | None, level: float = 0.95
    ) -> "Ensemble":
        require_choice("ensemble", kind, ENSEMBLES)
        if kind == "best":
            return cls(1, {}, {}, [])
        if fitted is None:
            advice = "Give a fit's folder in place of the model, or leave `ensemble` out."
            raise input_error(f"'{kind}' needs a fit", "ensemble", advice)
        values, notes = (fitted.equally_good, []) if kind == "optima" else _bootstrap(fitted, level)
        found = len(values)
        if most is not None and found > most:
            values = values[np.linspace(0, found - 1, most).round().astype(int)]
            notes.append(f"{most:,} of the ensemble's {found:,} members are used, evenly spread.")
        members = {path: values[:, place] for path, place in fitted.problem.places.items()}
        return cls(len(values), members, fitted.problem.by_path(fitted.values), notes)

    def within(self, spec: Spec) -> dict[str, np.ndarray]:
        """Without the numbers that a scenario has replaced, which are then the scenario's."""
        return {
            path: values
            for path, values in self.members.items()
            if path in spec.numbers and spec.numbers[path].value == self.best[path]
        }

    @property
    def identity(self) -> str:
        return digest(np.array(list(self.members.values())).tobytes())


def _bootstrap(fitted: Fitted, level: float) -> tuple[np.ndarray, list[str]]:
    values = bootstrap_values(fitted)
    if values is None or values.empty:
        cause = "this fit has no bootstrap, or one from before its best values changed"
        raise input_error(cause, "ensemble", "Run `lsjax bootstrap` on it first.")
    members, factor = widened(fitted, values.to_numpy(float), level)
    note = (
        f"The bootstrap's replicates are spread {factor:.2f} times as wide, for a level of"
        f" {level:g}, since the size of the errors is itself an estimate."
    )
    return members, [note] if factor > _NOTABLE_STRETCH else []
