#!/usr/bin/env python3
"""Set up .venv in this checkout if need be, then run lsjax or its tests in it.

python3 run.py demo --out demo     any lsjax command
python3 run.py test                the tests; more arguments go to pytest
python3 run.py setup               only the set-up, with the tools for development
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
IN_PARALLEL = ["-n", "auto", "--maxprocesses", "4", "--dist", "worksteal"]


def set_up(extra: str) -> None:
    """Install once for each state of pyproject.toml. Standard output is left to the command."""
    stamp = ENVIRONMENT / f"installed-{extra}"
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == state:
        return
    print("Installing lsjax into .venv. This takes a minute or two.", file=sys.stderr)
    if not Path(PYTHON).exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    install = [PYTHON, "-m", "pip", "install", "--quiet", "-e", f".[{extra}]" if extra else "."]
    if subprocess.run(install, cwd=ROOT, stdout=sys.stderr).returncode:
        sys.exit("The installation failed. pip's message is above.")
    stamp.write_text(state)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("lsjax needs Python 3.11 or later.")
    set_up("dev" if arguments[:1] in (["test"], ["setup"]) else "")
    if arguments[:1] == ["setup"]:
        return
    command = [PYTHON, "-m", "lsjax", *arguments]
    if arguments[:1] == ["test"]:
        os.chdir(ROOT)
        command = [PYTHON, "-m", "pytest", *IN_PARALLEL, *arguments[1:]]
    if os.name == "nt":
        sys.exit(subprocess.run(command).returncode)
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main(sys.argv[1:])
