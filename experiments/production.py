"""Fréon's (1991) four fits, each with its ranking against chance and its dynamic fit."""

import argparse
import json
from pathlib import Path
from typing import Any

import lsjax

IVORY_COAST = {"abundance": "upwelling", "exploited_ages": (0, 1), "exclude": range(1974, 1978)}
MOROCCO = {
    "model": "exponential",
    "catchability": "upwelling",
    "catch": "catch_morocco",
    "effort": "effort_morocco",
    "cpue": "cpue_morocco",
    "exploited_ages": (0, 2),
    "other_effort": "effort_spain",
    "other_lags": (1, 3),
}
SENEGAL = {
    "model": "additive",
    "abundance": "upwelling",
    "abundance_response": "linear",
    "fix": {"decline": 1e-4},
    "target": "catch",
    "block_length": 3,
}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "ivory_coast": ("ivory_coast_ghana_sardinella", {**IVORY_COAST, "catchability": "upwelling"}),
    "two_variables": (
        "ivory_coast_ghana_sardinella",
        {**IVORY_COAST, "catchability": "river_flow", "target": "catch"},
    ),
    "senegal": ("senegal_sardinella", SENEGAL),
    "morocco": ("morocco_sardine", {**MOROCCO, "other_power": 0.12}),
    "morocco_equal_power": ("morocco_sardine", MOROCCO),
}
PRINTED = {  # table 5: the parameters in lsjax's order, then R²
    "ivory_coast": [0.235, 1.107, 0.097, 3.21e-4, 0.82],
    "two_variables": [0.158, 1.866, -0.343, 0.016, 0.78],
    "senegal": [17.84, 1e-4, 3.049, -13.51, 0.94],
    "morocco": [57.41, 0.996, 2.56e-5, 0.72],
}


def refit(case: str, folder: Path, **more: Any) -> lsjax.Result:
    name, options = CASES[case]
    return lsjax.production(folder / f"{name}.csv", **{**options, **more})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    if not (folder := options.out / "published").exists():
        lsjax.example("published", folder)
    found = {}
    for case in CASES:
        whole = case in PRINTED and not options.quick
        drawn = whole or case == "ivory_coast"
        more = {"rank": drawn, "replicates": 199 if whole else 4, "dynamic": whole}
        result = refit(case, folder, **more, out=options.out / case if drawn else None)
        found[case] = {"printed": PRINTED.get(case), **result.to_dict()}
    text = json.dumps(found, indent=2)
    (options.out / "result.json").write_text(text + "\n")
    print(text)


if __name__ == "__main__":
    main()
