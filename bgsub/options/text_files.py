"""Text files as editors and spreadsheets save them."""

import codecs
import io
from pathlib import Path

from bgsub.errors import InputError, reason


def encoding_of(start: bytes) -> str:
    """UTF-8, unless the file declares itself UTF-16. Code pages cannot be told apart."""
    return "utf-16" if start.startswith((codecs.BOM_LE, codecs.BOM_BE)) else "utf-8-sig"


def read_text(path: Path) -> str:
    """A file's text, with any line ending turned into a newline.

    It may be a pipe, which can be read only once.
    """
    refusal = InputError(f'{path}: is not UTF-8 text; save it as UTF-8 (in Excel, as "CSV UTF-8")')
    try:
        saved = path.read_bytes()
        text = io.TextIOWrapper(io.BytesIO(saved), encoding_of(saved)).read()
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    except UnicodeError:
        raise refusal from None
    if "\0" in text:  # a wider encoding, whose bytes happen to be valid
        raise refusal
    return text.rstrip("\x1a")


def as_cell(cell: object) -> object:
    """A value as a CSV cell.

    A leading apostrophe keeps a spreadsheet from running a user's text as a formula.
    """
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def from_cell(text: str) -> str:
    """The text of which `as_cell` made this."""
    return text[1:] if as_cell(text[1:]) == text else text


def as_listed(name: str) -> str:
    """A name among others in one cell, where semicolons part them."""
    return name.replace(";", ",")
