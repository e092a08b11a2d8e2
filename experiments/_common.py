"""What the experiments share: their arguments, their files and the bundled examples."""

import argparse
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import lsjax

Findings = tuple[dict[str, Any], Figure]


def run(
    experiment: Callable[..., Findings], description: str | None, needs_data: bool = False
) -> None:
    """Run `experiment(quick)`, print what it found, and write result.json and figure.png."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--quick", action="store_true", help="a part only, to check that it runs")
    if needs_data:
        parser.add_argument("--data", type=Path, required=True)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    found, figure = experiment(arguments.quick, *([arguments.data] if needs_data else []))
    # pandas writes NumPy's numbers as plain ones, and a missing one as null.
    result = {"quick": arguments.quick}
    for name, value in found.items():
        if isinstance(value, pd.DataFrame):
            print(f"{name}:\n{value.to_string(index=False, float_format='{:.6g}'.format)}\n")
            value = value.to_dict("records")
        else:
            print(f"{name}: {value}\n")
        result[name] = json.loads(pd.Series([value]).to_json(double_precision=15))["0"]
    (arguments.out / "result.json").write_text(json.dumps(result, indent=2) + "\n")
    figure.savefig(arguments.out / "figure.png", dpi=80)


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    """A figure of a page's width, and its axes in reading order."""
    figure = Figure(figsize=(11, 0.4 + 3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


@contextmanager
def example(name: str) -> Iterator[Path]:
    """A temporary folder that holds a bundled example."""
    with TemporaryDirectory() as folder:
        lsjax.example(name, folder)
        yield Path(folder)
