"""The `[data]` section of a model file: how a user's own columns map to observations."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A section of a TOML file. Unknown keys and values of the wrong type are mistakes."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class TimedTable(Section):
    """How to read a file, and which of its columns say when. None means detect."""

    year: str | None = None
    period: str | None = None
    date: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class IndexColumns(Section):
    """An index that has a column to itself."""

    cpue: str
    se: str | None = None
    cv: str | None = None
    variance: str | None = None
    time_of_year: str | None = None
    stock: str | None = None
    """The model's name for it, in a table with one column per stock."""


class DataMapping(TimedTable):
    file: str | None = None
    """The table to use when none is given, relative to the model file."""
    stratum: str | list[str] | None = None
    """One column, or several whose values are joined by "_"."""
    stock: str | None = None
    effort: str | None = None
    catch: str | None = None
    cpue: str | None = None
    se: str | None = None
    """The standard error of each cpue's logarithm."""
    cv: str | None = None
    variance: str | None = None
    """Of each cpue, in its own unit."""
    time_of_year: str | None = None
    """When an index was taken, as a decimal year or a share of one. Only `init` reads it."""
    indices: dict[str, IndexColumns] = {}
    """By stratum."""
    fleet: str | list[str] | None = None
    """Where a fleet has effort, a stratum of its strategy that has no row then has none."""
    discards: str | None = None
    """They are added to the catch."""
    value: str | None = None
    price: str | None = None
    """Of the catch without its discards. `init` draws prices from one of the two."""
    stocks: dict[str, str] = {}
    """For a table with one column per stock: the column of each of the model's stocks."""
    values: Literal["catch", "cpue"] = "catch"
    """What the columns of a table with one column per stock hold."""
    rename: dict[str, str] = {}
    """The model's name for a stratum or stock that the table calls otherwise."""
    pool: dict[str, list[str]] = {}
    """Strata of the model, each with those of the table that are summed into it."""
    ignore: list[str] = []
    """Strata and stocks of the table to leave out, where `*` is a wildcard, and columns."""
