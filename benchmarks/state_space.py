"""A state-space model of one stock against TMB, on one core: the estimates, and 200 refits.

The refits hold the standard deviations of process and observation error, on both sides.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import harness

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "experiments"))

YEARS, REPLICATES = 50, 200
FURTHEST = 0.5
"""In standard errors. TMB's estimates are the mode of the marginal likelihood, and lsjax's the
joint mode with the deviations, so they differ a little."""
PATHS = [
    *(f"stocks.stock.{name}" for name in ("capacity", "growth", "initial_depletion")),
    "tactics.fleet.catches.stock.catchability.product.level",
]


def synthetic_table(seed: int) -> Any:
    """The whole catch of a synthetic fishery, with the CPUE of one gear as its index."""
    import _fisheries

    gears = _fisheries.yearly(seed, years=YEARS).table.set_index("year")
    index = gears[gears["gear"] == "lines"].eval("catch / effort")
    return gears.groupby("year")[["catch"]].sum().assign(index=index).reset_index()


def by_tmb(model: Any, table: Any, replicates: Any) -> dict[str, Any]:
    import numpy as np
    import peer

    import lsjax

    priors = [model.to_dict()["fit"]["priors"][path] for path in PATHS[:3]]
    data = {"catches": table["catch"], "index": table["index"]}
    data |= {
        "prior_mean": np.log([x["mean"] for x in priors]),
        "prior_sd": [x["sd"] for x in priors],
    }
    start = {
        "theta": np.log([model.parameters[path] for path in PATHS]),
        "log_sd": np.log([0.1, 0.2]),
    }
    run = lsjax.fit(model, table, starts=1, rounds=0, max_evaluations=2)
    start["log_biomass"] = np.log(run.biomass["biomass"])
    task = {"data": data, "start": start, "replicates": replicates}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(HERE / "tmb", Path(name) / "tmb"))
        (folder / "task.json").write_text(json.dumps(task, default=lambda x: x.tolist()))
        ended = subprocess.run(
            ["Rscript", "one_stock.R"], cwd=folder, capture_output=True, text=True
        )
        if ended.returncode:
            raise SystemExit(f"TMB failed. It needs: {peer.INSTALL}\n{ended.stderr[-3000:]}")
        return json.loads((folder / "answer.json").read_text())


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the synthetic fishery")
    arguments = parser.parse_args()
    harness.pin()
    import numpy as np
    import peer

    import lsjax

    table, count = synthetic_table(arguments.seed), 40 if arguments.quick else REPLICATES
    raw = lsjax.init(table).model.to_dict()
    for section in (raw["fit"]["free"], raw["fit"]["priors"]):  # the peer's curve is Schaefer's
        del section["stocks.stock.peak"]
    del raw["stocks"]["stock"]["peak"], raw["fit"]["model_error"]
    raw["fit"]["priors"] = {k: x for k, x in raw["fit"]["priors"].items() if k in PATHS}
    model = lsjax.load_model(raw)
    first, fit = harness.timed(lambda: lsjax.fit(model, table))

    def refits() -> None:
        if lsjax.bootstrap(fit, method="parametric", replicates=count).refits["failed"]:
            raise SystemExit("Some of lsjax's refits failed.")

    figures = {
        "first_fit_seconds": first,
        "fit_seconds": harness.median_seconds(lambda: lsjax.fit(model, table), 3),
        "fit_seconds_with_one_worker": harness.median_seconds(
            lambda: lsjax.fit(model, table, workers=1), 3
        ),
        "first_refit_seconds": harness.timed(refits)[0],
        "refit_seconds": harness.median_seconds(refits, 3),
    }
    if peer.installed():
        draws, random = fit._solution.linear.errors, np.random.default_rng(0)
        tmb = figures["tmb"] = by_tmb(
            model, table, [draws.parametric(random) for _ in range(count)]
        )
        last = fit.last_year.iloc[0]
        ours = np.log([*(fit.parameters[path] for path in PATHS), last["depletion"], last["msy"]])
        gaps = (ours - tmb["estimates"]) / tmb["errors"]
        figures["gaps_in_standard_errors"] = dict(
            zip([*PATHS, "depletion", "msy"], gaps, strict=True)
        )
        figures["sds"] = fit.errors.to_dict("records")
        figures["estimates_agree"] = bool(np.abs(gaps).max() < FURTHEST)
        figures["times_tmb"] = figures["fit_seconds"] / tmb["fit_seconds"]
        for name in ("refit_seconds", "refit_seconds_with_sdreport"):
            figures[name.replace("seconds", "speedup")] = tmb[name] / figures["refit_seconds"]
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
