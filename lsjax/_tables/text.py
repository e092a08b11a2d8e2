"""A text file's characters, whatever its encoding."""

import codecs
import re
from pathlib import Path

from lsjax._support.mistakes import InputError, input_error, suggest
from lsjax._tables import limits
from lsjax._tables.source import how_to_set

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE = 4096
_BLOCK = 2**24
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
# What UTF-8, Mac, DOS and non-Latin text look like when they are taken for Windows-1252.
_NOT_WESTERN = re.compile("[ŽŠŸžšƒ‚„†‡ˆ˜¤¢\ufffd]|[^\\W\\d_][¡£][a-z]|[ÂÃ][\xa0-\xbf]|â€|[¡-ÿ]{4}")


def read_text(path: Path, encoding: str | None = None, most_bytes: int = 2**30) -> str:
    """The file's text with plain line ends. Raises InputError if it cannot be read."""
    return decode(read_bytes(path, most_bytes), str(path), encoding)


def read_bytes(path: Path, most_bytes: int = limits.MOST_FILE_BYTES) -> bytes:
    blocks, size = [], 0
    try:
        if path.is_dir():
            raise input_error("is a folder, not a file", file=path)
        limits.require_size(path, path.stat().st_size, most_bytes)
        with path.open("rb") as stream:
            while block := stream.read(_BLOCK):  # a pipe does not tell its size beforehand
                blocks.append(block)
                limits.require_size(path, size := size + len(block), most_bytes)
    except InputError:
        raise
    except FileNotFoundError as error:
        raise input_error("there is no such file", "", _near_file(path), path) from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise input_error(f"cannot be read ({reason})", file=path) from error
    return b"".join(blocks)


def _near_file(path: Path) -> str:
    try:
        advice = suggest(path.name, [other.name for other in path.parent.iterdir()])
    except OSError:
        return ""
    return advice if advice.startswith("Did you mean") else ""


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """A byte-order mark settles the encoding, then the option, then the content."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content[:_SAMPLE])
    try:
        text = content.decode(codec or "utf-8")
        if encoding:
            text.encode()  # an escape codec can give surrogates, which nothing else can hold
    except UnicodeError as error:
        if codec:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise _unknown_encoding(f"is not valid {codec}", line, content, name) from error
        text = _western(content, name)
    except (LookupError, ValueError) as error:
        advice = "Usual ones are utf-8, utf-16, windows-1252 and mac-roman."
        raise input_error(f"'{encoding}' is not known", "encoding", advice, name) from error
    _require_text(text, name)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(sample: bytes) -> str | None:
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _require_text(text: str, name: str) -> None:
    sample = text[:_SAMPLE]
    if "\x00" in text or len(_CONTROL.findall(sample)) > len(sample) / 20:
        advice = "Unpack it if it is compressed, or save it again as UTF-8 text."
        raise input_error("is a binary file, not text", "", advice, name)


def _western(content: bytes, name: str) -> str:
    text = content.decode("windows-1252", errors="replace")
    _require_text(text, name)
    if odd := _NOT_WESTERN.search(text):
        shown = text[max(odd.start() - 8, 0) : odd.end() + 8]
        cause = f"the encoding is not UTF-8, and Windows-1252 would give {shown!r}"
        raise _unknown_encoding(cause, text.count("\n", 0, odd.start()) + 1, content, name)
    return text


def _unknown_encoding(cause: str, line: int, content: bytes, name: str) -> InputError:
    from charset_normalizer import from_bytes

    guess = from_bytes(content[: 16 * _SAMPLE]).best()
    option = how_to_set("encoding", guess.encoding if guess else "mac-roman")
    advice = f"Save the file as UTF-8, or name a table's encoding, perhaps {option}."
    return input_error(cause, f"line {line}", advice, name)
