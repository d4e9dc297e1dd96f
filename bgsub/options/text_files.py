"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from bgsub.errors import InputError, reason

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, *, words_matter: bool = True) -> str:
    """UTF-8, -16 or -32, with any line ending turned into a newline.

    A legacy code page cannot be told from another, so it is refused if `words_matter`.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if words_matter or encoding != "utf-8-sig":
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not UTF-8 text; save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding_of(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 may come with no mark. Every other byte of its Latin letters is then zero.
    head = data[:200]
    if head.count(0) > len(head) / 5:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def as_cell(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a user's text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def from_cell(text: str) -> str:
    """The text of which `as_cell` made this."""
    return text[1:] if as_cell(text[1:]) == text else text


def as_listed(name: str) -> str:
    """A name among others in one cell, where semicolons part them."""
    return name.replace(";", ",")
