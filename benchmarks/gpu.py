"""What the search, a sweep and a harvest rule ask of a GPU: launches, scatters, memory and time.

With a card, times are measured. Without one, XLA compiles for an A100 and an H100, and times
are estimates from the stated assumptions. That needs JAX's CUDA plugin at JAX's own version:

    pip install jax-cuda12-plugin==VERSION jax-cuda12-pjrt==VERSION nvidia-cuda-nvcc-cu12
"""

import os
import time
from importlib import metadata
from typing import Any

import harness

STARTS = (64, 256, 1024, 4096, 16_384, 65_536)
ASSUMPTIONS = {
    "launch_microseconds": [2, 4],
    "share_of_peak_bandwidth": [1.0, 0.6],
    "least": "the longer of the launches and the memory traffic, at the first figures",
    "most": "their sum, at the second figures",
    "launches": "follow one another, and are as many for any number of lanes",
    "traffic": "grows with the lanes, gains nothing from the cache, and hides the arithmetic",
}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--batch-size", type=int, default=2048, help="the lanes compiled for")
    parser.add_argument("--card", choices=("A100", "H100"), help="default: both")
    parser.add_argument("--model", help="a model file with its data. Default: Grande Côte")
    arguments = parser.parse_args()
    harness.pin()

    from lsjax._support import nvidia

    if not nvidia.has_cuda_plugin():
        needed = __doc__.splitlines()[-1].strip().replace("VERSION", metadata.version("jax"))
        raise SystemExit(f"This needs no card, but it needs JAX's CUDA plugin:\n  {needed}")
    present = bool(nvidia.usable_gpus())
    if not present:
        os.environ |= {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "TF_CPP_MIN_LOG_LEVEL": "2"}
    os.environ["LSJAX_CACHE"] = "off"

    import cards
    import workload

    import lsjax
    from lsjax._fitting.lanes import default_lanes
    from lsjax._machines.timing import gradient_seconds

    if arguments.model:
        problem = workload.problem(lsjax.load_model(arguments.model), None)
    elif arguments.quick:
        problem = workload.problem(workload.small_model(), None)
    else:
        problem = workload.problem(workload.model(), workload.observations())
    lanes = default_lanes(problem.spec.layout, len(problem.names))
    per_start = gradient_seconds(problem, lanes) / lanes
    if present:
        with nvidia.as_worker():
            found = measured(problem, arguments.batch_size, per_start)
    else:
        names = [arguments.card] if arguments.card else cards.CARDS
        found = {
            x: estimated(problem, cards.CARDS[x], arguments.batch_size, per_start) for x in names
        }
    figures = {
        "launches_per_gradient": max(own["launches_per_gradient"] for own in found.values()),
        "colliding_scatters": max(own["colliding_scatters"] for own in found.values()),
        "batch_size": arguments.batch_size,
        "gpu_times": "measured" if present else "estimated: no GPU ran",
        **({} if present else {"assumptions": ASSUMPTIONS}),
        "cpu_core_ms_per_start": 1e3 * per_start,
        "cards": found,
    }
    harness.show(figures, arguments.json)


def compiled_figures(problem: Any, lanes: int, lower: Any) -> dict[str, Any]:
    """`lower` takes a program and its arguments. The sweep varies the first free path."""
    import kernels
    import numpy as np

    from lsjax._fitting import descent, search
    from lsjax._fitting.lanes import bytes_per_lane, program_bytes, search_arguments
    from lsjax._support.mistakes import InputProblems
    from lsjax._whatif.studies import outputs, study
    from lsjax._whatif.studies.levers import Request, find_levers

    def examined(program: Any, *given: Any) -> dict[str, Any]:
        began = time.process_time()
        lowered = lower(program, *given)
        made = lowered.compile()
        text = kernels.Program(made.as_text())
        work = text.work()
        if work["open_loops"]:
            raise SystemExit("The program has a loop of unknown length, so it cannot be counted.")
        return {
            "launches": work["launches"],
            "traffic_bytes": work["bytes"],
            # XLA may hide a scatter in a slow loop, so those that it was given count too.
            "colliding_scatters": max(text.colliding_scatters(), kernels.asked(lowered.as_text())),
            "memory_bytes": program_bytes(made),
            "compile_cpu_seconds": time.process_time() - began,
        }

    scope = study.Scope.build(problem.spec)
    number = Request(problem.paths[0])
    kinds = ["final_biomass.*", "catch.*", "effort.*", "revenue.*"]
    levers = find_levers(scope.spec, [number], InputProblems())
    swept = study.Study.build(scope, levers, outputs.present(scope.spec, kinds))
    sweep = examined(study._respond, swept.response, np.ones((1, lanes)))
    own = examined(search.advance, *search_arguments(problem, lanes))
    rules = closed_loop(problem.spec, lanes, lower)
    return {
        "launches_per_gradient": round(own["launches"] / descent.CHECK_EVERY),
        "traffic_bytes_per_start": round(own["traffic_bytes"] / descent.CHECK_EVERY / lanes),
        "colliding_scatters": sum(x["colliding_scatters"] for x in (own, sweep, rules)),
        "memory_bytes": own["memory_bytes"],
        "memory_bytes_allowed_for": lanes * bytes_per_lane(problem.spec.layout, len(problem.names)),
        "compile_cpu_seconds": own["compile_cpu_seconds"],
        "sweep": sweep,
        "closed_loop": rules,
    }


