"""The commands, by group, and where each differs from its function."""

import inspect
import os
import re
import shlex
import subprocess
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from cyclopts import App, Group, Parameter

from lsjax._cli.flags import Command, FlagOverride
from lsjax._support.mistakes import input_error, suggest
from lsjax._version import __version__

_STAR = inspect.Parameter.VAR_POSITIONAL
_REQUIRED = FlagOverride({"default": inspect.Parameter.empty})


def _words(help: str, read: Callable[[list[str]], Any] | None = None) -> FlagOverride:
    return FlagOverride({"type": "Sequence[str]", "help": help}, read)


def _assignments(
    texts: list[str], form: str, name: str, value: Callable[[str], Any] = float
) -> dict[str, Any]:
    def pair(text: str) -> tuple[str, Any]:
        key, _, written = text.rpartition("=")
        try:
            return key.strip(), value(written)
        except ValueError:
            raise input_error(f"'{text}' is not {form}", f"--{name.replace('_', '-')}") from None

    return dict(map(pair, texts))


def _range(text: str) -> tuple[float, float]:
    low, high = map(float, text.split(":"))
    return low, high


def _floors(texts: list[str]) -> dict[str, float]:
    """A share for every stock comes first, so that those of named stocks override it."""
    given = _assignments(texts, "a share such as 0.3, or STOCK=0.3", "floor")
    return {"*": 0.0} | {stock or "*": share for stock, share in given.items()}


def _quotas(texts: list[str]) -> Any:
    if len(texts) == 1 and (Path(texts[0]).exists() or re.fullmatch(r"[^=]*\.[A-Za-z]+", texts[0])):
        return Path(texts[0])
    return _assignments(texts, "STOCK=CATCH, or one file", "quota")


def _checked_now(command: tuple[str, ...]) -> tuple[str, ...]:
    """A mistyped command should fail here, and not after hours in the queue."""
    app, words = application(), command[1:] if command[:1] == ("lsjax",) else command
    functions = {name: app[name].default_command for name in app if name[0] != "-"}
    sharded = [name for name, verb in functions.items() if "shard" in verb.__annotations__]
    if words and words[0] not in sharded:
        cause = f"'{words[0]}' is not a command that can run in shards"
        raise input_error(cause, "command", suggest(words[0], sharded))
    if words:
        app.parse_args(list(words), exit_on_error=False, print_error=False)
    return command


def _after_fit(fit: Any, json: bool) -> int:
    """The exit code is 1 if starts have ended and all of them failed."""
    counts = fit.summary["starts"]
    if not json and fit.folder and (page := fit.folder / "report.html").exists():
        print(f"\nReport: {page}")
        if counts["finished"] < counts["requested"]:
            print("Next: run the same `lsjax fit` again, to resume it.")
        elif counts["failed"] < counts["finished"]:
            folder = f"./{fit.folder}" if str(fit.folder).startswith("-") else str(fit.folder)
            print(f"Next: lsjax diagnose {shlex.quote(folder)}")
    return int(0 < counts["finished"] == counts["failed"])


def _after_init(starter: Any, json: bool) -> int:
    if not json:
        quoted = subprocess.list2cmdline if os.name == "nt" else shlex.join
        print(f"\nNext: lsjax fit {quoted([starter.file])} --out fit")
    return 0


def _after_tidy(tidied: Any, json: bool) -> int:
    if not json:
        steps = f" --steps-per-year {tidied.steps_per_year}" if tidied.steps_per_year > 1 else ""
        print(f"\nNext: lsjax init {shlex.quote(tidied.file)}{steps} --out model.toml")
    return 0


