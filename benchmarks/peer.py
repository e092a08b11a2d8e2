"""The TMB peer: hands it the workload, and checks that it computes the same thing."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import Any

import harness
import jax
import numpy as np
import numpy_baseline

import lsjax
from lsjax._engine.curves import evaluate
from lsjax._engine.runtime import compiled, computing
from lsjax._fitting.objective import SearchObjective
from lsjax._fitting.problem import FitProblem
from lsjax._model.arrays import row_curves
from lsjax._model.nodes import Node

INSTALL = "apt-get install r-cran-tmb r-cran-rcppeigen r-cran-jsonlite r-base-dev"

CONTROL = {"iter.max": 500, "eval.max": 1000}
"""nlminb's own limits, 150 and 200, stop it while the criterion is still falling."""


def installed() -> bool:
    check = ["Rscript", "-e", "library(TMB); library(jsonlite)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode
    )


def run(
    problem: FitProblem,
    points: np.ndarray,
    rounds: int,
    starts: np.ndarray,
    turn: Callable[[], Any],
) -> Any:
    """Time the criterion and gradient at `points`, then fit from `starts`. TMB waits for
    `turn` before each round and each fit.

    Both are scaled values: logs, logit coefficients, and costs in units of 10,000.
    """
    task = {
        "data": _data(problem),
        "truth": problem.space.centre,
        "points": points,
        "rounds": rounds,
        "starts": starts,
        "control": CONTROL,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(Path(__file__).parent / "tmb", Path(name) / "tmb"))
        (folder / "task.json").write_text(json.dumps(task, default=lambda x: x.tolist()))
        pipes: Any = {"stdin": PIPE, "stdout": PIPE, "stderr": STDOUT, "text": True}
        with subprocess.Popen(["Rscript", "run.R"], cwd=folder, **pipes) as process:
            said = ""
            for line in process.stdout:
                said += line
                if line == "turn\n":
                    turn()
                    print(file=process.stdin, flush=True)
        if process.returncode:
            raise SystemExit(f"TMB failed. It needs: {INSTALL}\n{said[-3000:]}")
        answer = json.loads((folder / "answer.json").read_text())
    answer["criterion_difference"], answer["gradient_difference"] = _check(problem, points, answer)
    return answer


@computing()
def _check(problem: FitProblem, points: np.ndarray, answer: Any) -> tuple[float, float]:
    """The workload has no bounds, so scaled values are the search's coordinates."""
    program = compiled(SearchObjective.with_gradient)
    gradient, (ours, *_) = jax.device_get(
        program(problem.objective, points, np.zeros(len(points)), problem.targets)
    )
    pairs = zip(ours.tolist(), answer["criteria"], strict=True)
    difference = max(harness.require_agreement("TMB", *pair) for pair in pairs)
    gap = np.linalg.norm(gradient[0] - answer["gradient"]) / np.linalg.norm(gradient[0])
    harness.require_agreement("TMB's gradient", 1.0, 1.0 + gap, 1e-7)
    return difference, float(gap)


def _data(problem: FitProblem) -> dict[str, Any]:
    spec, layout = problem.spec, problem.spec.layout
    known = numpy_baseline.tabulate(lsjax.Model(spec)).values
    rows = row_curves(spec)
    observed, precision = numpy_baseline.observed_by_step(problem)
    linked = [node.form == "logistic link" for node in rows["inaccessible"]]
    seasons = [
        x.nodes[0] if link else x for x, link in zip(rows["inaccessible"], linked, strict=True)
    ]
    return {
        **{name: index for name, index in vars(layout).items() if isinstance(index, tuple)},
        "is_log": problem.space.is_log,
        "unit": problem.space.step,
        **{
            kind: _linear(problem, rows[kind], layout.years)
            for kind in ("capacity", "growth", "catchability", "cost", "units")
        },
        "inaccessible": _linear(problem, seasons, 1),
        "has_logit": linked,
        "price": known["price"],
        "open": known["open"],
        **{x: known[x][0] for x in ("initial_biomass", "trips_per_year", "inertia", "sensitivity")},
        "observed": np.nan_to_num(observed),
        "seen": ~np.isnan(observed),
        "precision": precision,
    }


def _linear(problem: FitProblem, nodes: list[Node], years: int) -> dict[str, Any]:
    """Curves that are linear in their free numbers, as a known part and a basis."""

    def table(node: Node, one: str | None) -> np.ndarray:
        numbers = {
            number.path: float(number.path == one)
            if number.path in problem.places
            else number.value
            for number in node.leaves()
        }
        term = node.term({path: place for place, path in enumerate(numbers)})
        values = evaluate(term, np.array(list(numbers.values()))[:, None], np)[..., 0, 0]
        return np.broadcast_to(values, (years, problem.spec.layout.periods)).ravel()

    known = [table(node, None) for node in nodes]
    free = [
        (i, x.path)
        for i, node in enumerate(nodes)
        for x in node.leaves()
        if x.path in problem.places
    ]
    return {
        "known": np.transpose(known),
        "basis": np.transpose([table(nodes[row], path) - known[row] for row, path in free]),
        "row": [row for row, _ in free],
        "parameter": [problem.places[path] for _, path in free],
    }