def closed_loop(spec: Any, lanes: int, lower: Any) -> dict[str, Any]:
    """Ten more years, with a rule on every stock. Fleets avoid, in loops of no fixed length."""
    import kernels
    import numpy as np

    from lsjax._model import edit
    from lsjax._model.runs import Noise
    from lsjax._whatif.scenarios import projection
    from lsjax._whatif.studies.ensemble import Ensemble, Replicates

    first, best = spec.clock.end + 1, Ensemble(1, {}, {}, [])
    quotas = {stock: {"from": first, "rule": "hockey_stick"} for stock in spec.structure.stocks}
    spec = edit.with_events(edit.without_fit(spec, first + 9), {"quotas": quotas})
    own = projection.Variant.build(spec, best, ["catch"])
    shocks = Replicates(spec, best, Noise(biomass=0.03, rules=True), first, 0).shocks(
        np.arange(lanes)
    )
    began = time.process_time()
    lowered = lower(projection._project, own.simulator, own.outputs, np.zeros((0, lanes)), shocks)
    made = kernels.Program(lowered.compile().as_text())
    return {
        "colliding_scatters": max(made.colliding_scatters(), kernels.asked(lowered.as_text())),
        "compile_cpu_seconds": time.process_time() - began,
    }


def estimated(problem: Any, card: Any, lanes: int, per_start: float) -> dict[str, Any]:
    from lsjax._engine.devices import gpu_form
    from lsjax._engine.runtime import computing
    from lsjax._machines.timing import break_even

    with computing(), gpu_form(True):
        figures = compiled_figures(problem, lanes, card.lower)

    def seconds(lanes: int) -> list[float]:
        launching = [
            1e-6 * each * figures["launches_per_gradient"]
            for each in ASSUMPTIONS["launch_microseconds"]
        ]
        moving = [
            lanes * figures["traffic_bytes_per_start"] / (share * card.bytes_per_second)
            for share in ASSUMPTIONS["share_of_peak_bandwidth"]
        ]
        return [max(launching[0], moving[0]), launching[1] + moving[1]]

    rows = [
        {**row, "estimated_gpu_seconds": [turns * x for x in seconds(row["lanes"])]}
        for row, turns in campaigns(problem, card.memory * 0.75, per_start)
    ]
    even = [break_even({n: seconds(n)[end] for n in STARTS[:2]}, per_start) for end in (0, 1)]
    return {**figures, "estimated_starts_to_beat_one_core": even, "one_gradient_of_each": rows}


def measured(problem: Any, lanes: int, per_start: float) -> dict[str, Any]:
    from lsjax._engine.devices import current_device, device_name
    from lsjax._engine.runtime import computing
    from lsjax._machines.timing import break_even, gradient_seconds

    with computing():
        name, memory = device_name(), current_device().memory_stats()["bytes_limit"]
        figures = compiled_figures(problem, lanes, lambda program, *given: program.lower(*given))
    seconds, rows = {}, []
    for row, turns in campaigns(problem, memory, per_start):
        if row["lanes"] not in seconds:
            seconds[row["lanes"]] = gradient_seconds(problem, row["lanes"])
        rows.append({**row, "gpu_seconds": turns * seconds[row["lanes"]]})
    even = break_even(seconds, per_start)
    return {name: {**figures, "starts_to_beat_one_core": even, "one_gradient_of_each": rows}}


def campaigns(problem: Any, memory: float, per_start: float) -> list[tuple[dict[str, Any], int]]:
    """For each size: the lanes that a fit would choose, and how many turns they take."""
    from lsjax._campaign.sizes import USABLE_SHARE
    from lsjax._fitting.lanes import gpu_lanes

    sizes = []
    for starts in STARTS:
        lanes = gpu_lanes(problem.spec.layout, len(problem.names), starts, USABLE_SHARE * memory)
        row = {"starts": starts, "lanes": lanes, "cpu_core_seconds": starts * per_start}
        sizes.append((row, -(-starts // lanes)))
    return sizes


if __name__ == "__main__":
    main()
