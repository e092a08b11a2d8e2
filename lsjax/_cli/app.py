"""What every command shares: the application, common flags and printing.

Command modules import nothing heavy at the top, so that `--help` is quick and needs no JAX.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, overload

from cyclopts import App, Group, Parameter

from lsjax._files import to_json
from lsjax._tables.source import TableFile
from lsjax._version import __version__

if TYPE_CHECKING:
    from lsjax._report.result import Result

app = App(
    name="lsjax",
    help="Simulate and fit fisheries whose fishers change tactics.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)

FITTING = Group("From data to a fit", sort_key=1)
TRUST = Group("Can the fit be trusted?", sort_key=2)
WHAT_IF = Group("What if?", sort_key=3)
METHODS = Group("Companion methods", sort_key=4)
MACHINES = Group("Machines", sort_key=5)

Json = Annotated[bool, Parameter(help="Print one JSON object on standard output.")]
Out = Annotated[Path | None, Parameter(help="Folder for the tables, plots and report.")]
Seed = Annotated[int, Parameter(help="Seed of every random draw.")]
SEVERAL = Parameter(consume_multiple=True, json_list=False)
"""For a flag that takes a list: `--flag a b` and `--flag a --flag b` are the same."""
Words = Annotated[list[str] | None, SEVERAL]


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
    sheet: Annotated[str | None, Parameter(help="The sheet of a workbook.")] = None

    @overload
    def file(self, path: Path) -> TableFile: ...
    @overload
    def file(self, path: Path | None) -> TableFile | None: ...
    def file(self, path: Path | None) -> TableFile | None:
        return None if path is None else TableFile(path, **asdict(self))


@Parameter(name="*", group="Where to run")
@dataclass(frozen=True, kw_only=True)
class Running:
    """Flags of every command that runs a resumable batch."""

    workers: Annotated[
        int | None, Parameter(help="Processes on this machine. Default: one per core or GPU.")
    ] = None
    scheduler: Annotated[str | None, Parameter(help="Address of a Dask scheduler.")] = None
    shard: Annotated[str | None, Parameter(help="I/N: run only part I of N, from 1.")] = None

    def keywords(self) -> dict[str, Any]:
        return asdict(self)


READING = Reading()
RUNNING = Running()


def show(result: "Result", json: bool) -> None:
    print(to_json(result.to_dict()).rstrip() if json else result)
