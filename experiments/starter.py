"""Fit the starter models of two Pacific purse-seine tables, with no flag and no edit.

python experiments/starter.py --data FOLDER --out DIR
"""

import argparse
import json
from pathlib import Path
from typing import Any

import lsjax

TABLES = {"monthly": "monthly_region_settype.csv", "quarterly": "quarterly_flag_settype.csv"}


def init_then_fit(table: Path, out: Path, quick: bool) -> dict[str, Any]:
    starter = lsjax.init(table)
    starter.model.save(out.with_suffix(".toml"))
    search: dict[str, Any] = {"starts": 1, "batch_size": 1, "max_evaluations": 20} if quick else {}
    fit = lsjax.fit(starter.model, out=None if quick else out, **search)
    scores = fit.series.set_index("series")["score"]
    is_effort = scores.index.str.endswith(".effort")
    return {
        "strata": starter.strata,
        "series": len(scores),
        "free_parameters": starter.free_parameters,
        "starts": fit.summary["starts"]["finished"],
        "mean_series_score": scores.mean(),
        "mean_effort_score": scores[is_effort].mean(),
        "mean_cpue_score": scores[~is_effort].mean(),
        "worst_series_score": scores.max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--quick", action="store_true", help="a short search on the first table")
    arguments = parser.parse_args()

    result = {
        name: init_then_fit(arguments.data / TABLES[name], arguments.out / name, arguments.quick)
        for name in (["monthly"] if arguments.quick else TABLES)
    }
    (arguments.out / "result.json").write_text(json.dumps(result, indent=2) + "\n")
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main()
