"""Compare a stretch's frames with its model, here or in a helper process. Both give the same."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import fields
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.media.picture import Picture, Reduced
from bgsub.runtime.cores import one_blas_thread, reuse_freed_memory
from bgsub.runtime.executor import WorkerLostError
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.model import Reading

_FIELDS = [field.name for field in fields(Reading)]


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
        self._waiting: deque[tuple[Picture, Reduced, Future[_Changes]]] = deque()
        self._parts: dict[str, object] = {}  # of the last reading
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
        changes, settled, lost_since = answer.result()
        self._parts |= {"frame": frame.planes, **changes}
        reading = Reading(**self._parts)  # type: ignore[arg-type]
        return picture, Judgement(reading, settled, lost_since)


# A judgement with only those fields of its reading that differ from the last one's.
_Changes = tuple[dict[str, object], np.ndarray | None, float | None]
_borrowed: list[tuple[FileFollower, dict[str, object]]] = []  # in the helper, with its last reading


def prepare_helper() -> None:
    """In the helper. Called early, it has the modules loaded while the first model is learnt."""
    reuse_freed_memory()
    cv2.setNumThreads(1)


def _borrow(follower: FileFollower) -> None:
    _borrowed[:] = [(follower, {})]


def _judge(request: Request) -> _Changes:
    if not _borrowed:  # this process has taken the place of the one that was lent the follower
        raise WorkerLostError("a helper process was lost")
    [(follower, sent)] = _borrowed
    with one_blas_thread:
        reading, settled, lost_since = _judgement(follower, request)
    known = sent | {"frame": request.frame.planes}
    sent |= {name: getattr(reading, name) for name in _FIELDS}
    changes = {
        name: part for name, part in sent.items() if name not in known or part is not known[name]
    }
    return changes, settled, lost_since


def _give_back() -> FileFollower:
    if not _borrowed:
        raise WorkerLostError("a helper process was lost")
    return _borrowed.pop()[0]


def _judgement(follower: FileFollower, request: Request) -> Judgement:
    reading = follower.read(request.frame.planes, request.clock, request.hint)
    settled = follower.settle(reading, request.time)
    return Judgement(reading, settled, follower.registration.lost_since)
