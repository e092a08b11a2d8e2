"""The objects in a file that R saved, parsed by `rdata` within the limits on size.

The parser only describes what it finds: a function or a promise in the file is never evaluated.
"""

import io
import re
import struct
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType, parse_data
from rdata.parser._xdr import ParserXDR

from lsjax._tables import limits

_CHARACTERS = RObjectType.CHAR.value
_PAIR, _RAW, _BASE_NAMESPACE, _PACKAGE, _UNBOUND = 2, 24, 250, 248, 252
_OF_BYTE_CODE = (_PAIR, 6, 21, 239, 240, 243, 244)
"""Types in R's serialize.c."""
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_NOTHING = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
_HEAD = struct.Struct(">ii")


class _Budget:
    """Counts the cells of all vectors, before any is laid out."""

    def __init__(self, name: str) -> None:
        self.name, self.cells = name, 0

    def spend(self, length: int) -> int:
        if length < 0:
            raise ValueError("a vector has no valid length")
        self.cells += length
        limits.require_shape(self.name, length, 1)
        limits.require_cells(self.name, self.cells)
        return length

    def constructors(self) -> dict[bytes, Any]:
        """R stores 1:n in a few bytes whatever n, and may put off turning numbers into text."""

        def sequence(expand: Callable[[RObject], Any], state: RObject) -> Any:
            count, first, step = state.value
            # rdata 1.1 drops the last two values of a sequence that descends.
            kind, none = expand(replace(state, value=np.array([0, first, 1])))
            return kind, (first + step * np.arange(self.spend(int(count)))).astype(none.dtype)

        def wrapped(state: RObject) -> Any:
            self.spend(len(state.value[0].value))
            return DEFAULT_ALTREP_MAP[b"wrap_real"](state)

        return {
            key: partial(sequence, expand) if key.startswith(b"compact") else wrapped
            for key, expand in DEFAULT_ALTREP_MAP.items()
        }


class _SharingParser(ParserXDR):
    """Makes one object for each distinct text of a vector, where `rdata` makes one for each cell.

    On a table of names that repeat, this takes a tenth of the time. No public part of `rdata` can
    do that, or count a vector before laying it out, so `pyproject.toml` holds its minor version.
    """

    def __init__(self, content: bytes, start: int, budget: _Budget) -> None:
        constructors = budget.constructors()
        super().__init__(memoryview(b""), expand_altrep=True, altrep_constructor_dict=constructors)
        self.content, self.budget, self.file = content, budget, io.BytesIO(content)
        self.file.seek(start)

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> RObject:
        """Passes over the kinds that `rdata` does not know, which no data frame needs."""
        reference_list = [] if reference_list is None else reference_list
        kind = self.content[self.file.tell() + 3]
        # Any other object inside byte code is written as usual, which rdata 1.1 overlooks.
        if info_int not in _OF_BYTE_CODE:
            info_int = bytecode_rep_list = None
        if info_int is None and kind == _PAIR:
            return self._pairs(reference_list, bytecode_rep_list)
        if info_int is not None or kind not in (_RAW, _UNBOUND, _BASE_NAMESPACE, _PACKAGE):
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)
        flags = self.parse_int()
        if kind == _RAW:
            self.file.seek(max(self.parse_int(), 0), io.SEEK_CUR)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(reference_list, bytecode_rep_list)
        elif kind == _PACKAGE:
            self.parse_int()
            self._parse_vector_value(reference_list, bytecode_rep_list)
            reference_list.append(_NOTHING)
        return _NOTHING

    def _pairs(self, *references: Any) -> RObject:
        """In a loop, since a workspace may hold more objects than Python can recurse through."""
        cells = []
        while self.content[self.file.tell() + 3] == _PAIR:
            flags = self.parse_int()
            has = (bool(flags & _HAS_ATTRIBUTES), bool(flags & _HAS_TAG), True)
            cells.append([self.parse_R_object(*references) if own else None for own in has])
        rest = self.parse_R_object(*references)
        for attributes, tag, first in reversed(cells):
            info = replace(_NOTHING.info, type=RObjectType.LIST)
            rest = RObject(info, (first, rest), attributes, tag)
        return rest

    def _parse_array(self, dtype: Any) -> Any:
        return self._parse_array_values(dtype, self.budget.spend(self.parse_int()))

    def _parse_vector_value(self, *references: Any, **named: Any) -> list[RObject]:
        length = self.budget.spend(self.parse_int())
        content, position = self.content, self.file.tell()
        items, seen = [], dict[bytes, RObject]()
        for _ in range(length):
            is_text = content[position + 3] == _CHARACTERS
            size = _HEAD.unpack_from(content, position)[1] if is_text else 0
            written = content[position : position + 8 + max(size, 0)]
            if is_text and (item := seen.get(written)) is not None:
                position += len(written)
            else:
                self.file.seek(position)
                item = seen[written] = self.parse_R_object(*references, **named)
                position = self.file.tell()
            items.append(item)
        self.file.seek(position)
        return items


def parse_r(content: bytes, name: str) -> RData:
    budget = _Budget(name)
    with warnings.catch_warnings(action="ignore"):
        if start := re.match(rb"(?:RDX[23]\n)?X\n", content):
            parser = _SharingParser(content, start.end(), budget)
            parsed = parser.parse_all()
            parser.check_complete()
            return parsed
        what = "an R file that is not in R's default format"
        limits.require_size(name, len(content), limits.MOST_UNUSUAL_R_BYTES, what)
        return parse_data(content, altrep_constructor_dict=budget.constructors())
