"""How large a table may be. Each limit is checked before the memory is taken."""

from io import BytesIO
from typing import IO

from lsjax._support.mistakes import input_error

MOST_FILE_BYTES = 2**29
MOST_UNPACKED_BYTES = 2**30
MOST_UNUSUAL_R_BYTES = 2**26
MOST_ROWS = 20_000_000
MOST_COLUMNS = 10_000
MOST_CELLS = 100_000_000
MOST_WORKBOOK_CELLS = 20_000_000

_ADVICE = "Keep only the rows and columns that are needed."


def require_size(name: object, size: int, most: int, what: str = "the file") -> None:
    if size > most:
        limit = f"{most / 2**20:,.0f} MiB" if most >= 2**20 else f"{most:,} bytes"
        raise input_error(f"{what} is larger than the limit of {limit}", file=name)


def read_within(name: object, stream: IO[bytes], most: int, what: str = "the file") -> bytes:
    """A pipe or a packed file does not tell its size beforehand."""
    whole = BytesIO()
    while block := stream.read(2**24):
        require_size(name, whole.tell() + len(block), most, what)
        whole.write(block)
    return whole.getvalue()


def require_shape(name: str, rows: int, columns: int) -> None:
    _require(name, rows, MOST_ROWS, "rows")
    _require(name, columns, MOST_COLUMNS, "columns")
    require_cells(name, rows * columns)


def require_cells(name: str, cells: int) -> None:
    _require(name, cells, MOST_CELLS, "cells")


def _require(name: str, count: int, most: int, unit: str) -> None:
    if count > most:
        raise input_error(f"has {count:,} {unit}, and the limit is {most:,}", "", _ADVICE, name)
