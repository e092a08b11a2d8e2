"""Synthetic fisheries with a known truth, in plain NumPy. They share no code with lsjax.

Stocks follow Schaefer's equation, or Pella and Tomlinson's with another n, by small explicit steps,
times exp(σ ε) once a year.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

HISTORIES = {
    "fished_down": (1.0, [0, 1], [0.1, 1.5]),
    "collapsed_and_recovered": (1.0, [0, 0.45, 0.6, 1], [0.2, 2.1, 0.5, 0.5]),
    "rebuilding": (0.2, [0, 0.3, 1], [1.5, 0.8, 0.4]),
    "already_fished": (0.5, [0, 0.35, 0.7, 1], [1.0, 1.4, 0.7, 1.1]),
}
"""The first depletion, then F/Fmsy at shares of the years."""

_FIRST_YEAR = 1980


class Fishery(NamedTuple):
    table: pd.DataFrame
    truth: pd.DataFrame
    """By stock: its last `depletion` and its `msy`."""


def yearly(
    seed: int,
    process_error: float = 0.08,
    observation_error: float = 0.15,
    years: int = 0,
    n: float = 2.0,
) -> Fishery:
    """One stock and two gears for 30 to 45 years, unless `years` says. The histories take turns,
    and so does whether the error lies in the catches or in the efforts."""
    random = np.random.default_rng([1, seed])
    share, times, pressures = list(HISTORIES.values())[seed % len(HISTORIES)]
    years, growth = years or int(random.choice([30, 35, 40, 45])), random.uniform(0.2, 0.7)
    capacity, catchability = 10 ** random.uniform(3, 6), 10 ** random.uniform(-5, -3, 2)
    time = np.linspace(0, 1, years)
    mortality = growth / 2 * np.interp(time, times, pressures) * random.uniform(0.85, 1.15)
    first_gear = np.interp(time, [0, 1], random.uniform(0.2, 0.8, 2))
    by_gear = mortality[:, None] * np.stack([first_gear, 1 - first_gear], 1)
    by_gear *= np.exp(0.1 * random.standard_normal(by_gear.shape))
    rows, shock_month = [], random.integers(24)
    for year, fishing in enumerate(by_gear):
        catch = np.zeros(2)
        for part in range(24):
            share *= np.exp(process_error * random.standard_normal() * (part == shock_month))
            catch += fishing * share * capacity / 24
            share += (
                share * (growth * n / (2 * n - 2) * (1 - share ** (n - 1)) - fishing.sum()) / 24
            )
        effort, error = (
            fishing / catchability,
            np.exp(observation_error * random.standard_normal(2)),
        )
        effort, catch = (
            (effort, catch * error) if seed // len(HISTORIES) % 2 else (effort * error, catch)
        )
        rows += zip([_FIRST_YEAR + year] * 2, ["lines", "nets"], effort, catch, strict=True)
    table = pd.DataFrame(rows, columns=["year", "gear", "effort", "catch"])
    truth = {
        "stock": ["stock"],
        "depletion": share,
        "msy": growth / 2 * capacity * n ** (1 / (1 - n)),
    }
    return Fishery(table, pd.DataFrame(truth))


def monthly(seed: int, process_error: float = 0.08, years: int = 20) -> Fishery:
    """Three stocks, and three gears that each catch all three. Two fleets move between two of the
    gears by last month's revenue, and their size follows one of the histories."""
    random = np.random.default_rng([2, seed])
    first, times, pressures = list(HISTORIES.values())[seed % len(HISTORIES)]
    growth, capacity = random.uniform(0.3, 0.8, 3), 10 ** random.uniform(4, 4.5, 3)
    price, peak = (
        capacity.mean() / capacity * random.uniform(0.8, 1.25, 3),
        random.uniform(0, 12, 3),
    )
    aim = np.eye(3) * 0.55 + 0.15  # by gear and stock
    catchability = aim * growth / 2 / 4000 * random.uniform(0.85, 1.15, (3, 3))
    share, split = np.minimum(first * random.uniform(0.9, 1.3, 3), 1), np.full(2, 0.5)
    rows = []
    for year, pressure in enumerate(np.interp(np.linspace(0, 1, years), times, pressures)):
        share = share * np.exp(process_error * random.standard_normal(3))
        trips = 500 * pressure * np.exp(0.1 * random.standard_normal(2))
        for month in range(12):
            season = np.exp(0.5 * np.cos(2 * np.pi * (month - peak) / 12))
            rate = catchability * season * share * capacity
            revenue = rate @ price / (rate @ price).mean()
            split = 0.5 * split + 0.5 / (1 + np.exp(-2 * (revenue[[0, 2]] - revenue[1])))
            effort = np.array([trips[0] * split[0], trips @ (1 - split), trips[1] * split[1]])
            catch = effort[:, None] * rate * np.exp(0.25 * random.standard_normal((3, 3)) - 0.03125)
            share = share + growth * share * (1 - share) / 12 - catch.sum(0) / capacity
            seen = effort * np.exp(0.1 * random.standard_normal(3))
            for gear, own, landed in zip(["lines", "nets", "traps"], seen, catch, strict=True):
                rows.append((_FIRST_YEAR + year, month + 1, gear, own, *landed))
    stocks = ["bream", "grouper", "mullet"]
    table = pd.DataFrame(rows, columns=["year", "month", "gear", "effort", *stocks])
    truth = {"stock": stocks, "depletion": share, "msy": growth * capacity / 4}
    return Fishery(table, pd.DataFrame(truth))
