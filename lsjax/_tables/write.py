"""Tables as CSV files."""

from pathlib import Path

import pandas as pd

from lsjax._files import write_atomic


def to_csv(frame: pd.DataFrame) -> str:
    """The table without its index. Numbers read back exactly and text stays text."""
    return frame.to_csv(index=False, lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_atomic(path, to_csv(frame))
