"""How old a stream's results are, if this machine's clock may be wrong for any one run.

The time within a run is sure, since it is not read from that clock. A pause between two runs is
known only from the clock, and counts only as far as two runs on either side of it agree.
"""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from typing import NamedTuple

from bgsub.store.manifest import Position, Recorded


class RunStart(NamedTuple):
    """Where a run began, in the stream's seconds, which include the pauses that the clock gave."""

    start: float
    paused: float  # all the pauses before it
    origin: float = 0.0  # its clock as a Unix time, less all the time that had been watched

    def read_at(self, position: Position) -> "RunStart":
        """This start, with the clock as it was then."""
        clock = datetime.fromisoformat(position.clock).timestamp() if position.clock else 0.0
        return self._replace(origin=clock - (position.seconds - self.paused))


def ended_at(runs: Sequence[RunStart], last: Position) -> list[RunStart]:
    """The runs that got as far as to publish. The last one's clock may have been put right."""
    *earlier, latest = [run for run in runs if run.start < last.seconds] or [RunStart(0, 0)]
    return [*earlier, latest.read_at(last)]


def following(run: RunStart, last: Position, first: Position) -> RunStart:
    """The run that begins at `first`, after this one has ended at `last`."""
    return RunStart(first.seconds, run.paused + first.seconds - last.seconds).read_at(first)


def runs_of(spans: Sequence[Recorded], last: Position) -> list[RunStart]:
    """The runs that these spans suggest, in place of lost ones.

    Any gap may have come of a wrong clock, so none counts.
    """
    gaps = (max(after["start"] - before["end"], 0) for before, after in pairwise(spans))
    runs = list(map(RunStart, (span["start"] for span in spans), accumulate(gaps, initial=0.0)))
    origin = ended_at(runs, last)[-1].origin
    return [run._replace(origin=origin) for run in runs]


class Ages:
    """Tells how old results are, by the `runs` so far, of which the last may be going on.

    With right clocks, each run's `origin` is later than the last by the pause between them. So of
    two runs in a row, the earlier origin is not too late, and the later one not too early.
    """

    def __init__(self, runs: Sequence[RunStart] = (RunStart(0, 0),)):
        self._starts = [run.start for run in runs]
        origins = [run.origin for run in runs]
        earliest_now = min(origins[-2:])
        latest_then = [*map(max, pairwise(origins)), earliest_now]
        bounds = list(accumulate(reversed(latest_then), min))[::-1]
        # What turns each run's seconds into those of a line on which differences are ages.
        self._shifts = [bound - run.paused for bound, run in zip(bounds, runs, strict=True)]
        self._aged_starts = [
            run.start + shift for run, shift in zip(runs, self._shifts, strict=True)
        ]

    def cutoff(self, now: float, age: float) -> float:
        """The stream's time before which everything is surely older than `age`."""
        aged = now + self._shifts[-1] - age
        run = max(bisect_right(self._aged_starts, aged) - 1, 0)
        next_start = self._starts[run + 1] if run + 1 < len(self._starts) else now
        return min(aged - self._shifts[run], next_start)
