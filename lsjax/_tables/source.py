"""Where a table comes from, and how to read it."""

import shlex
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from lsjax._support.files import PathLike

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class TableFile:
    """A table's file with the options that settle what the file leaves ambiguous.

    Every function that takes a table takes one of these, a plain path or a DataFrame.
    An option left at None is detected from the file.
    """

    path: PathLike
    _: KW_ONLY
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None


TableSource: TypeAlias = "PathLike | TableFile | pd.DataFrame"


def how_to_set(option: str, value: str) -> str:
    """The three places where a reading option can be given, for the end of a message."""
    flag, setting = option.replace("_", "-"), f'{option}="{value}"'
    return f"--{flag} {shlex.quote(value)} (in [data] or lsjax.TableFile: {setting})"
