"""What each part of one start's descent brings, on three problems, on one core.

A start is good if it ends no higher than the true parameters; for the Pacific fit, which has
none, within 2% of the best end of any variant. The Pacific fit needs --data.
"""

import runpy
from pathlib import Path
from typing import Any

import harness

VARIANTS: dict[str, dict[str, Any] | None] = {
    "default": None,
    "to its end": {},
    "no smoothing": {"smoothing": 0.0},
    "L-BFGS alone": {"smoothed_steps": 0},
    "Adam alone": {"smoothed_steps": 599, "max_evaluations": 600, "learning_rate": 0.06},
    "no tolerance": {"tolerance": 0.0, "max_evaluations": 600},
}


def compare(problem: Any, count: int, good: float | None, variants: dict[str, Any]) -> Any:
    from lsjax._fitting.descent import SearchSettings
    from lsjax._fitting.lanes import default_lanes
    from lsjax._fitting.starts import Starts

    lanes = min(count, default_lanes(problem.spec.layout, len(problem.names)))

    def run(precision: str, settings: dict[str, Any] | None) -> tuple[float, Any]:
        early = settings is None and problem.has_slow_tail
        given = (SearchSettings(**settings or {}), precision)
        starts = Starts(problem, 0, lanes, *given, stops_early=early)
        return harness.timed(lambda: starts.search(range(count), lambda done: None))

    runs = {}
    for name, settings in variants.items():
        precision = "mixed" if name == "mixed precision" else "float64"
        run(precision, {"smoothed_steps": 0, "max_evaluations": 1})  # compiles
        runs[name] = run(precision, settings)
    good = good or 1.02 * min(rows["criterion"].min() for _, rows in runs.values())
    return {
        name: {
            "good": (rows["criterion"] <= good).mean(),
            "best": rows["criterion"].min(),
            "median": rows["criterion"].median(),
            "evaluations_per_start": rows["evaluations"].mean(),
            "seconds_per_start": seconds / count,
        }
        for name, (seconds, rows) in runs.items()
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--data", type=Path, help="the folder of the Pacific tables")
    arguments = parser.parse_args()
    harness.pin()

    import workload

    import lsjax

    small = workload.small_model()
    cases = {"small": (small, lsjax.simulate(small, cpue_noise=0.05).observations, 128)}
    if not arguments.quick:
        cases["grande_cote_far"] = (workload.model(workload.FAR), workload.observations(), 64)
    if arguments.data:
        experiment = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "wcpfc.py"))
        table = arguments.data / experiment["TABLE"]
        cases["pacific"] = (experiment["load_model"](arguments.data), table, 64)
    variants = VARIANTS if arguments.quick else {**VARIANTS, "mixed precision": {}}
    figures = {}
    for name, (model, data, count) in cases.items():
        truth = None if name == "pacific" else lsjax.score(model, data).criterion
        count = 8 if arguments.quick else count
        figures[name] = compare(workload.problem(model, data), count, truth, variants)
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
