"""The criterion and its gradient, per start: lsjax against TMB and plain NumPy, on one core.

lsjax's time is that of the search's own program, so it includes the optimiser's update.
The two take turns, and the speedup is the median of the turns'.
TMB needs: apt-get install r-cran-tmb r-cran-rcppeigen r-cran-jsonlite r-base-dev
"""

import os

import harness


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--batch-size", type=int, help="default: that of `lsjax fit`")
    arguments = parser.parse_args()
    harness.pin()
    os.environ["LSJAX_CACHE"] = "off"

    import numpy as np
    import numpy_baseline
    import peer
    import workload

    import lsjax
    from lsjax._fitting.lanes import default_lanes

    model, data = workload.model(), workload.observations()
    problem, rounds = workload.problem(model, data), 1 if arguments.quick else 25
    lanes = arguments.batch_size or default_lanes(problem.spec.layout, len(problem.names))
    truth = lsjax.score(model, data).criterion
    given = (numpy_baseline.tabulate(model), *numpy_baseline.observed_by_step(problem))
    figures = {
        "parameters": len(problem.names),
        "batch_size": lanes,
        "criterion": truth,
        "numpy_difference": harness.require_agreement(
            "NumPy", truth, numpy_baseline.criterion(*given)
        ),
        "numpy_criterion_only_ms": 1e3
        * harness.median_seconds(lambda: numpy_baseline.criterion(*given), rounds),
    }
    search_round, times, tmb = workload.search_round(problem, lanes), [], None
    first, evaluations = harness.timed(search_round)

    def turn() -> None:
        times.append(harness.timed(search_round)[0])

    if not arguments.quick and peer.installed():
        points = problem.space.scaled(problem.space.draw(0, range(32)))
        tmb = peer.run(problem, points, rounds, np.zeros(0), turn)
    else:
        for _ in range(rounds):
            turn()
    seconds = np.median(times)
    figures |= {"lsjax_ms": 1e3 * seconds / evaluations, "lsjax_compile_seconds": first - seconds}
    if tmb is None:
        figures |= {"speedup_vs_tmb": None, "tmb": f"not run. It needs: {peer.INSTALL}"}
    else:
        figures |= {
            "tmb_ms": 1e3 * np.median(tmb["gradient_seconds"]),
            "tmb_compile_seconds": tmb["compile_seconds"],
            "tmb_difference": tmb["criterion_difference"],
            "tmb_gradient_difference": tmb["gradient_difference"],
            "speedup_vs_tmb": np.median(np.divide(tmb["gradient_seconds"], times)) * evaluations,
            "tmb": tmb["version"],
        }
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
