"""Schnute's eight forms on a synthetic age-structured stock, then on the classic series."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lsjax

FORMS = ("111", "114", "131", "134", "211", "214", "231", "234")
MORTALITY, CATCHABILITY, GROWTH, WEIGHT, WEIGHT_BEFORE = 0.4, 5e-4, 0.6, 2.0, 0.8
RECRUITS, PRODUCTIVITY, CROWDING, SHAPE = 5000.0, 4.0, 2e-4, -0.25
STEADY_EFFORT = 1000.0
AGES = 120


def synthetic_stock(
    form: str, years: int = 30, noise: float = 0.0, seed: int = 0, recruitment_age: int = 2
) -> pd.DataFrame:
    """Follows the number of fish of each age. `noise` varies the number of recruits."""
    random = np.random.default_rng(seed)
    effort = STEADY_EFFORT * np.exp(random.normal(0, 0.6 * (form[0] == "1"), years))
    weights = [WEIGHT_BEFORE if form[1] == "1" else WEIGHT, WEIGHT]
    for _ in range(AGES - 1):
        weights.append(weights[-1] + GROWTH * (weights[-1] - weights[-2]))
    # Far from equilibrium: under constant mortality, only the way back shows the parameters.
    numbers = np.zeros(AGES)
    numbers[0] = 200 if form[2] == "1" else 8 * RECRUITS
    spawners, catch = [300.0] * recruitment_age, []
    for escaped in np.exp(-CATCHABILITY * effort):
        catch.append((1 - escaped) * numbers @ weights[1:])
        spawners.append(escaped * numbers @ weights[1:])
        parents = spawners[-recruitment_age]
        curve = PRODUCTIVITY * parents * (1 - CROWDING * SHAPE * parents) ** (1 / SHAPE)
        recruits = (curve if form[2] == "1" else RECRUITS) * (1 + noise * random.normal())
        numbers = np.append(recruits, numbers[:-1] * escaped * np.exp(-MORTALITY))
    return pd.DataFrame({"year": 1990 + np.arange(years), "catch": catch, "effort": effort})


def truth(form: str) -> dict[str, float]:
    """The identifiable products of Amar and Guennoun's table 4."""
    escaped = np.exp(-CATCHABILITY * STEADY_EFFORT)
    survival, by_stock = escaped * np.exp(-MORTALITY), form[2] == "1"
    recruits, crowding = (PRODUCTIVITY if by_stock else RECRUITS), CROWDING
    values = {"natural_mortality": MORTALITY, "catchability": CATCHABILITY}
    if form[0] == "2":
        values = {"survival": survival}
        recruits *= escaped if by_stock else 1 - escaped
        crowding *= escaped / (1 - escaped)
    values["recruitment"] = recruits * WEIGHT
    if form[1] == "1":
        values |= {"growth": GROWTH, "prerecruitment": recruits * WEIGHT_BEFORE}
    if form == "214":
        values["recruitment"] -= GROWTH * survival * values.pop("prerecruitment")
    if by_stock:
        values |= {"density_dependence": crowding, "recruitment_shape": SHAPE}
    return values


def recovery(form: str, error: str, recruitment_age: int = 2) -> dict[str, Any]:
    stock = synthetic_stock(form, recruitment_age=recruitment_age)
    result = lsjax.schnute(stock, forms=form, error=error, recruitment_age=recruitment_age)
    found, true = result.estimates.set_index("parameter")["estimate"], pd.Series(truth(form))
    miss = float((found / true - 1).abs().max(skipna=False))
    return {"form": form, "error": error, "relative_error": miss, "estimates": found.to_dict()}


def classic(path: Path, out: Path) -> dict[str, Any]:
    return lsjax.schnute(path, out=out / path.stem).to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--data", type=Path, help="the folder of the classic series")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    errors = ["additive"] if options.quick else ["additive", "multiplicative"]
    noisy, forms = synthetic_stock("134", noise=0.1), FORMS[3::4] if options.quick else None
    found = {
        "recovery": [recovery(form, error) for form in FORMS for error in errors],
        "synthetic": lsjax.schnute(noisy, forms=forms, out=options.out / "synthetic").to_dict(),
    }
    for path in sorted(options.data.glob("*.csv")) if options.data else ():
        found[path.stem] = classic(path, options.out)
    text = json.dumps(found, indent=2)
    (options.out / "result.json").write_text(text + "\n")
    print(text)


if __name__ == "__main__":
    main()
