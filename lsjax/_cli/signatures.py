"""A public function's arguments and help, read from its source.

Importing the function would load JAX, and `--help` would take seconds. The lazy commands of
cyclopts would too, since they import a command to show its help.
"""

import ast
import re
from dataclasses import dataclass
from functools import cache
from inspect import Parameter
from itertools import repeat
from pathlib import Path
from typing import Any

from lsjax._support import options

_SHELL_TYPES: dict[object, str] = {int: "int", int | None: "int", bool: "bool"}
_SHELL_TYPES |= {options.Columns: "Sequence[str]", options.ScenarioSource | None: "PathLike"}
_PACKAGE = Path(__file__).parents[1]
_ENTRY = re.compile(r"^    (\w+): (.*(?:\n        .*)*)", re.MULTILINE)


@dataclass(frozen=True)
class Argument:
    name: str
    kind: Any
    """One of the kinds of `inspect.Parameter`."""
    type: str
    """As it is written, without quotes and without `| None`."""
    default: Any
    help: str


def read_function(name: str) -> tuple[str, list[Argument]]:
    """The docstring up to `Args:`, and the arguments with their entries under it."""
    source = _sources()[name].read_text("utf-8")
    node = next(x for x in ast.parse(source).body if getattr(x, "name", None) == name)
    assert isinstance(node, ast.FunctionDef)
    docstring = re.split(r"\n\n(?:Returns|Raises):", ast.get_docstring(node) or "")[0]
    description, _, entries = docstring.partition("\n\nArgs:")
    helps = {key: " ".join(text.split()) for key, text in _ENTRY.findall(entries)}
    given = node.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + list(given.defaults)
    listed: list[tuple[ast.arg, ast.expr | None, Any]]
    listed = list(zip(given.args, defaults, repeat(Parameter.POSITIONAL_ONLY)))
    if given.vararg:
        listed.append((given.vararg, None, Parameter.VAR_POSITIONAL))
    listed += zip(given.kwonlyargs, given.kw_defaults, repeat(Parameter.KEYWORD_ONLY))
    arguments = []
    for named, written, kind in listed:
        default = Parameter.empty if written is None else ast.literal_eval(written)
        arguments.append(Argument(named.arg, kind, _type(named), default, helps[named.arg]))
    if given.kwarg:
        group = getattr(options, _type(given.kwarg).removeprefix("Unpack[")[:-1])
        for option, text in options.options_of(group):
            shell = _SHELL_TYPES.get(option.annotation, "str")
            arguments.append(Argument(option.name, option.kind, shell, option.default, text))
    return description, arguments


def _type(argument: ast.arg) -> str:
    written = argument.annotation
    assert written is not None
    text = str(written.value) if isinstance(written, ast.Constant) else ast.unparse(written)
    return text.removesuffix(" | None")


@cache
def _sources() -> dict[str, Path]:
    """The file of each public name."""
    stub = ast.parse((_PACKAGE / "__init__.pyi").read_text("utf-8"))
    return {
        node.names[0].name: _PACKAGE.joinpath(*str(node.module).split(".")).with_suffix(".py")
        for node in stub.body
        if isinstance(node, ast.ImportFrom)
    }
