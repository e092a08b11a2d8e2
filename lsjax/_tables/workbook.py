"""Excel and OpenDocument workbooks."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsjax._support.mistakes import input_error, suggest
from lsjax._tables import limits
from lsjax._tables.cells import as_text
from lsjax._tables.header import SAMPLE_ROWS, Sheet, filled, find_header, is_value, title_note
from lsjax._tables.source import how_to_set

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BASE_ALLOWANCE = 2**29
_ALLOWANCE_PER_BYTE = 20
_DAMAGED = "is not a workbook that can be read: it may be damaged, locked or another kind of file"
_SAVE_AGAIN = "Save the table again as xlsx or CSV, with no password."


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(content: bytes, name: str, wanted: str | None) -> Sheet:
    sheets = _load(content, name, wanted or "")
    title = _choose(sheets, name, wanted)
    grid, first_row = sheets[title]["cells"], sheets[title]["first_row"]
    limits.require_shape(name, len(grid), len(grid[0]) if grid else 0)
    sample = _sample(grid)
    position = find_header(sample, name)
    header, body = sample[position], grid[position + 1 :]
    notes = title_note([[]] * (first_row - 1) + sample, position + first_row - 1)
    if len(sheets) > 1 and not wanted:
        notes += (f"Read the sheet '{title}', the only one that holds a table.",)
    cells = pd.DataFrame(body, columns=range(len(header)), dtype=object)
    rows = np.arange(len(body)) + first_row + position + 1
    return Sheet(header, cells, rows, notes, points_are_usual=False)


def _sample(grid: list[list[Any]]) -> list[list[str]]:
    return [[as_text(cell) for cell in row] for row in grid[:SAMPLE_ROWS]]


def _unpacked_size(content: bytes, name: str) -> int:
    if not content.startswith(_ZIP):
        return len(content)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError) as error:
        raise input_error(_DAMAGED, "", _SAVE_AGAIN, name) from error


def _load(content: bytes, name: str, wanted: str) -> dict[str, Any]:
    size = _unpacked_size(content, name)
    limits.require_size(name, size, limits.MOST_UNPACKED_BYTES, "the unpacked workbook")
    script = Path(__file__).with_name("workbook_process.py")
    allowance = _BASE_ALLOWANCE + _ALLOWANCE_PER_BYTE * size
    arguments = [str(allowance), str(limits.MOST_WORKBOOK_CELLS), json.dumps(wanted)]
    command = [sys.executable, "-P", str(script), *arguments]
    run = subprocess.run(command, input=content, capture_output=True, check=False)
    if run.returncode == 0:
        return json.loads(run.stdout)
    if any(sign in run.stderr.lower() for sign in (b"memory", b"limit exceeded")):
        cause = f"its sheets are mostly empty or span over {limits.MOST_WORKBOOK_CELLS:,} cells"
        advice = "Delete stray cells far from the table, or save the sheet as CSV."
        raise input_error(f"is too large to lay out: {cause}", "", advice, name)
    reason = run.stderr.decode(errors="replace").strip().rpartition("\n")[2][-200:]
    raise input_error(f"{_DAMAGED} ({reason})", "", _SAVE_AGAIN, name)


def _choose(sheets: dict[str, Any], name: str, wanted: str | None) -> str:
    read = [title for title, sheet in sheets.items() if sheet]
    if wanted and not read:
        raise input_error(f"there is no sheet '{wanted}'", "", suggest(wanted, sheets), name)
    used = [title for title in read if sheets[title]["cells"]]
    if not used:
        raise input_error("is empty", file=name)
    tables = [title for title in used if _holds_table(sheets[title]["cells"])] or used
    if len(tables) > 1:
        advice = f"Choose one, such as {how_to_set('sheet', tables[0])}."
        raise input_error(f"several sheets hold a table ({', '.join(tables)})", "", advice, name)
    return tables[0]


def _holds_table(grid: list[list[Any]]) -> bool:
    rows = map(filled, _sample(grid))
    return any(len(cells) > 1 and any(map(is_value, cells)) for cells in rows)
