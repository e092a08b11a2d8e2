"""The model in plain Python loops, straight from a model file's contents.

It shares no code with the package. The biomass step is a matrix exponential, not the engine's
closed form: B = u'/(a u) turns the equation into a linear one.
"""

import csv
import math
from fnmatch import fnmatchcase

import numpy as np
from scipy.integrate import quad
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
        if "yearly" in curve:
            given = {int(key): value for key, value in curve["yearly"].items()}
            value = given[max([key for key in given if key <= year] or [min(given)])]
            return value[period - 1] if isinstance(value, list) else value
        if c := curve.get("compound"):
            return (1 + c["rate"]) ** (year + (period - 0.5) / self.periods - c["since"])
        if "deviations" in curve:
            return self.deviation(curve["deviations"], year)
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

    def deviation(self, table, year):
        if str(year) in table or year < self.first:
            return table.get(str(year), 0)
        return table.get("memory", 0) * self.deviation(table, year - 1)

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
        logs = {j: x + self.value(f"tactics.{j}.appeal", date) for j, x in logs.items()}
        rest, kept = 1 - self.value(f"strategies.{name}.nesting", date), {}
        for fishes in (True, False):
            nest = [
                j for j in strategy["tactics"] if ("catches" in self.raw["tactics"][j]) == fishes
            ]
            if own := [j for j in nest if j in usable]:
                whole = np.logaddexp.reduce([logs[j] for j in own])
                before, left = (sum(old.get(j, 0) for j in x) for x in (nest, own))
                staying = left and before * (left / before) ** rest - left
                kept |= {j: mu * (old.get(j, 0) + staying * math.exp(logs[j] - whole)) for j in own}
                logs |= {j: logs[j] - whole + rest * whole for j in own}
        logit = normalised({j: math.exp(x - max(logs.values())) for j, x in logs.items()})
        return {j: kept[j] + (1 - sum(kept.values())) * logit[j] for j in usable}

    def run(self):
        """Three dictionaries, keyed by year, period and names: biomass, effort and catch."""
        raw, history, shares, out = self.raw, [], {}, ({}, {}, {})
        biomass = {
            k: stock.get("initial_biomass", self.value(f"stocks.{k}.capacity", (self.first, 1)))
            * stock.get("initial_depletion", 1)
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
                        place = f"tactics.{j}.catches.{k}"
                        price = self.value(f"{place}.price", date) * self.value(
                            f"{place}.price_factor", date, 1
                        )
                        revenue[j] += catch * price * (1 - self.value(f"{place}.discarded", date))
                        key = (*date, raw["tactics"][j].get("stratum"), k)
                        out[2][key] = out[2].get(key, 0) + catch * (
                            1 if self.is_index(j) else effort[j]
                        )
                for j, trips in effort.items():
                    key = (*date, raw["tactics"][j].get("stratum"))
                    out[1][key] = out[1].get(key, 0) + trips
                history.append(revenue)
        return out

    def is_index(self, j):
        listed = any(j in own["tactics"] for own in self.raw.get("strategies", {}).values())
        return not listed and "effort" not in self.raw["tactics"][j]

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
        stock, first = self.raw["stocks"][k], start / capacity
        half = math.exp(self.deviation(stock.get("deviations", {}), date[0]) / self.periods / 2)
        active = [(q * effort[j], alpha) for j, (q, alpha) in pairs.items() if first * half > alpha]
        known = stock.get("known_catch", {}).get(str(date[0]), [False] * self.periods)
        known = known[date[1] - 1] if isinstance(known, list) else known / self.periods
        other = self.value(f"stocks.{k}.other_catch", date) / self.periods
        active, removal = (active, other) if known is False else ([], known)
        split = any("other_catch" in own for own in self.raw["stocks"].values())
        end, mean, parts = first * half, 0, math.ceil(4 / self.periods) if split else 1
        for _ in range(parts):
            end = removed(end, removal / capacity / parts / 2)
            end, own = grown(end, rate / parts, [(f / parts, alpha) for f, alpha in active])
            end, mean = removed(end, removal / capacity / parts / 2), mean + own / parts
        end, per_trip = end * half, {}
        for j, (q, alpha) in pairs.items():
            fished = mean if self.rules["catch_biomass"] == "mean" else end
            if (time := self.raw["tactics"][j].get("time_of_year")) is not None:
                # The parabola with these ends and this mean.
                terms = np.linalg.solve(
                    [[0, 0, 1], [1, 1, 1], [1 / 3, 1 / 2, 1]], [first, end, mean]
                )
                within = time * self.periods - date[1] + 1
                fished = np.polyval(terms, within) if 0 <= within < 1 else 0
            per_trip[j] = q * capacity * max(fished - alpha, 0)
        return end * capacity, per_trip


def grown(share, rate, active):
    b, c = rate - sum(f for f, _ in active), sum(f * alpha for f, alpha in active)
    # With w = (u − 1)/a, which keeps its meaning at a = 0: w'' = b w' + a c w + c.
    system = np.array([[0, 1, 0], [rate * c, b, c], [0, 0, 0]], float)
    w, slope, _ = expm(system) @ [0, share, 1]
    return slope / (1 + rate * w), math.log1p(rate * w) / rate if rate else w


def removed(share, wanted):
    if wanted <= share / 2:
        return share - wanted
    return share / 2 - 1 / (1 / (wanted - share / 2) + 1 / (0.4 * share))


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


def deviance_criterion(raw, table):
    """From a long table by period, whose indices have a `cpue` and no effort."""
    _, efforts, catches = Reference(raw).run()
    series = {}
    for row in table.itertuples():
        key = (row.year, row.period, row.stratum)
        if np.isnan(row.effort):
            point = (row.cpue, catches[*key, row.stock], 1)
        else:
            series.setdefault((row.stratum, ""), {})[key] = (row.effort, efforts[key], 1)
            point = (row.catch / row.effort, catches[*key, row.stock] / efforts[key], row.effort)
        series.setdefault((row.stratum, row.stock), {})[key] = point
    total = 0
    for (_, stock), points in series.items():
        observed, fitted, trips = np.array(list(points.values())).T
        power = 2 if stock and observed.min() > 0 else 1.5
        weights = trips / (trips + trips.mean() / 4) if power == 2 else trips
        mean = np.average(observed, weights=weights)
        floor = mean * (1e-3 if power == 2 else 1e-2)

        def deviance(predicted, y=observed + floor, weights=weights, power=power, floor=floor):
            """By its definition, 2 ∫ (y − t)/t^power dt from the prediction to y."""
            ends = zip(y, np.broadcast_to(predicted + floor, len(y)), strict=True)
            return weights @ [quad(lambda t, y=y: 2 * (y - t) / t**power, m, y)[0] for y, m in ends]

        total += deviance(fitted) / deviance(mean)
    return total