_CATCH, _SHARE = "a catch, or STOCK=CATCH", "a share such as 0.6, or STOCK=0.6"
_CLASS, _RANGE = "a class, or STOCK=CLASS", "NAME=LOW:HIGH, as in natural_mortality=0.2:0.8"
_BY_NAME: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "resilience": (str, _CLASS, "[STOCK=]CLASS, a prior on growth: high, medium, low or very_low."),
    "initial_depletion": (float, _SHARE, "[STOCK=]SHARE of capacity at the start, as a prior."),
    "last_depletion": (float, _SHARE, "[STOCK=]SHARE at the end, in place of the learned priors."),
    "interim_catch": (float, _CATCH, "[STOCK=]CATCH of each year between the data and the advice."),
    "last_advice": (float, _CATCH, "[STOCK=]CATCH to compare with. By default, 3 years' mean."),
    "fix": (float, "NAME=VALUE, such as decline=1e-4", "NAME=VALUE: parameters that are held."),
    "ranges": (_range, _RANGE, "NAME=LOW:HIGH: the credible values of a parameter."),
}
"""The flags that take NAME=VALUE: how to read a value, the form for an error, and the help."""
_PAIRS = {
    key: _words(help, partial(_assignments, form=form, name=key, value=value))
    for key, (value, form, help) in _BY_NAME.items()
}
"""A command takes those that are arguments of its function."""
# `init` takes several tables so that its error can give the `tidy` command for them.
_INIT = {"data": FlagOverride({"kind": _STAR}), "assessment": FlagOverride({"type": "PathLike"})}
_FILES = {"name": "files", "kind": _STAR, "default": inspect.Parameter.empty}
_SCENARIOS = FlagOverride(_FILES | {"help": "a file of events or quotas for each scenario."})
_FLOOR = _words("SHARE of capacity that every stock keeps, or STOCK=SHARE.", _floors)
_QUOTA = _words(
    "STOCK=CATCH, or a file of stock and catch: agreed quotas, in place of those stocks' advice.",
    _quotas,
)
_SURVEY = {
    "keep_flags": _words(
        "flags that do not leave a trip out, as in 0,4,5.", lambda x: ",".join(x).split(",")
    ),
    "gear_groups": _words(
        "gears whose sampling errors move together, as in seine,net. Repeat for each group. The "
        "other gears form one more.",
        lambda groups: [group.split(",") for group in groups],
    ),
}
_AFTER_DASHES = "after `--`, any command that takes --shard, with its own --out."
_JOB = FlagOverride({"kind": _STAR, "type": "str", "help": _AFTER_DASHES}, _checked_now)
_GROUPS = {
    "From a table to a model": [
        Command("tidy", {"out": _REQUIRED}, _after_tidy),
        Command("init", {**_INIT, "out": _REQUIRED, **_PAIRS}, _after_init),
    ],
    "From a model to a fit": [
        Command("demo", {"out": FlagOverride({"default": Path("demo")})}, _after_fit),
        *map(Command, ("example", "validate", "simulate", "score")),
        Command("fit", {"out": _REQUIRED}, _after_fit),
        Command("report", after=_after_fit),
    ],
    "Can the fit be trusted?": [
        *map(Command, ("diagnose", "identify", "residuals", "profile", "bootstrap", "hindcast")),
        *map(Command, ("compare", "find_break", "track", "stability")),
    ],
    "What if?": [
        Command("scenarios", {"scenarios": _SCENARIOS}),
        *map(Command, ("sweep", "yields", "sensitivity")),
        Command("optimise", {"floor": _FLOOR}),
        Command("advice", {"quota": _QUOTA, **_PAIRS}),
    ],
    "Companion methods": [
        Command("survey", _SURVEY),
        *map(Command, ("power", "pcaiv")),
        Command("production", _PAIRS),
        Command("schnute", {"forms": FlagOverride({"type": "Sequence[str]"}), **_PAIRS}),
    ],
    "Machines": [
        Command("status"),
        Command("sbatch", {"command": _JOB}),
        Command("doctor", after=lambda result, json: int(not result.summary["healthy"])),
    ],
}


@cache
def application(wanted: str = "") -> App:
    """If one command is `wanted`, the sources of the others are not read."""
    known = any(x.name.replace("_", "-") == wanted for own in _GROUPS.values() for x in own)
    app = App(
        name="lsjax",
        help="Simulate and fit fisheries whose fishers change tactics.",
        version=__version__,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for rank, (title, commands) in enumerate(_GROUPS.items()):
        group = Group(title, sort_key=rank)
        for place, command in enumerate(commands):
            if not known or command.name.replace("_", "-") == wanted:
                app.command(command.function(), group=group, sort_key=place)
    return app
