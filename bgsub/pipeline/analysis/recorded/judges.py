"""Compare a stretch's frames with its model, here or in a helper process. Both give the same."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from bgsub.media.picture import Picture, Reduced
from bgsub.runtime.cores import one_blas_thread, reuse_freed_memory
from bgsub.runtime.executor import WorkerLostError
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.model import Reading


class Request(NamedTuple):
    """A frame to be judged."""

    frame: Reduced
    time: float
    clock: float | None  # the time for `Registration`; None for a snapshot
    hint: np.ndarray  # a rough warp from the model to the frame


class Judgement(NamedTuple):
    reading: Reading
    settled: np.ndarray | None  # where the frame has joined the background
    lost_since: float | None


Judged = Iterator[tuple[Picture, Judgement]]


class Judge:
    """Gives each judgement at once."""

    def __init__(self, follower: FileFollower):
        self.follower = follower

    def add(self, picture: Picture, request: Request) -> Judged:
        """Take a frame, and give the judgements that are due."""
        yield picture, _judgement(self.follower, request)

    def finish(self) -> Judged:
        """Give the rest. After that, `follower` is up to date."""
        yield from ()


class RemoteJudge(Judge):
    """Lends the follower to a `helper` process, which judges up to `depth` frames ahead."""

    def __init__(self, follower: FileFollower, helper: Executor, depth: int):
        super().__init__(follower)
        self._helper = helper
        self._depth = depth
        self._waiting: deque[tuple[Picture, Reduced, Future[_Answer]]] = deque()
        self._last: Reading | None = None
        self._lent = helper.submit(_borrow, follower)

    def add(self, picture: Picture, request: Request) -> Judged:
        self._waiting.append((picture, request.frame, self._helper.submit(_judge, request)))
        if len(self._waiting) > self._depth:
            yield self._oldest()

    def finish(self) -> Judged:
        returned = self._helper.submit(_give_back)
        while self._waiting:
            yield self._oldest()
        self.follower = returned.result()

    def _oldest(self) -> tuple[Picture, Judgement]:
        picture, frame, answer = self._waiting.popleft()
        self._lent.result()  # for its error
        judgement, left_out = answer.result()
        known = {name: getattr(self._last, name) for name in left_out}
        reading = replace(judgement.reading, frame=frame.planes, **known)
        if reading.is_plain:
            reading = replace(reading, background=reading.lighting.background)
        self._last = reading
        return picture, judgement._replace(reading=reading)


@dataclass
class _Loan:
    """The follower in the helper process."""

    follower: FileFollower
    last: Reading | None = None


_Answer = tuple[Judgement, list[str]]  # with the fields left out, as they are the last reading's
_loans: list[_Loan] = []


def prepare_helper() -> None:
    """In the helper. Called early, it has the modules loaded while the first model is learnt."""
    reuse_freed_memory()
    cv2.setNumThreads(1)


def _borrow(follower: FileFollower) -> None:
    _loans[:] = [_Loan(follower)]


def _loan() -> _Loan:
    if not _loans:  # this process has taken the place of the one that was lent the follower
        raise WorkerLostError("a helper process was lost")
    return _loans[0]


def _judge(request: Request) -> _Answer:
    """Planes that the other side has already are not sent."""
    loan = _loan()
    with one_blas_thread:
        judgement = _judgement(loan.follower, request)
    reading = judgement.reading
    left_out = []
    if loan.last and loan.last.lighting.revision == reading.lighting.revision:
        left_out.append("lighting")
    if loan.last and loan.last.revision == reading.revision:
        left_out += ["background", "confidence", "mask", "unknown"]
    loan.last = reading
    spared = ["frame", *left_out, *(["background"] if reading.is_plain else [])]
    blanks: dict[str, Any] = dict.fromkeys(spared)
    return judgement._replace(reading=replace(reading, **blanks)), left_out


def _give_back() -> FileFollower:
    follower = _loan().follower
    _loans.clear()
    return follower


def _judgement(follower: FileFollower, request: Request) -> Judgement:
    reading = follower.read(request.frame.planes, request.clock, request.hint)
    settled = follower.settle(reading, request.time)
    return Judgement(reading, settled, follower.registration.lost_since)
