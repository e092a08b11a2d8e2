"""`lsjax fit` and `lsjax diagnose` of the sardinella example, from the shell to the report.

Each runs with nothing compiled, and then again. With --against, an earlier commit takes turns with
this code, in the same environment. Both have their bytecode, as when installed. Times are medians.
"""

import statistics
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import harness


def installed(commit: str | None, folder: Path) -> Path:
    harness.installed(commit, folder)
    subprocess.check_output([*harness.LSJAX, "example", "sardinella", "example"], cwd=folder)
    return folder


def once(package: Path, runs: list[str]) -> dict[str, float]:
    seconds = {}
    with tempfile.TemporaryDirectory() as name:
        for run in runs:
            out, cache = Path(name) / run, Path(name) / "compiled"
            for command in (["fit", "example/model.toml", "--out", out], ["diagnose", out]):
                seconds[f"{command[0]}_{run}"] = harness.measured(command, cache, package)[
                    "seconds"
                ]
    return seconds


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    commits = {"seconds": None} | ({"earlier": arguments.against} if arguments.against else {})
    times: dict[str, dict[str, list[float]]] = {side: defaultdict(list) for side in commits}
    with tempfile.TemporaryDirectory() as name:
        packages = {side: installed(own, Path(name) / side) for side, own in commits.items()}
        for _ in range(1 if arguments.quick else arguments.repeats):
            for side, package in packages.items():
                runs = ["cold"] if arguments.quick else ["cold", "cached"]
                for case, seconds in once(package, runs).items():
                    times[side][case].append(seconds)
    figures = {
        side: {case: statistics.median(own) for case, own in cases.items()}
        for side, cases in times.items()
    }
    if arguments.against:
        ours, earlier = figures.values()
        figures["speedup"] = {case: round(earlier[case] / ours[case], 2) for case in ours}
    harness.show(figures, arguments.json)


if __name__ == "__main__":
    main()
