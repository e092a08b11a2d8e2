"""Turns a workbook on standard input into JSON on standard output. Run as a script.

calamine lays out the whole rectangle of a sheet, and aborts the process if that cannot be done.
So it runs apart from the user's process, with a memory allowance where the system has them.
"""

import contextlib
import io
import json
import sys
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def _sheets(content: bytes, wanted: str, most_cells: int) -> dict[str, Any]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    found: dict[str, Any] = {}
    for entry in book.sheets_metadata:
        named = entry.name.strip().casefold() == wanted.strip().casefold()
        visible = entry.visible == SheetVisibleEnum.Visible
        found[entry.name] = None
        if entry.typ == SheetTypeEnum.WorkSheet and (named if wanted else visible):
            sheet = book.get_sheet_by_name(entry.name)
            most_cells -= sheet.height * sheet.width
            if most_cells < 0:
                raise MemoryError
            first_row = sheet.start[0] + 1 if sheet.start else 1
            found[entry.name] = {"first_row": first_row, "cells": sheet.to_python()}
    return found


def main(allowance: str, most_cells: str, wanted: str) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(allowance), int(allowance)))
    sheets = _sheets(sys.stdin.buffer.read(), json.loads(wanted), int(most_cells))
    sys.stdout.write(json.dumps(sheets, default=str))


if __name__ == "__main__":
    main(*sys.argv[1:])
