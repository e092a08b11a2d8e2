"""Output in an encoding that lacks some characters, as a pipe or a file has on Windows."""

import codecs
import io
import sys
import unicodedata

_HANDLER = "lsjax-spell"
_SPELT = {
    **dict.fromkeys("−–—─", "-"),
    **dict.fromkeys("×·", "*"),
    **dict.fromkeys("‘’", "'"),
    **{"≤": "<=", "≥": ">=", "≈": "~", "±": "+/-", "→": "->", "√": "sqrt", "∞": "inf"},
    **{"²": "^2", "³": "^3"},
}


def spell_what_cannot_be_encoded() -> None:
    codecs.register_error(_HANDLER, _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def printable(text: str) -> str:
    """For a program whose standard output is not ours to change."""
    codecs.register_error(_HANDLER, _spelt)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    """A symbol is spelt out. A letter of a user's name becomes its escape, which loses nothing."""
    name = unicodedata.name(character, "").split()
    if name[:1] == ["GREEK"] and len(name) == 4 and name[2] == "LETTER":
        letter = name[3].replace("LAMDA", "LAMBDA")
        return letter.lower() if character.islower() else letter.title()
    if name[:1] == ["SUBSCRIPT"] and character.isdigit():
        return str(unicodedata.digit(character))
    return _SPELT.get(character) or character.encode("ascii", "backslashreplace").decode()
