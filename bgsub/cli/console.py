"""Messages and exit statuses."""

import argparse
import logging
import re
import sys
from typing import NoReturn

from bgsub.errors import quoted
from bgsub.options.addresses import redact
from bgsub.options.values import unknown

DONE = 0
FAILED = 1
WRONG_CALL = 2
PARTLY_DONE = 3
INTERRUPTED = 130

LONGEST_LINE = 800  # characters
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def complain(kind: str, message: object) -> None:
    """One line on standard error, whatever a file is called."""
    text = _escaped(redact(str(message)))
    if len(text) > LONGEST_LINE:  # the file stands at its start, and the cause at its end
        text = f"{text[: LONGEST_LINE // 2]} ... {text[-LONGEST_LINE // 2 :]}"
    clear_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{clear_bar}bgsub: {kind}: {text}", file=sys.stderr, flush=True)


def say(text: str) -> None:
    """Lines on standard output."""
    print("\n".join(map(_escaped, redact(text).split("\n"))))


def _escaped(line: str) -> str:
    """The line with control characters spelt out, so that no file's name steers the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], line)


def shows_bars(quiet: bool) -> bool:
    return not quiet and sys.stderr.isatty()


class WarningLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain("warning", record.getMessage())


class Parser(argparse.ArgumentParser):
    """Reports a wrong call in one line."""

    def error(self, message: str) -> NoReturn:
        complain("error", f"{message} (see `{self.prog} --help`)")
        sys.exit(WRONG_CALL)

    def refuse_extras(self, extras: list[str]) -> None:
        for word in extras:
            flags = [flag for flag in self._option_string_actions if flag.startswith("--")]
            if word.startswith("-"):
                self.error(str(unknown("option", word.partition("=")[0], flags)))
            self.error(f"unexpected argument {quoted(word)}")
