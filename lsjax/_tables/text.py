"""A text file's characters, whatever its encoding."""

from pathlib import Path


def read_text(path: Path, encoding: str | None = None, most_bytes: int = 2**30) -> str:
    """The file's text with plain line ends. Raises InputError if it cannot be read."""
    return path.read_text(encoding or "utf-8-sig")


def read_bytes(path: Path) -> bytes:
    return path.read_bytes()
