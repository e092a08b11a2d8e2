"""How time and peak memory grow with steps, pairs and starts, and what compilation costs.

Each case runs in a fresh process on one core. Times are per evaluation of the search's program.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import harness


def tenfold(raw: dict[str, Any], what: str) -> dict[str, Any]:
    """Ten times the years; or ten copies of every stock, each caught as the original is."""
    if what == "steps":
        time = raw["time"]
        time["end"] += 9 * (time["end"] - time["start"] + 1 + time["burn_in_years"])
    if what == "pairs":
        tables = [raw["stocks"], *(tactic.get("catches", {}) for tactic in raw["tactics"].values())]
        for stock in raw["stocks"].values():
            stock["price"] /= 10
        for table in tables:
            table |= {f"{name}-{i}": own for name, own in table.items() for i in range(1, 10)}
        for event in raw["events"].values():
            *head, owner, quantity = event["target"].split(".")
            event["target"] = ".".join([*head, owner + "*" * (owner in raw["stocks"]), quantity])
    return raw


def without_noise(raw: Any) -> Any:
    """Without known catches, and with a constant in place of each series of deviations."""
    if not isinstance(raw, dict):
        return raw
    if "deviations" in raw and "capacity" not in raw:
        return float("link" in raw)
    return {k: without_noise(x) for k, x in raw.items() if k not in ("deviations", "known_catch")}


def program_case(what: str, lanes: int) -> dict[str, Any]:
    import jax.monitoring
    import workload

    import lsjax
    from lsjax._fitting.lanes import default_lanes

    model = lsjax.load_model(tenfold(workload.model().to_dict(), what))
    data = lsjax.simulate(model, effort_noise=0.1, cpue_noise=0.2).observations
    problem, events = workload.problem(model, data), list[str]()
    layout = problem.spec.layout
    lanes = lanes or default_lanes(layout, len(problem.names))
    search_round = workload.search_round(problem, lanes)
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
    first, evaluations = harness.timed(search_round)
    seconds = harness.median_seconds(search_round, 3)
    return {
        "steps": layout.years * layout.periods,
        "pairs": len(layout.pair_stock),
        "parameters": len(problem.names),
        "batch_size": lanes,
        "ms": 1e3 * seconds / evaluations,
        "compile_seconds": first - seconds,
        "cache_hits": sum(event.endswith("/cache_hits") for event in events),
        "cache_misses": sum(event.endswith("/cache_misses") for event in events),
    }


def fit_case(_: str, starts: int) -> dict[str, Any]:
    import workload

    import lsjax

    with tempfile.TemporaryDirectory() as out:
        lsjax.fit(workload.model(), workload.observations(), starts=starts, rounds=0, out=out)
    return {"starts": starts}


def starter(kind: str, years: int) -> tuple[Any, Any]:
    """That of a synthetic fishery, which has known catches and deviations, and its table."""
    sys.path.append(str(Path(__file__).parents[1] / "experiments"))
    import _fisheries

    import lsjax

    table = getattr(_fisheries, kind)(1, years=years).table
    return lsjax.init(table).model, table


def deviations_case(kind: str, years: int) -> dict[str, Any]:
    """An evaluation of a starter, and of the same model with no known catch and no deviation, over
    these years and ten times as many. The four take turns."""
    import workload

    import lsjax

    programs, figures = {}, dict[str, Any]()
    for length in (years, 10 * years):
        model, table = starter(kind, length)
        plain = lsjax.load_model(without_noise(model.to_dict()))
        for name, own in {f"assessed_{length}": model, f"plain_{length}": plain}.items():
            problem = workload.problem(own, table)
            programs[name] = workload.search_round(problem, 16)
            figures[name] = {"parameters": len(problem.names)}
    turns = [{name: harness.timed(own) for name, own in programs.items()} for _ in range(15)]
    for name, own in figures.items():
        own["ms"] = 1e3 * statistics.median(turn[name][0] / turn[name][1] for turn in turns[1:])
    return figures


def whole_case(kind: str, years: int) -> dict[str, Any]:
    """The default fit of a starter, after a short one that compiles its programs."""
    import lsjax

    model, table = starter(kind, years)
    compiling = harness.timed(lambda: lsjax.fit(model, table, rounds=0, max_evaluations=2))[0]
    seconds, fit = harness.timed(lambda: lsjax.fit(model, table))
    figures = {"years": years, "evaluations": fit.evaluations}
    return figures | {"compile_seconds": compiling, "fit_seconds": seconds}


CASES = {
    "program": program_case,
    "fit": fit_case,
    "deviations": deviations_case,
    "whole": whole_case,
}


def measure(kind: str, what: str, size: int, cache: str) -> dict[str, Any]:
    command = [sys.executable, __file__, "--case", kind, what, str(size)]
    environment = {**os.environ, "LSJAX_CACHE": cache}
    seconds, output = harness.timed(lambda: subprocess.check_output(command, env=environment))
    return {**json.loads(output), "process_seconds": seconds}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--case", nargs=3, help="run one case in this process")
    arguments = parser.parse_args()
    harness.pin()
    if arguments.case:
        kind, what, size = arguments.case
        figures = CASES[kind](what, int(size))
        unit = 2**20 if sys.platform == "darwin" else 2**10
        figures["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
        print(json.dumps(figures))
        return

    with tempfile.TemporaryDirectory() as folder:
        cache, lanes = str(Path(folder) / "cache"), 2 if arguments.quick else 0
        base, again = (measure("program", "base", lanes, cache) for _ in range(2))
        figures = {
            "compile_seconds_cold": base["compile_seconds"],
            "compile_seconds_second_process": again["compile_seconds"],
            "cache_hit": again["cache_hits"] > 0 and again["cache_misses"] == 0,
            "base": base,
        }
        for what in () if arguments.quick else ("steps", "pairs"):
            figures[what] = larger = measure("program", what, 0, cache)
            figures[f"time_ratio_{what}"] = larger["ms"] / base["ms"]
            figures[f"memory_ratio_{what}"] = larger["peak_mb"] / base["peak_mb"]
        if not arguments.quick:
            few, many = (measure("fit", "base", starts, "off") for starts in (64, 640))
            figures |= {"few_starts": few, "many_starts": many}
            figures["memory_ratio_starts"] = many["peak_mb"] / few["peak_mb"]
            figures["worker_peak_mb"] = many["peak_mb"]
            figures["deviations"] = measure("deviations", "monthly", 10, "off")
            figures["whole"] = [measure("whole", "yearly", years, "off") for years in (30, 300)]
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
