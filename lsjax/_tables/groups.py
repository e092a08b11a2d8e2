"""Rows in groups, each with a code from 0. On a short table pandas takes ten times as long."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def combined(keys: Iterable[np.ndarray | pd.Series], rows: int) -> np.ndarray:
    """One code for each distinct combination of the keys, numbered in the order met."""
    whole, is_numbered = np.zeros(rows, np.int64), True
    for key in keys:
        is_code = key.dtype.kind == "i" and isinstance(key, np.ndarray) and key.min(initial=0) == 0
        if not is_code or count(key) > rows:
            key = _numbered(key)
        whole = whole * count(key) + key
        if (is_numbered := count(whole) >= rows) and count(whole := _numbered(whole)) == rows:
            break
    return whole if is_numbered else _numbered(whole)


def _numbered(key: np.ndarray | pd.Series) -> np.ndarray:
    """Records mostly come trip by trip, and then need no hashing."""
    if key.dtype == np.int64 and len(key) and ((steps := np.diff(key)) >= 0).all():
        return np.append(0, np.cumsum(steps > 0))
    return pd.factorize(key, use_na_sentinel=False)[0]


def grouped(table: pd.DataFrame, columns: Iterable[str]) -> np.ndarray:
    return combined((table[column] for column in columns), len(table))


def count(codes: np.ndarray) -> int:
    return int(codes.max(initial=-1)) + 1


def firsts(codes: np.ndarray) -> np.ndarray:
    """The positions at which codes are first met."""
    return np.flatnonzero(first_in(codes) == np.arange(len(codes)))


def first_in(codes: np.ndarray, among: np.ndarray | bool = True) -> np.ndarray:
    """For each row, the position of its group's first row `among` those marked, or else its own."""
    rows, first = np.arange(len(codes)), np.full(count(codes), len(codes))
    np.minimum.at(first, codes, np.where(among, rows, len(codes)))
    return np.where(first[codes] < len(codes), first[codes], rows)


def any_in(codes: np.ndarray, marked: np.ndarray | pd.Series) -> np.ndarray:
    """For each row, whether any row of its group is marked."""
    return np.bincount(codes, marked)[codes] > 0


def largest_in(codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, the largest value of its group, or NaN if that has none."""
    most = np.full(count(codes), np.nan)
    np.fmax.at(most, codes, values)
    return most[codes]
