"""A command made from a public function: one flag for each argument, and the call."""

import ast
import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Parameter

import lsjax
from lsjax._cli.signatures import Argument, read_function
from lsjax._support.files import to_json
from lsjax._tables.source import TableFile

if TYPE_CHECKING:
    from lsjax._report.result import Result

_KEYWORD, _STAR = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_POSITIONAL
_TYPES: dict[str, Any] = {
    **{kind.__name__: kind for kind in (bool, int, float, str)},
    **dict.fromkeys(("PathLike", "Subject"), Path),
    **dict.fromkeys(("Names", "Varied", "VarySource", "Sequence[str]"), list[str]),
    "Sequence[int]": list[int],
    "float | Sequence[float]": list[float],
    "tuple[int, int]": tuple[int, int],
}
"""What a shell gives for each type. Any other `…Source` is a path."""
_GROUPS = {
    **dict.fromkeys(("workers", "scheduler", "shard", "batch_size"), "Where to run"),
    **dict.fromkeys(("years", "equilibrium", "settling_years"), "What is measured"),
}


@Parameter(name="*", group="Reading the table")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """Flags of every command that reads a table."""

    decimal: Annotated[Literal[".", ","] | None, Parameter(help="The decimal mark.")] = None
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, Parameter(help="Whether 01/02/2020 has its day first.")
    ] = None
    delimiter: Annotated[str | None, Parameter(help="What separates the columns.")] = None
    encoding: Annotated[str | None, Parameter(help="Such as utf-8 or windows-1252.")] = None
    sheet: Annotated[str | None, Parameter(help="Of a workbook, or R's data frame.")] = None

    def file(self, path: Any) -> Any:
        """A folder is a fit, and stays as it is."""
        if isinstance(path, tuple | list):
            return [self.file(one) for one in path]
        return path if path is None or path.is_dir() else TableFile(path, **asdict(self))


@dataclass(frozen=True)
class FlagOverride:
    """How one argument differs on the command line."""

    changes: Mapping[str, Any] = field(default_factory=dict)
    """To the fields of its `Argument`."""
    read: Callable[[Any], Any] | None = None
    """From what the shell gave to what the function takes."""


@dataclass(frozen=True)
class Command:
    name: str
    """Of the public function."""
    differs: Mapping[str, FlagOverride] = field(default_factory=dict)
    after: Callable[["Result", bool], int] = lambda result, json: 0
    """Prints what follows the result, unless that is JSON, and gives the exit code."""

    def function(self) -> Callable[..., int]:
        description, own = read_function(self.name)
        differences = [self.differs.get(argument.name, FlagOverride()) for argument in own]
        flags = [replace(x, **y.changes) for x, y in zip(own, differences, strict=True)]
        parameters = [_parameter(flag) for flag in flags]
        parameters.append(_parameter(_JSON))
        if any("TableSource" in flag.type for flag in flags):
            reading = inspect.Parameter("reading", _KEYWORD, default=Reading(), annotation=Reading)
            parameters.append(reading)
        signature = inspect.Signature(parameters)

        def run(*words: Any, **named: Any) -> int:
            bound = signature.bind(*words, **named)
            bound.apply_defaults()
            given, keywords = bound.arguments, {}
            ordered: list[Any] = []
            for argument, flag, differs in zip(own, flags, differences, strict=True):
                value = given[flag.name]
                if value == signature.parameters[flag.name].default:
                    value = flag.default
                elif differs.read is not None:
                    value = differs.read(value)
                elif "TableSource" in flag.type:
                    value = given["reading"].file(value)
                if argument.kind == _KEYWORD:
                    keywords[argument.name] = value
                else:
                    ordered += value if argument.kind == _STAR else [value]
            result = getattr(lsjax, self.name)(*ordered, **keywords)
            print(to_json(result.to_dict()).rstrip() if given["json"] else result)
            return self.after(result, given["json"])

        run.__name__, run.__doc__ = self.name, description
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        run.__signature__ = signature  # type: ignore[attr-defined]
        return run


_JSON = Argument("json", _KEYWORD, "bool", False, "print one JSON object on standard output.")


def _parameter(flag: Argument) -> inspect.Parameter:
    kind = _shell_type(flag.type)
    # For a list, `--flag a b` and `--flag a --flag b` are the same.
    several = flag.kind == _KEYWORD and getattr(kind, "__origin__", None) is list
    options = Parameter(
        help=flag.help[0].upper() + flag.help[1:],
        group=_GROUPS.get(flag.name, "Parameters" if flag.kind == _KEYWORD else "Arguments"),
        consume_multiple=several,
        json_list=False,
        negative=f"--no-{flag.name}" if flag.default is True else (),
    )
    default = flag.default
    if several and default is not inspect.Parameter.empty:
        default = ([default] if isinstance(default, str) else list(default or ())) or None
    annotation = Annotated[kind | None if default is None else kind, options]  # type: ignore[valid-type]
    return inspect.Parameter(flag.name, flag.kind, default=default, annotation=annotation)


def _shell_type(written: str) -> Any:
    if written.startswith("Literal"):
        return Literal[tuple(ast.literal_eval(written.removeprefix("Literal")))]  # type: ignore[valid-type]
    if written in _TYPES:
        return _TYPES[written]
    if "Source" in written:
        return Path
    if "Sequence[str]" in written:
        return list[str]
    raise TypeError(f"No flag is known for the type {written}.")
