"""Good starts per second: `lsjax.fit` without rounds against TMB and nlminb, on one core.

A start is good when it ends no higher than the criterion of the true parameters. Both sides
get the same starts, TMB the first of them. Compilation is timed apart. lsjax runs twice, between
TMB's starts.
TMB needs: apt-get install r-cran-tmb r-cran-rcppeigen r-cran-jsonlite r-base-dev
"""

import itertools
import os
import statistics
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
        "speedup_vs_tmb_stopped_within_0.5_percent": ours["good_per_second"]
        * ours["within_0.5_percent"]
        / per_second(1.005 * ours["best"]),
        "speedup_vs_tmb_stopped_when_good": ours["good_per_second"] / per_second(truth),
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--starts", type=int, default=256)
    parser.add_argument("--tmb-starts", type=int, default=24)
    arguments = parser.parse_args()
    harness.pin()
    os.environ["LSJAX_CACHE"] = "off"

    import peer
    import workload

    import lsjax

    model, data = workload.model(), workload.observations()
    truth = lsjax.score(model, data).criterion
    small = {"batch_size": 4, "max_evaluations": 40} if arguments.quick else {}
    count, far_count = (4, 4) if arguments.quick else (arguments.starts, 64)

    def run(spread: float, starts: int, **options: Any) -> tuple[float, lsjax.Fit]:
        own = workload.model(spread)
        return harness.timed(
            lambda: lsjax.fit(own, data, starts=starts, rounds=0, **{**small, **options})
        )

    compiling = run(workload.NEAR, count, max_evaluations=2)[0]
    runs, turns, answer = [], itertools.count(), None

    def turn() -> None:
        if next(turns) % _TURNS_APART == _TURNS_APART // 2:
            runs.append(run(workload.NEAR, count))

    if not arguments.quick and peer.installed():
        problem = workload.problem(model, data)
        starts = problem.space.scaled(problem.space.draw(0, range(arguments.tmb_starts)))
        answer = peer.run(problem, starts[:4], 1, starts, turn)
    runs = runs or [run(workload.NEAR, count)]
    seconds, near = statistics.mean(seconds for seconds, _ in runs), runs[0][1]
    far = run(workload.FAR, far_count)[1]
    ends = near.starts["criterion"]
    figures = {
        "parameters": near.free_parameters,
        "true_criterion": truth,
        "compile_seconds": compiling,
        "starts": count,
        "seconds": seconds,
        "evaluations_per_start": near.starts["evaluations"].mean(),
        "good_near": (ends <= truth).mean(),
        "far_starts": far_count,
        "good_far": (far.starts["criterion"] <= truth).mean(),
        "good_per_second": (ends <= truth).sum() / seconds,
        "best": near.criterion,
        "median": ends.median(),
        "within_0.5_percent": (ends <= 1.005 * near.criterion).mean(),
    }
    if not arguments.quick:
        run(workload.NEAR, 1, max_evaluations=2, precision="mixed")
        seconds, mixed = run(workload.NEAR, count, precision="mixed")
        good = (mixed.starts["criterion"] <= truth).sum()
        figures["mixed_precision"] = {
            "good": good / count,
            "good_per_second": good / seconds,
            "best": mixed.criterion,
        }
    if answer is None:
        figures |= {"speedup_vs_tmb": None, "tmb": f"not run. It needs: {peer.INSTALL}"}
    else:
        figures |= peer_figures(answer, truth, figures)
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
