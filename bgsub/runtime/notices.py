"""A run's warnings: logged as they come, and listed for its results, however many there are."""

import logging
import re
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from bgsub.options.addresses import redact

LISTED_OF_A_KIND = 20  # after these, one line stands for the rest
MOST_LINES = 200
REMINDER_SECONDS = 3600.0  # between the log's lines of a kind that goes on and on

logger = logging.getLogger(__name__)


@dataclass
class _Kind:
    count: int = 0
    latest: str = ""
    tally: str = ""  # the line that stands for those not listed
    logged_at: float = -REMINDER_SECONDS

    def take_reminder(self) -> bool:
        """Whether it is time to log this kind again. If so, the wait begins anew."""
        now = time.monotonic()
        if now - self.logged_at < REMINDER_SECONDS:
            return False
        self.logged_at = now
        return True


class Notices:
    """A run's warnings, which any thread may add to.

    A flood of one kind never hides another kind.
    """

    def __init__(self, is_logged: bool = True):
        self._is_logged = is_logged
        self._lines: list[str] = []
        self._kinds: dict[str, _Kind] = {}  # the one that came last is last
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["Notices"], tuple[bool]]:
        """Pickle as an empty list. The other process's warnings come back by `extend`."""
        return Notices, (self._is_logged,)

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines.copy())

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, subject: str, what: str) -> None:
        """List a warning about a `subject`, and log it.

        Warnings are of one kind if `what` differs only in its numbers.
        """
        line = redact(f"{subject}: {what}")
        with self._lock:
            kind = self._kind_of(what)
            if line in self._lines or line == kind.latest:
                return
            kind.count += 1
            kind.latest = line
            is_due = True
            if kind.count > LISTED_OF_A_KIND:
                if kind.tally in self._lines:
                    self._lines.remove(kind.tally)
                line = f"{line} ({kind.count} of this kind; not all are listed)"
                kind.tally = line
                is_due = kind.take_reminder()
            self._lines.append(line)
            if len(self._lines) > MOST_LINES:  # the first and the latest say most
                del self._lines[MOST_LINES // 2]
        if is_due and self._is_logged:
            logger.warning("%s", line)

    def extend(self, lines: Iterable[str]) -> None:
        """Add the lines of another list."""
        for line in lines:
            subject, _, what = line.partition(": ")
            self.add(subject, what)

    def _kind_of(self, what: str) -> _Kind:
        key = re.sub(r"\d+", "", what)
        kind = self._kinds.pop(key, _Kind())
        self._kinds[key] = kind  # now the last, so that the stalest kind is the first
        if len(self._kinds) > MOST_LINES:
            del self._kinds[next(iter(self._kinds))]
        return kind
