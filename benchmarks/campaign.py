"""Good starts per second: `lsjax.fit` without rounds against TMB and nlminb, on one core.

A start is good when it ends no higher than the criterion of the true parameters. Both sides
get the same starts, TMB the first of them. Compilation is timed apart. lsjax runs twice, between
TMB's starts. With --against, an earlier commit runs after each of those turns, in its own process.
TMB needs: apt-get install r-cran-tmb r-cran-rcppeigen r-cran-jsonlite r-base-dev
"""

import itertools
import json
import os
import statistics
import tempfile
from pathlib import Path
from typing import Any

import harness

_TURNS_APART = 13


def peer_figures(answer: Any, truth: float, ours: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    traces = [(np.array(fit["seconds"]), np.array(fit["criterion"])) for fit in answer["fits"]]

    def per_second(level: float) -> float:
        """If an oracle stopped each of TMB's starts as soon as it reached a level."""
        spent = sum(
            time[np.argmax(low <= level)] if low[-1] <= level else time[-1] for time, low in traces
        )
        return float(sum(low[-1] <= level for _, low in traces) / spent)

    ends = np.array([low[-1] for _, low in traces])
    good, seconds = (ends <= truth).sum(), sum(time[-1] for time, _ in traces)
    evaluations = sum(len(time) for time, _ in traces)
    speedup = ours["good_per_second"] / (good / seconds)
    search = (evaluations / good) / (ours["evaluations_per_start"] / ours["good_near"])
    return {
        "tmb": answer["version"],
        "tmb_difference": answer["criterion_difference"],
        "tmb_compile_seconds": answer["compile_seconds"],
        "tmb_starts": len(ends),
        "tmb_good": good / len(ends),
        "tmb_best": ends.min(),
        "tmb_median": np.median(ends),
        "tmb_evaluations_per_start": evaluations / len(ends),
        "tmb_good_per_second": good / seconds,
        "best_above_tmb": ours["best"] / ends.min() - 1,
        "speedup_vs_tmb": speedup,
        "speedup_from_search": search,
        "speedup_from_engine": speedup / search,
        "speedup_vs_tmb_stopped_when_good": ours["good_per_second"] / per_second(truth),
    }


def campaign(spread: float, starts: int, **options: Any) -> dict[str, Any]:
    import workload

    import lsjax

    model, data = workload.model(spread), workload.observations()
    truth = lsjax.score(model, data).criterion
    seconds, fit = harness.timed(lambda: lsjax.fit(model, data, starts=starts, rounds=0, **options))
    ends = fit.starts["criterion"]
    return {
        "parameters": fit.free_parameters,
        "true_criterion": truth,
        "starts": starts,
        "seconds": seconds,
        "evaluations_per_start": fit.evaluations / starts,
        "good": (ends <= truth).mean(),
        "good_per_second": (ends <= truth).sum() / seconds,
        "best": fit.criterion,
        "median": ends.median(),
    }


def pooled(runs: list[dict[str, Any]]) -> dict[str, Any]:
    seconds = statistics.mean(run["seconds"] for run in runs)
    rate = runs[0]["good"] * runs[0]["starts"] / seconds
    return runs[0] | {"seconds": seconds, "good_per_second": rate}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--starts", type=int, default=256)
    parser.add_argument("--tmb-starts", type=int, default=24)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--here", action="store_true", help="only run the near starts")
    arguments = parser.parse_args()
    harness.pin()
    os.environ["LSJAX_CACHE"] = os.environ["LSJAX_CACHE"] if arguments.here else "off"

    import peer
    import workload

    small = {"batch_size": 4, "max_evaluations": 40} if arguments.quick else {}
    count, far_count = (4, 4) if arguments.quick else (arguments.starts, 64)
    compiling = campaign(workload.NEAR, count, **small | {"max_evaluations": 2})["seconds"]
    if arguments.here:
        print(json.dumps(campaign(workload.NEAR, count, **small)))
        return

    runs, earlier, turns, answer = [], [], itertools.count(), None
    with tempfile.TemporaryDirectory() as name:
        package = arguments.against and harness.installed(arguments.against, Path(name))

        def side_by_side() -> None:
            runs.append(campaign(workload.NEAR, count, **small))
            if package:
                command = [__file__, "--here", "--starts", count, *["--quick"] * arguments.quick]
                earlier.append(harness.in_new_process(command, package / "compiled", package))

        def turn() -> None:
            if next(turns) % _TURNS_APART == _TURNS_APART // 2:
                side_by_side()

        if not arguments.quick and peer.installed():
            problem = workload.problem(workload.model(), workload.observations())
            starts = problem.space.scaled(problem.space.draw(0, range(arguments.tmb_starts)))
            answer = peer.run(problem, starts[:4], 1, starts, turn)
        if not runs:
            side_by_side()
    figures = pooled(runs) | {"compile_seconds": compiling, "far_starts": far_count}
    figures["good_near"] = figures.pop("good")
    figures["good_far"] = campaign(workload.FAR, far_count, **small)["good"]
    if earlier:
        figures["earlier"] = pooled(earlier)
        figures["speedup"] = figures["good_per_second"] / figures["earlier"]["good_per_second"]
    if not arguments.quick:
        campaign(workload.NEAR, 1, max_evaluations=2, precision="mixed")
        mixed = campaign(workload.NEAR, count, precision="mixed")
        figures["mixed_precision"] = {
            key: mixed[key] for key in ("good", "good_per_second", "best")
        }
    if answer is None:
        figures |= {"speedup_vs_tmb": None, "tmb": f"not run. It needs: {peer.INSTALL}"}
    else:
        figures |= peer_figures(answer, figures["true_criterion"], figures)
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
