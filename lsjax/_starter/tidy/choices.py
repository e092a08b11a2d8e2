"""Where a table has several readings: the totals of each, and the command that asks for it."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lsjax._starter.guesses.readings import SeveralReadings
from lsjax._starter.tidy.request import TidyRequest, as_texts
from lsjax._starter.tidy.summed import Summed, tidied
from lsjax._support.files import PathLike
from lsjax._support.mistakes import InputError, input_error
from lsjax._tables.source import TableFile
from lsjax._tables.table import Table

_MOST_READINGS = 6
_OUT = {"tidy": "tidy.csv", "init": "model.toml"}


def only_reading(
    files: Sequence[Any], tables: list[Table], request: TidyRequest, out: PathLike | None
) -> Summed:
    try:
        return tidied(tables, request)
    except SeveralReadings as doubt:
        raise refusal(doubt, "tidy", files, tables, request, {"out": out}) from None


def refusal(
    doubt: SeveralReadings,
    verb: str,
    files: Sequence[Any],
    tables: list[Table],
    request: TidyRequest,
    others: Mapping[str, Any],
) -> InputError:
    """Each reading is tried, so that its totals are those that its command gives."""
    found = list(_tried(doubt, tables, request))
    sound = [(own, outcome) for own, outcome in found if isinstance(outcome, Summed)]
    flags = dict.fromkeys(f"--{flag}" for own in doubt.readings for flag in own)
    lines = [f"Choose with {' or '.join(flags)}."]
    for own, outcome in (sound or found)[:_MOST_READINGS]:
        lines += [f"{_described(outcome)}:", f"  {command(verb, files, own, others)}"]
    return input_error(doubt.problems[0].cause, "", "\n".join(lines), doubt.problems[0].file)


def _tried(
    doubt: SeveralReadings, tables: list[Table], request: TidyRequest
) -> Iterator[tuple[TidyRequest, Summed | InputError]]:
    for flags in doubt.readings[:_MOST_READINGS]:
        own = request.reading(flags)
        try:
            yield own, tidied(tables, own)
        except InputError as error:
            yield own, error


def _described(outcome: Summed | InputError) -> str:
    if isinstance(outcome, InputError):
        return f"One that needs more to be said ({outcome.problems[0].cause})"
    written = outcome.account.set_index("part").loc["written"]
    parts = (f"{str(name).replace('_', ' ')} {value:,.10g}" for name, value in written.items())
    return ", ".join(parts).capitalize() + f", stocks {outcome.table['stock'].nunique()}"


def command(
    verb: str, files: Sequence[Any], request: TidyRequest, others: Mapping[str, Any]
) -> str:
    """For a shell or, where a table is no file, for Python."""
    where = [f"{column}={value}" for column, own in request.where.items() for value in own]
    flags: dict[str, Any] = {
        key: own[0] if len(own) == 1 else own for key, own in request.columns.items()
    }
    flags |= {"where": where, "absent": "missing" * (not request.absent_is_zero)}
    flags |= {"steps_per_year": request.steps_per_year, **others}
    flags = {flag: value for flag, value in flags.items() if value}
    if not all(isinstance(file, str | Path | TableFile) for file in files):
        keywords = [f"{flag}={value!r}" for flag, value in flags.items()]
        inputs = "*tables" if len(files) > 1 else "table"
        return f"lsjax.{verb}({', '.join([inputs, *keywords])})" + ".table" * (verb == "tidy")
    options = [asdict(x if isinstance(x, TableFile) else TableFile(x)) for x in files]
    paths = [str(own.pop("path")) for own in options]
    parts = ["lsjax", verb, *(f"./{path}" if path[0] == "-" else path for path in paths)]
    out = str(flags.pop("out", None) or _unused(Path(_OUT[verb])))
    for flag, value in (flags | options[0] | {"out": out}).items():
        name = f"--{flag.replace('_', '-')}"
        texts = (
            [f"{key}={x}".removeprefix("=") for key, x in value.items()]
            if isinstance(value, Mapping)
            else as_texts(value)
        )
        if any(text.startswith("-") for text in texts):
            parts += [f"{name}={text}" for text in texts]
        elif texts:
            parts += [name, *texts]
    return shlex.join(parts)


def _unused(path: Path) -> Path:
    found, number = path, 1
    while found.exists():
        found = path.with_stem(f"{path.stem}_{(number := number + 1)}")
    return found
