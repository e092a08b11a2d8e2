"""No two units are added up, and no catch is made from a rate of another unit."""

import numpy as np
import pandas as pd

from lsjax._starter.roles.plan import AmountColumn, FilePlan
from lsjax._starter.roles.request import SeveralReadings
from lsjax._starter.roles.rows import plain_label
from lsjax._starter.roles.synonyms import meaning, terms_of
from lsjax._starter.tidy.fates import is_kept
from lsjax._support.mistakes import input_error, listed
from lsjax._tables.agreement import disagreement
from lsjax._tables.cells import MISSING


def require_one_unit(entries: pd.DataFrame) -> None:
    """For the effort of each stratum, the catch of each stock, and each index."""
    is_stated = is_kept(entries) & (entries["unit"] != "") & entries["value"].notna()
    if not is_stated.any():
        return
    keys, found = ["quantity", "stratum", "stock", "unit"], dict[str, dict[str, str]]()
    stated = entries.loc[is_stated, [*keys, "file", "row", "column"]].drop_duplicates(keys)
    for x in stated.itertuples():
        of = {"effort": f"effort of {x.stratum}", "cpue": f"cpue of {x.stratum}_{x.stock}"}
        units = found.setdefault(of.get(x.quantity, f"catch of {x.stock}"), {})
        units.setdefault(x.unit, f"{x.unit} in {x.file}, row {x.row}, column '{x.column}'")
    for series, units in found.items():
        if len(units) > 1:
            cause = f"two units of {series} would be in one series: {listed(units.values())}"
            advice = "Convert them to one unit, or keep one with --where or --ignore."
            raise input_error(cause, "", advice)


def units_of(plan: FilePlan, amount: AmountColumn) -> pd.Categorical:
    """For each row: from a column of units, the amount's name, or the row under that name."""
    quantity = "catch" if amount.quantity == "discards" else amount.quantity
    columns = [x for x in plan.listed_as("unit") if plan.kinds[x] == "text"]
    labels = plan.table.labels([x for x in columns if _quantity_of(plan, x) == quantity][:1])
    stated = meaning(amount.column).unit or _unit(plan.table.units.get(amount.column, ""))
    # A catch that is made from a rate in kg per day is in kg.
    stated = stated.partition("per")[0].strip() if quantity == "catch" else stated
    stated *= quantity in ("effort", "catch", "cpue")
    return pd.Categorical([_unit(label) or stated for label in labels.categories])[labels.codes]


def _unit(text: str) -> str:
    return "" if text.lower() in MISSING else meaning(text).unit or plain_label(text.strip("()[]"))


def _quantity_of(plan: FilePlan, units: str) -> str:
    """`effort_unit` says so. A bare `unit` is that of the file's catch, or else of what it has."""
    roles = [meaning(term).role.replace("index", "cpue") for term in terms_of(units)]
    held = [own for own in ("catch", "effort", "cpue") if plan.holding(own)]
    if "code" in plan.single or ("value" in roles or "statistic" in roles):
        return ""
    labels = plan.table.cells[units].drop_duplicates().astype(str)
    if "effort" in held and all(meaning(x).role == "effort" for x in labels if _unit(x)):
        return "effort"
    return next((role for role in roles if role in held), held[0])


def require_agreement(plan: FilePlan, is_live: np.ndarray) -> None:
    """Beside a catch and an effort, a CPUE that is not their ratio has a unit of its own."""
    table = plan.table
    for rate in (x for x in plan.holding("cpue") if not x.stratum):
        catches = [x for x in plan.holding("catch") if rate.stock in (None, x.stock)]
        amounts = {x.quantity: x for x in (rate, *catches, *plan.holding("effort"))}
        if len(amounts) == 3:
            rows = pd.DataFrame({key: x.values(table, is_live) for key, x in amounts.items()})
            series = pd.Series(table.text(plan.stock) if plan.stock else "the stock", rows.index)
            if found := disagreement(rows[is_live], series[is_live]):
                cause = found[0].partition(" Biomass")[0]
                readings = ({"ignore": [amounts[x].column]} for x in ("cpue", "effort"))
                raise SeveralReadings(table.name, cause, *readings, place=f"column '{rate.column}'")
