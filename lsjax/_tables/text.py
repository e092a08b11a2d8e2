"""A text file's characters, whatever its encoding."""

from pathlib import Path

from charset_normalizer import from_bytes

from lsjax._support.mistakes import InputError, input_error, suggest
from lsjax._tables import limits
from lsjax._tables.source import how_to_set

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]
"""Given the choice of all, charset-normalizer takes short tables for other alphabets."""


def read_text(path: Path, encoding: str | None = None, most_bytes: int = 2**30) -> str:
    """The file's text with plain line ends. Raises InputError if it cannot be read."""
    return decode(read_bytes(path, most_bytes), str(path), encoding)


def read_bytes(path: Path, most_bytes: int = limits.MOST_FILE_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise input_error("is a folder, not a file", file=path)
        limits.require_size(path, path.stat().st_size, most_bytes)
        with path.open("rb") as stream:
            return limits.read_within(path, stream, most_bytes)
    except InputError:
        raise
    except FileNotFoundError as error:
        raise input_error("there is no such file", "", _near_file(path), path) from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise input_error(f"cannot be read ({reason})", file=path) from error


def _near_file(path: Path) -> str:
    try:
        advice = suggest(path.name, [other.name for other in path.parent.iterdir()])
    except OSError:
        return ""
    return advice if advice.startswith("Did you mean") else ""


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Of the encodings that fit, UTF-8 comes first: few other bytes are valid in it by chance."""
    if encoding:
        found: object = _decoded_as(content, name, encoding)
    else:
        fitting = from_bytes(content, cp_isolation=_ENCODINGS)
        found = min(fitting, key=lambda own: own.encoding != "utf_8", default=None)
    if found is None or "\0" in (text := str(found)):
        option = how_to_set("encoding", "mac-roman")
        advice = f"Unpack it, save it as UTF-8, or name a table's encoding, such as {option}."
        raise input_error("is a binary file, or text in an unusual encoding", "", advice, name)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded_as(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding).encode().decode()  # an escape codec can give surrogates
    except (LookupError, ValueError) as error:
        advice = "Usual ones are utf-8, utf-16, windows-1252 and mac-roman."
        raise input_error(f"cannot be read as '{encoding}'", "encoding", advice, name) from error
