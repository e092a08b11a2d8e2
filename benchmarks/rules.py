"""Harvest rules on one core: what they add to a run, their tuning, and their memory.

The tuning is set beside SciPy's differential evolution, on the same engine and replicates.
"""

import tempfile
from pathlib import Path
from typing import Any

import harness

RULE = {"rule": "hockey_stick", "cutoff": 0.3}
RANGES = {
    "target": (0.3, 2.0),
    "trigger": (0.6, 1.5),
    "ramp_zero": (0.0, 0.6),
    "cutoff": (0.0, 0.6),
    "max_rise": (0.05, 1.0),
}
RISK = 0.05
ERRORS = {"observation_error": 0.3, "autocorrelation": 0.5, "implementation_error": 0.1}


def one_stock() -> dict[str, Any]:
    stock = {"capacity": 1e4, "growth": 0.4, "initial_biomass": 4000.0, "other_catch": 900.0}
    return {
        "time": {"start": 2000, "end": 2004, "steps_per_year": 1},
        "stocks": {"ling": stock},
        "tactics": {"survey": {"stratum": "survey", "catches": {"ling": {"catchability": 0.01}}}},
        "quotas": {"ling": {"from": 2005, **RULE, "max_rise": 0.3, **ERRORS}},
    }


def grande_cote(count: int) -> dict[str, float]:
    """Three years, and then 30 under the rule. All runs have process noise."""
    import workload

    from lsjax._model import edit
    from lsjax._model.runs import Noise
    from lsjax._whatif.scenarios.projection import ProjectionJob, Variant
    from lsjax._whatif.studies import outputs
    from lsjax._whatif.studies.ensemble import Ensemble, Replicates

    spec = workload.model()._spec
    first, stocks = spec.clock.start + 3, spec.structure.stocks
    spec, best = edit.without_fit(spec, first + 29), Ensemble(1, {}, {}, [])
    most_fished = max(stocks, key=[stock for _, stock in spec.structure.pairs].count)
    # Nobody has yet caught any jack, so its quota has no history to be shared by.
    takers = spec.management.catching("jack")
    shares = {"jack": {"shares": dict.fromkeys(takers, 1 / len(takers))}}
    rule = {"from": first, **RULE, "target": 0.5}
    specs = {"none": spec} | {
        f"{at_quota}_{name}": edit.with_events(
            spec,
            {
                "rules": {"at_quota": at_quota},
                "quotas": {k: rule | shares.get(k, {}) for k in own},
            },
        )
        for name, own in {"one_stock": [most_fished], "every_stock": stocks}.items()
        for at_quota in ("stop", "avoid")
    }
    seconds = {}
    for name, own in specs.items():
        names = outputs.present(
            own, ["catch", "revenue.*", "catch.*", "final_biomass.*", "effort.*"]
        )
        drawn = Replicates(own, best, Noise(biomass=0.03, rules=name != "none"), first, 0)
        job = ProjectionJob([Variant.build(own, best, names)], drawn, 64)
        job.run(range(1))
        run = min(count, 64) if name == "avoid_every_stock" else count  # one batch, scaled up
        seconds[name] = harness.timed(lambda job=job, run=run: job.run(range(run)))[0] * count / run
    return {"seconds": seconds["none"]} | {name: x / seconds["none"] for name, x in seconds.items()}


def tuning(count: int) -> dict[str, Any]:
    import numpy as np
    from scipy import optimize

    import lsjax
    from lsjax._model.runs import Noise
    from lsjax._support.mistakes import InputProblems
    from lsjax._whatif.optimise.tuning import Trial, TuningJob
    from lsjax._whatif.studies.ensemble import Ensemble, Replicates
    from lsjax._whatif.studies.levers import find_levers
    from lsjax._whatif.studies.study import Scope, Study
    from lsjax._whatif.studies.vary import read_vary

    scope = Scope.build(lsjax.load_model(one_stock())._spec, years=(2005, 2054))
    requests = read_vary({f"quotas.ling.{key}": x for key, x in RANGES.items()}, InputProblems())
    levers = find_levers(scope.spec, requests, InputProblems())
    study = Study.build(scope, levers, ["catch", "b_over_bmsy.ling"])
    drawn = Replicates(
        scope.spec, Ensemble(1, {}, {}, []), Noise(biomass=0.25, rules=True), 2005, 0
    )
    trial = Trial(study, drawn, range(count), 0.3)
    first = np.array([lever.present for lever in levers]).clip(*np.transpose([*RANGES.values()]))
    job = TuningJob(trial, RISK, first, 0)
    compiling = harness.timed(lambda: [trial.means(first, slopes=x) for x in (False, True)])[0]

    def cost(point: np.ndarray) -> float:
        value, *chances = trial.means(point)
        return -value if max(chances) <= RISK + 1e-12 else max(chances)

    def judged(seconds: float, point: Any) -> dict[str, float]:
        own, fresh = (
            x.means(point) for x in (trial, Trial(study, drawn, range(count, 21 * count), 0.3))
        )
        found = {
            "catch": own[0],
            "risk": own[1:].max(),
            "fresh_catch": fresh[0],
            "fresh_risk": fresh[1:].max(),
        }
        return {"seconds": seconds, **found}

    seconds, rows = harness.timed(lambda: job.run(range(1)))
    figures = {
        "compile_seconds": compiling,
        "one_start": judged(seconds, rows[study.names].to_numpy()[0]),
    }
    seconds, rows = harness.timed(lambda: job.run(range(8)))
    best = rows.sort_values(["shortfall", "value"], ascending=[True, False])[
        study.names
    ].to_numpy()[0]
    figures["eight_starts"] = judged(seconds, best)
    for name, tolerance in (("evolution", 0.01), ("evolution_to_a_thousandth", 0.001)):
        given = {"tol": tolerance, "rng": 0, "polish": False}
        seconds, found = harness.timed(
            lambda x=given: optimize.differential_evolution(cost, [*RANGES.values()], **x)
        )
        figures[name] = judged(seconds, found.x) | {"evaluations": found.nfev}
    return figures


def memory(count: int) -> dict[str, Any]:
    import lsjax

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lsjax.load_model(one_stock()).save(folder / "model.toml")
        words = [
            "scenarios",
            folder / "model.toml",
            "--until",
            2054,
            "--biomass-noise",
            0.15,
            "--workers",
            1,
        ]
        return {
            str(own): harness.measured(
                [*words, "--replicates", own, "--out", folder / str(own)], folder / f"cache{own}"
            )
            for own in (count, 10 * count)
        }


def main() -> None:
    parts = {"grande_cote": (grande_cote, 1000), "tuning": (tuning, 500), "memory": (memory, 1000)}
    parser = harness.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    harness.pin()
    share = 10 if arguments.quick else 1
    harness.show({x: parts[x][0](parts[x][1] // share) for x in arguments.only}, arguments.json)


if __name__ == "__main__":
    main()
