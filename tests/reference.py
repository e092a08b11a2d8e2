"""The model in plain Python loops, straight from a model file's contents.

It shares no code with the package. The biomass step is a matrix exponential, not the engine's
closed form: B = u'/(a u) turns the equation into a linear one.
"""

import csv
import math
from fnmatch import fnmatchcase

import numpy as np
from scipy.linalg import expm


class Reference:
    def __init__(self, raw):
        self.raw, time = raw, raw["time"]
        self.periods = time["steps_per_year"]
        self.first = time["start"] - time.get("burn_in_years", 0)
        self.rules = {"choice": "logit", "catch_biomass": "mean", **raw.get("rules", {})}

    def series(self, curve, year, period):
        with open(curve["series"]) as stream:  # noqa: PTH123
            rows = list(csv.DictReader(stream))
        values = {(int(r["year"]), int(r["period"])): float(r[curve["column"]]) for r in rows}
        lags = dict(enumerate(curve["lags"])) if "lags" in curve else {curve.get("lag", 0): 1}
        unit, total = self.periods if curve.get("lag_unit") == "year" else 1, 0
        for lag, weight in lags.items():
            back, within = divmod(period - 1 - lag * unit, self.periods)
            total += weight * values[max((year + back, within + 1), min(values))]
        return total / sum(lags.values())

    def curve(self, curve, year, period):
        if isinstance(curve, list):
            return curve[period - 1]
        if not isinstance(curve, dict):
            return curve
        value = self.unlinked(curve, year, period)
        link = curve.get("link", "identity")
        if link == "identity":
            return value
        return math.exp(value) if link == "log" else 1 / (1 + math.exp(-value))

    def unlinked(self, curve, year, period):
        if "seasonal" in curve:
            c, angle = curve["seasonal"], 2 * math.pi * period / self.periods
            waves = [
                c[2 * h - 1] * math.cos(h * angle) + c[2 * h] * math.sin(h * angle)
                for h in range(1, len(c) // 2 + 1)
            ]
            return c[0] + sum(waves)
        if "logistic" in curve:
            c = curve["logistic"]
            t = year + (period - 0.5) / self.periods - c["midpoint"]
            power = c["rate"] * t + c.get("square", 0) * t**2 + c.get("cubic", 0) * t**3
            return c["before"] + (c["after"] - c["before"]) * (1 + math.tanh(power / 2)) / 2
        for form, combine in (("sum", sum), ("product", math.prod)):
            if form in curve:
                parts = curve[form].values() if isinstance(curve[form], dict) else curve[form]
                return combine(self.curve(part, year, period) for part in parts)
        v = self.series(curve, year, period)
        if c := curve.get("linear"):
            return c.get("intercept", 0) + c["slope"] * v
        if c := curve.get("power"):
            return c.get("intercept", 0) + c.get("factor", 1) * v ** c["exponent"]
        if c := curve.get("exponential"):
            return c.get("factor", 1) * math.exp(c["rate"] * v)
        if c := curve.get("dome"):
            return c["peak"] * (1 - ((v - c["optimum"]) / c["width"]) ** 2)
        return v

    def value(self, path, date, default=0.0):
        node, paths = self.raw, [path]
        for part in path.split("."):
            node = node.get(part) if node is not None else None
        if node is None and ".catches." in path and path.endswith("price"):
            paths.append(f"stocks.{path.split('.')[3]}.price")
            node = self.raw["stocks"][path.split(".")[3]].get("price")
        value = default if node is None else self.curve(node, *date)
        for event in self.raw.get("events", {}).values():
            first, last = event.get("from", -1e9), event.get("until", 1e9)
            first = tuple(first) if isinstance(first, list) else (first, 1)
            last = tuple(last) if isinstance(last, list) else (last, self.periods)
            named = any(
                fnmatchcase(own, event["target"]) and own.count(".") == event["target"].count(".")
                for own in paths
            )
            if named and first <= date <= last and date[1] in event.get("periods", [date[1]]):
                value = event.get("set", value) * event.get("multiply", 1) + event.get("add", 0)
        return value

    def shares(self, name, date, old, history):
        strategy = self.raw["strategies"][name]
        usable = [j for j in strategy["tactics"] if self.value(f"tactics.{j}.open", date, 1)]
        rho, mu = (self.value(f"strategies.{name}.{x}", date) for x in ("sensitivity", "inertia"))
        if not usable:
            return {}
        if not history:
            given = strategy.get("initial_shares", dict.fromkeys(usable, 1))
            return normalised({j: given.get(j, 0) for j in usable})
        latest = history[-1]
        if self.rules["choice"] == "linear":
            expected = {j: (latest[j] + history[-min(2, len(history))][j]) / 2 for j in usable}
            mean = np.mean(list(expected.values()))
            moved = {j: old.get(j, 0) + rho * (expected[j] - mean) / abs(mean) for j in usable}
            return normalised({j: min(max(x, 0), 1) for j, x in moved.items()})
        older = history[-self.periods] if len(history) >= self.periods else latest
        if self.rules["choice"] == "logit":
            logs = {j: rho * (latest[j] + older[j]) / 2 for j in usable}
        else:
            logs = {j: np.logaddexp(rho * latest[j], rho * older[j]) for j in usable}
        logit = normalised({j: math.exp(x - max(logs.values())) for j, x in logs.items()})
        kept = {j: mu * old.get(j, 0) for j in usable}
        return {j: kept[j] + (1 - sum(kept.values())) * logit[j] for j in usable}

    def run(self):
        """Three dictionaries, keyed by year, period and names: biomass, effort and catch."""
        raw, history, shares, out = self.raw, [], {}, ({}, {}, {})
        biomass = {
            k: stock.get("initial_biomass", self.value(f"stocks.{k}.capacity", (self.first, 1)))
            for k, stock in raw["stocks"].items()
        }
        for year in range(self.first, raw["time"]["end"] + 1):
            for period in range(1, self.periods + 1):
                date = (year, period)
                for name in raw.get("strategies", {}):
                    shares[name] = self.shares(name, date, shares.get(name), history)
                effort = self.effort(date, shares)
                revenue = {j: -self.value(f"tactics.{j}.cost", date) for j in raw["tactics"]}
                for k in biomass:
                    biomass[k], per_trip = self.fish(k, date, biomass[k], effort)
                    out[0][(*date, k)] = biomass[k]
                    for j, catch in per_trip.items():
                        revenue[j] += catch * self.value(f"tactics.{j}.catches.{k}.price", date)
                        key = (*date, raw["tactics"][j].get("stratum"), k)
                        out[2][key] = out[2].get(key, 0) + catch * effort[j]
                for j, trips in effort.items():
                    key = (*date, raw["tactics"][j].get("stratum"))
                    out[1][key] = out[1].get(key, 0) + trips
                history.append(revenue)
        return out

    def effort(self, date, shares):
        effort = {
            j: self.value(f"tactics.{j}.effort", date) * self.value(f"tactics.{j}.open", date, 1)
            for j in self.raw["tactics"]
        }
        for s, own in shares.items():
            units, trips = (
                self.value(f"strategies.{s}.{x}", date) for x in ("units", "trips_per_year")
            )
            for j, share in own.items():
                effort[j] += units * trips / self.periods * share
        return effort

    def fish(self, k, date, start, effort):
        capacity = self.value(f"stocks.{k}.capacity", date)
        rate = self.value(f"stocks.{k}.growth", date) / self.periods
        pairs = {
            j: [
                self.value(f"tactics.{j}.catches.{k}.{x}", date)
                for x in ("catchability", "inaccessible")
            ]
            for j, tactic in self.raw["tactics"].items()
            if k in tactic.get("catches", {})
        }
        active = [
            (q * effort[j], alpha) for j, (q, alpha) in pairs.items() if start > alpha * capacity
        ]
        b, c = rate - sum(f for f, _ in active), sum(f * alpha for f, alpha in active)
        # With w = (u − 1)/a, which keeps its meaning at a = 0: w'' = b w' + a c w + c.
        system = np.array([[0, 1, 0], [rate * c, b, c], [0, 0, 0]], float)
        w, slope, _ = expm(system) @ [0, start / capacity, 1]
        end, mean = slope / (1 + rate * w), math.log1p(rate * w) / rate if rate else w
        fished = mean if self.rules["catch_biomass"] == "mean" else end
        per_trip = {j: q * capacity * max(fished - alpha, 0) for j, (q, alpha) in pairs.items()}
        return end * capacity, per_trip


def normalised(weights):
    total = sum(weights.values())
    return {j: x / total if total else 1 / len(weights) for j, x in weights.items()}


def criterion(raw, table, transform=np.log1p, weights=None):
    """Equation 4.6, from a long table. A row without a period covers its year."""
    _, efforts, catches = Reference(raw).run()
    series = {}
    for row in table.to_dict("records"):
        whole = np.isnan(row.get("period", np.nan))
        periods = range(1, raw["time"]["steps_per_year"] + 1) if whole else [row["period"]]
        e, k, when = row["stratum"], row["stock"], (row["year"], *periods)
        effort = sum(efforts[row["year"], p, e] for p in periods)
        catch = sum(catches[row["year"], p, e, k] for p in periods)
        if not np.isnan(row["effort"]):
            series.setdefault(f"{e}.effort", {})[when] = (row["effort"], effort)
        if row["effort"] > 0 and not np.isnan(row["catch"]):
            both = (row["catch"] / row["effort"], catch / effort if effort else 0)
            series.setdefault(f"{e}.{k}", {})[when] = transform(both)
    total = 0
    for name, points in series.items():
        observed, fitted = np.array(list(points.values())).T
        if np.ptp(observed) > 0:
            score = np.sum((fitted - observed) ** 2) / np.sum((observed - observed.mean()) ** 2)
            total += (weights or {}).get(name, 1) * score
    return total
