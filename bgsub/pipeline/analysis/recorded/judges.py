"""Compare a stretch's frames with its model, here or in a helper process. Both give the same."""

from collections import deque
from collections.abc import Iterator
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from bgsub.media.picture import Picture, Reduced
from bgsub.pipeline.analysis.helper import Helper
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
    """Lends the follower to a helper, which judges up to `depth` frames ahead of their use."""

    def __init__(self, follower: FileFollower, helper: Helper, depth: int):
        super().__init__(follower)
        self._helper = helper
        self._depth = depth
        self._waiting: deque[tuple[Picture, Reduced]] = deque()
        self._parts: dict[str, object] = {}  # of the last reading
        helper.hold(_LentFollower(follower))

    def add(self, picture: Picture, request: Request) -> Judged:
        self._helper.ask(_LentFollower.judge, request)
        self._waiting.append((picture, request.frame))
        if len(self._waiting) > self._depth:
            yield self._oldest()

    def finish(self) -> Judged:
        self._helper.ask(_LentFollower.give_back)
        while self._waiting:
            yield self._oldest()
        self.follower = self._helper.answer()

    def _oldest(self) -> tuple[Picture, Judgement]:
        picture, frame = self._waiting.popleft()
        changes, settled, lost_since = self._helper.answer()
        self._parts |= {"frame": frame.planes, **changes}
        reading = Reading(**self._parts)  # type: ignore[arg-type]
        return picture, Judgement(reading, settled, lost_since)


class _LentFollower:
    """Runs in the helper, and sends only those fields of a reading that have changed.

    That saves time. It also lets frames share a mask or a lighting, by which repeats are known.
    """

    def __init__(self, follower: FileFollower):
        self._follower = follower
        self._parts: dict[str, object] = {}

    def judge(self, request: Request) -> tuple[dict[str, object], np.ndarray | None, float | None]:
        reading, settled, lost_since = _judgement(self._follower, request)
        known = self._parts | {"frame": request.frame.planes}
        self._parts = {name: getattr(reading, name) for name in _FIELDS}
        changes = {
            name: part
            for name, part in self._parts.items()
            if name not in known or part is not known[name]
        }
        return changes, settled, lost_since

    def give_back(self) -> FileFollower:
        return self._follower


def _judgement(follower: FileFollower, request: Request) -> Judgement:
    reading = follower.read(request.frame.planes, request.clock, request.hint)
    settled = follower.settle(reading, request.time)
    return Judgement(reading, settled, follower.registration.lost_since)
