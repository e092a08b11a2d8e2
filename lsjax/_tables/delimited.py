"""CSV and its kin: text whose columns are set apart by commas, semicolons, tabs or bars."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from lsjax._support.mistakes import input_error
from lsjax._tables import header as headers
from lsjax._tables import limits
from lsjax._tables.header import Sheet, filled, is_value
from lsjax._tables.source import how_to_set
from lsjax._tables.write import FORMULA_START

_DELIMITERS = "\t;|,"  # a comma comes last, since it also turns up inside numbers
_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t]*\n', re.IGNORECASE)
_SAMPLE_CHARACTERS = 2**20
_LONGEST_LINE = 2**22
_BATCH_ROWS = 1000


def read_delimited(text: str, name: str, delimiter: str | None) -> Sheet:
    limits.require_shape(name, text.count("\n"), 1)
    if declared := _DECLARED.match(text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    delimiter = _checked(delimiter, name) if delimiter else _detect(text)
    first = list(islice(_records(text, delimiter, name), headers.SAMPLE_ROWS))
    sample = [cells for cells, _ in first]
    position = headers.find_header(sample, name)
    (header, end), first_row = first[position], position + 2
    limits.require_shape(name, text.count("\n"), len(header))
    table = _regular(body := text[end:], delimiter, len(header))
    if table is None:
        table = _irregular(body, delimiter, len(header), name, first_row)
    cells = pa.table([*map(_unguarded, table.columns)], table.column_names).to_pandas()
    labels, rows = _unguarded(pa.array(header, pa.string())).to_pylist(), np.arange(len(table))
    notes = headers.title_note(sample, position)
    return Sheet(labels, cells, rows + first_row, notes, points_are_usual=delimiter == ",")


def _checked(delimiter: str, name: str) -> str:
    delimiter = _SPELT.get(delimiter.lower(), delimiter)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        advice = "Give one character, such as ';', or the word tab or space."
        raise input_error(f"{delimiter!r} cannot separate columns", "delimiter", advice, name)
    return delimiter


def _detect(text: str) -> str:
    count = headers.SAMPLE_ROWS
    lines = text[:_SAMPLE_CHARACTERS].lstrip("\n").split("\n", count)[:count]
    scores = {delimiter: _score(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best
    return ";" if any(is_value(line) and "," in line for line in lines) else ","


def _score(lines: list[str], delimiter: str) -> tuple[int, ...]:
    """Best is a header over values, then the most values, whole quotes and even rows."""
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [row for row in reader if filled(row)]
    except csv.Error:
        return ()
    if not rows or (length := headers.usual_length(rows)) < 2:
        return ()
    values = [sum(map(is_value, filled(row))) if len(row) > 1 else 0 for row in rows]
    headed = any(
        len(row) >= length and count > 0 and headers.could_be_header(row)
        for row, count in zip(rows, values[1:], strict=False)
    )
    if not headed and len(rows[0]) == 1 and all(map(is_value, filled(lines)[1:][-2:])):
        return ()  # one column of numbers with decimal commas
    strays = sum('"' in cell for row in rows for cell in row)
    return headed, sum(values), -strays, sum(len(row) == length for row in rows)


def _records(
    text: str, delimiter: str, name: str, first_row: int = 1
) -> Iterator[tuple[list[str], int]]:
    """Each row's cells, and where in the text the row ends."""
    end, row = 0, first_row

    def lines() -> Iterator[str]:
        nonlocal end
        while end < len(text):
            start, end = end, text.find("\n", end) + 1 or len(text)
            limits.require_size(name, end - start, _LONGEST_LINE, f"row {row}")
            yield text[start:end]

    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True):
            if len(cells) > limits.MOST_COLUMNS:
                limits.require_shape(name, 1, len(cells))
            yield cells, end
            row += 1
    except csv.Error as error:
        cause = "a quotation mark is unmatched, or a cell is far too long"
        advice = 'Close the quotes, and write a quotation mark inside them as "".'
        raise input_error(cause, f"row {row}", advice, name) from error


def _regular(body: str, delimiter: str, width: int) -> pa.Table | None:
    """The quick way, for rows of one length with tidy quotes. None for any other text."""
    if delimiter == " " or ('"' in body and not _tidily_quoted(body, delimiter)):
        return None
    columns = [str(index) for index in range(width)]
    read = arrow_csv.ReadOptions(column_names=columns, use_threads=False)
    parse = arrow_csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False)
    parse.delimiter = delimiter
    convert = arrow_csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.large_string()))
    try:
        return arrow_csv.read_csv(pa.BufferReader(body.encode()), read, parse, convert)
    except pa.ArrowInvalid:
        return None


def _tidily_quoted(body: str, delimiter: str) -> bool:
    """Arrow would let an unclosed quote swallow the rows after it without a word."""
    ends = f"\\x{ord(delimiter):02x}\\n"
    cell = f'(?:"(?:[^"]|"")*"|[^"{ends}]*)'
    whole = pa.scalar(body, pa.large_string())
    return pc.match_substring_regex(whole, f"^{cell}(?:[{ends}]{cell})*$").as_py()


def _irregular(body: str, delimiter: str, width: int, name: str, first_row: int) -> pa.Table:
    """Short rows are padded. A long one would put its values under the wrong names."""
    schema = pa.schema([(str(index), pa.string()) for index in range(width)])

    def padded() -> Iterator[list[str]]:
        for row, (cells, _) in enumerate(_records(body, delimiter, name, first_row), first_row):
            if len(cells) > width and filled(cells[width:]):
                other = how_to_set("delimiter", "," if delimiter == ";" else ";")
                advice = f"Put quotes round a cell that holds {delimiter!r}, or name the right "
                advice += f"delimiter, such as {other}."
                cause = f"has {len(cells)} cells, but the header has {width}"
                raise input_error(cause, f"row {row}", advice, name)
            yield cells[:width] + [""] * (width - len(cells))

    rows, batches = padded(), []
    while batch := list(islice(rows, _BATCH_ROWS)):
        batches.append(pa.record_batch(list(zip(*batch, strict=True)), schema=schema))
    return pa.Table.from_batches(batches, schema)


def _unguarded(cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Without the apostrophe that keeps a spreadsheet from running a name as a formula."""
    if not pc.any(pc.starts_with(cells, "'")).as_py():
        return cells
    return pc.replace_substring_regex(cells, f"^'({FORMULA_START})", r"\1")
