"""One file's amounts, summed by step, stratum and stock, with the fate of each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lsjax._starter.guesses import words
from lsjax._starter.tidy import records
from lsjax._starter.tidy.clock import has_date, times_of
from lsjax._starter.tidy.plan import AmountColumn, FilePlan
from lsjax._starter.tidy.request import RATES, TidyRequest
from lsjax._starter.tidy.rows import amounts_in, codes_of, combined, firsts, labels_of, passing
from lsjax._tables import names
from lsjax._tables.fleets import sound_values
from lsjax._tables.margins import is_total
from lsjax._tables.table import Table

KEPT, FILTERED, SUBTOTAL, NO_DATE, NO_STOCK, REPEATED, NO_INDEX = range(7)
"""What becomes of an amount."""
UNKNOWN = "unknown"
_NO_STOCK = ("", "NA")


class FileSums:
    """Gathers a file's sums in `found`, and what it read in `read`, each by quantity."""

    def __init__(self, plan: FilePlan, request: TidyRequest, steps: int, notes: list[str]) -> None:
        self.plan, self.request, self.notes = plan, request, notes
        self.found: list[pd.DataFrame] = []
        self.read: dict[str, float] = {}
        table = plan.table
        # A trip that caught none of the stocks asked for was a trip all the same.
        self.wanted = passing(table, request)
        fate = np.where(passing(table, request, but=plan.stock), KEPT, FILTERED)
        dated = has_date(plan)
        if plan.trip_is_filtered is not None:
            fate[plan.trip_is_filtered] = FILTERED
        fate[(fate == KEPT) & self._subtotals()] = SUBTOTAL
        fate[(fate == KEPT) & ~dated] = NO_DATE
        self.fate, self.live = fate, fate == KEPT
        self.table = table if self.live.all() else table.take(self.live)
        self.year, self.period, own_period = times_of(plan, self.table, steps)
        self.stratum, self.strata = self._labels(self.table, plan.stratum)
        self.stock, self.stocks = self._labels(self.table, [plan.stock] if plan.stock else [])
        rows = len(self.table)
        same = pd.factorize(np.array([names.loose(x) for x in self.strata], object))[0]
        self.cell = combined([self.year, own_period, same[self.stratum]], rows)
        self.group = combined([self.year, self.period, self.stratum, self.stock], rows)

    def _subtotals(self) -> np.ndarray:
        """Rows named `Total` beside the rows that they sum."""
        plan, table = self.plan, self.plan.table
        found = np.zeros(len(table), bool)
        time = plan.time.model_dump(exclude_none=True).values()
        columns = {*plan.guess.textual, *plan.stratum, *time, plan.stock}
        for column in filter(columns.__contains__, table.columns):
            if table.cells[column].dtype.kind != "O" or names.matches(column, self.request.where):
                continue
            codes, labels = labels_of(table, column)
            totals = np.array(["tota" in label.lower() and is_total(label) for label in labels])
            own = totals[codes] & ~totals.all()
            for amount in plan.holding("effort") if column == plan.stock else ():
                own &= True if amount.rows is None else ~amount.rows  # that of all species
            if own.any():
                self.notes.append(
                    f"{table.name}: rows of totals in '{column}' left out: {own.sum():,}. With "
                    "--where on that column, they count like any other."
                )
            found |= own
        return found

    def _labels(self, table: Table, columns: list[str]) -> tuple[np.ndarray, list[str]]:
        parts = [labels_of(table, column) for column in columns]
        codes = combined((own for own, _ in parts), len(table))
        blank = UNKNOWN if columns and columns == self.plan.stratum else ""
        if blank and any("" in labels for _, labels in parts):
            self.notes.append(f"{table.name}: an empty name of a stratum is written '{UNKNOWN}'.")
        labels = ["_".join(x[own[row]] or blank for own, x in parts) for row in firsts(codes)]
        return codes, labels

    def gather(self, count_records: bool) -> None:
        """With `count_records`, effort is the number of records."""
        plan = self.plan
        effort = None
        for amount in plan.holding("effort"):
            effort = self._effort(amount)
        if count_records:
            effort = self._count()
        if plan.trip_has_effort is not None:
            effort = plan.trip_has_effort[self.live].astype(float)
        catches = plan.holding("catch")
        for amount in catches:
            self._catch(amount, values := self._values(amount), effort)
            self._beside_catch(amount, values, effort)
        for amount in plan.holding("cpue"):
            self._rate(amount, catches, effort)
        for amount in plan.holding("se", "cv"):
            self._add(amount, self._values(amount), self._fate_of_stocks())

    def _values(self, amount: AmountColumn) -> np.ndarray:
        own = np.ones(len(self.live), bool) if amount.rows is None else amount.rows
        keep = self.live & own & (self.wanted | (amount.quantity == "effort"))
        return np.where(own, amounts_in(self.plan.table, amount.column, keep, self.notes), np.nan)

    def _fate_of_stocks(self) -> np.ndarray:
        return np.where(self.wanted, self.fate, FILTERED)

    def _records(self, effort: np.ndarray, amount: AmountColumn | None) -> np.ndarray:
        if columns := self.request.given("record", self.table):
            return records.named_records(self.plan, self.table, columns, self.cell, self.notes)
        is_by_code = amount is not None and amount.rows is not None
        if not self.plan.stock or (is_by_code and len(set(self.stock[~np.isnan(effort)])) < 2):
            return np.arange(len(effort))
        return records.guessed_records(self.plan, self.table, effort, self.cell, self.notes)

    def _effort(self, amount: AmountColumn) -> np.ndarray:
        """Adds the effort. Returns that of each row's record."""
        values, fate = self._values(amount), self.fate.copy()
        own = values[self.live]
        counts, shared = records.materialised(
            self.table, amount.column, own, self._records(own, amount)
        )
        fate[self.live] = np.where(counts, KEPT, REPEATED)
        self._add(amount, values, fate)
        if (self.live & ~self.wanted & (fate == KEPT) & (values > 0)).any():
            self.notes.append(
                f"{self.table.name}: --where on '{self.plan.stock}' chooses catches. The effort "
                "of records that caught none of them still counts."
            )
        return shared if amount.rows is None else self._of_like_rows(amount.rows[self.live], own)

    def _of_like_rows(self, is_effort: np.ndarray, effort: np.ndarray) -> np.ndarray:
        """Where effort has rows of its own, that of the rows with each one's labels."""
        guess, table = self.plan.guess, self.table
        columns = self.request.given("record", table) or [
            *guess.textual,
            *filter(words.is_label, guess.numeric),
        ]
        codes = [codes_of(table, column) for column in columns]
        # A unit or a species' name sets every catch apart from every effort.
        codes = [own for own in codes if np.isin(own[~is_effort], own[is_effort]).any()]
        like = combined([self.cell, *codes], len(table))
        return np.bincount(like, np.nan_to_num(effort))[like]

    def _count(self) -> np.ndarray:
        table, fate = self.plan.table, self.fate
        columns = self.request.given("record", table)
        ones = np.zeros(len(table))
        ones[np.flatnonzero(self.live)[firsts(self._records(ones[self.live], None))]] = 1
        out = np.flatnonzero(~self.live)
        every = [*columns, *self.plan.time.model_dump(exclude_none=True).values()]
        named = combined((codes_of(table, column) for column in every), len(table))
        out = out[~np.isin(named[out], named[self.live])]
        ones[out[firsts(named[out])]] = 1
        self._add(AmountColumn("effort", ""), ones, fate)
        self.notes.append(f"{table.name}: effort is the number of records.")
        return np.ones(len(self.table))

    def _catch(self, amount: AmountColumn, values: np.ndarray, effort: np.ndarray | None) -> None:
        fate = self._fate_of_stocks()
        if self.plan.stock and not amount.stock:
            nameless = np.isin(self.stocks, _NO_STOCK)[self.stock]
            own = fate[self.live]
            fate[self.live] = np.where(nameless & (own == KEPT), NO_STOCK, own)
        self._add(amount, values, fate, None if effort is None else ~(effort > 0))

    def _beside_catch(
        self, amount: AmountColumn, catch: np.ndarray, effort: np.ndarray | None
    ) -> None:
        """Its discards and its value."""
        found, table = self.plan.guess.found, self.plan.table
        if column := found.get("discards"):
            own = replace(amount, quantity="discards", column=column)
            self._catch(own, self._values(own), effort)
        if column := found.get("value") or found.get("price"):
            keep = self.live & self.wanted
            values = np.full(len(table), np.nan)
            values[keep] = table.take(keep).numbers(column) * (
                1 if "value" in found else catch[keep]
            )
            values = sound_values(table, column, values, catch, self.notes)
            self._catch(replace(amount, quantity="value"), values, effort)
            self._catch(replace(amount, quantity="valued_catch"), catch + 0 * values, effort)

    def _rate(
        self, amount: AmountColumn, catches: list[AmountColumn], effort: np.ndarray | None
    ) -> None:
        """Beside an effort, a rate is a catch or says nothing new. Alone, it is an index."""
        values = self._values(amount)
        has_effort = np.zeros(len(values), bool)
        has_effort[self.live] = False if effort is None else ~np.isnan(effort)
        if effort is not None and (has_effort & ~np.isnan(values)).any():
            lacking = np.all([np.isnan(self._values(catch)) for catch in catches], axis=0)
            product = np.full(len(values), np.nan)
            product[self.live] = values[self.live] * effort
            self._catch(
                replace(amount, quantity="catch"), np.where(lacking, product, np.nan), effort
            )
            self.notes.append(
                f"{self.table.name}: beside an effort, '{amount.column}' only gives the catches "
                "that are missing, as its product with the effort."
            )
        rest = np.where(has_effort, np.nan, values)
        if effort is None or (self.live & ~np.isnan(rest)).any():
            self._add(amount, rest, self._fate_of_stocks())

    def _add(
        self,
        amount: AmountColumn,
        values: np.ndarray,
        fate: np.ndarray,
        bare: np.ndarray | None = None,
    ) -> None:
        """`bare` marks, among the live rows, those whose own record has no effort."""
        quantity = amount.quantity
        # Indices are counted, not summed.
        sizes = np.where(np.isnan(values), np.nan, 1.0) if quantity in RATES else values
        self.read[quantity] = self.read.get(quantity, 0.0) + float(np.nansum(sizes))
        totals = np.bincount(fate, np.nan_to_num(sizes))
        left_out = pd.DataFrame({"fate": np.arange(len(totals)), "size": totals})[KEPT + 1 :]
        kept = fate[self.live] == KEPT
        if amount.rows is not None:
            kept &= amount.rows[self.live]
        bare = np.zeros(len(kept), bool) if bare is None else bare
        rows = np.flatnonzero(kept)
        group = combined([self.group[rows], bare[rows]], len(rows))
        first = rows[firsts(group)]
        sums = pd.Series(values[self.live][rows]).groupby(group).agg(["sum", "count", "size"])
        strata = np.array(self.strata, object)[self.stratum[first]]
        if amount.stratum:
            strata = strata + "_" + amount.stratum if self.plan.stratum else amount.stratum
        stocks = amount.stock or np.array(self.stocks, object)[self.stock[first]]
        own = {
            "fate": KEPT,
            "year": self.year[first],
            "period": self.period[first],
            "stratum": strata,
            "fleet": np.asarray(self.table.text(fleet))[first]
            if (fleet := self.plan.fleet)
            else "",
            "stock": "" if quantity == "effort" else stocks,
            "bare": bare[first],
            "value": sums["sum"].where(sums["count"] > 0).to_numpy(),
            "size": sums["sum" if sizes is values else "count"].to_numpy(float),
            "count": sums["count"].to_numpy(),
            "blanks": (sums["size"] - sums["count"]).to_numpy(),
            "row": self.table.rows[first],
            "by_period": bool(self.plan.time.period or self.plan.time.date),
        }
        about = {"quantity": quantity, "file": self.table.name, "column": amount.column}
        self.found += [pd.DataFrame(own).assign(**about), left_out.assign(**about)]
