"""Judge a recording's frames in order, each by its stretch's model, here or in a helper process."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any, NamedTuple

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from bgsub.media.picture import Picture, Reduced
from bgsub.options.settings import Settings
from bgsub.outputs.result import Backdrop, Result
from bgsub.pipeline.analysis.analyser import NO_PLATE, Analyser
from bgsub.pipeline.analysis.learner import Learner, StretchImages, frames_within
from bgsub.pipeline.analysis.looks import Look, QuickLook
from bgsub.pipeline.analysis.search import PendingResult
from bgsub.runtime.executor import Processes, WorkerLostError
from bgsub.runtime.machine import one_blas_thread, reuse_freed_memory
from bgsub.runtime.progress import Progress
from bgsub.scene.adapt.captions import Captions
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.adapt.scout import Scout
from bgsub.scene.model import Reading
from bgsub.tracking.tracks import FEWEST_SIGHTINGS

# This many results are held back, for later frames to confirm their faint things, if they fit.
FORESIGHT = 12
FORESIGHT_PIXELS = 20_000_000
HELPED_PIXELS = 12_000_000  # of all working-size frames; less does not repay a helper process
# Frames that wait for the helper. Busy and quiet ones come in runs, which a long queue evens out.
MOST_AHEAD = 16
LEAST_AHEAD = 5
AHEAD_PIXELS = 6_000_000


class Judgement(NamedTuple):
    reading: Reading
    settled: np.ndarray | None  # where the frame has joined the background
    lost_since: float | None


Judged = Iterator[tuple[Picture, Judgement]]


class Request(NamedTuple):
    """A frame to be judged."""

    frame: Reduced
    time: float
    clock: float | None  # the time for `Registration`; None for a snapshot
    hint: np.ndarray  # a rough warp from the model to the frame


class Pause(NamedTuple):
    """When to stop reading frames: from a time on, once so many in a row have shown nothing."""

    time: float
    calm_frames: int

    def is_due(self, picture: Picture, calm_frames: int) -> bool:
        return picture.time >= self.time and calm_frames >= self.calm_frames


NEVER = Pause(math.inf, 0)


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


class FileAnalyser(Analyser):
    """Analyses frames by models that it learns from a `quick_look` at their source."""

    def __init__(
        self,
        quick_look: QuickLook,
        settings: Settings,
        watched: np.ndarray | None,
        draws_background: bool,
        progress: Progress,
        cores: int,
    ):
        source = quick_look.source
        super().__init__(source.size, settings, watched, source.levels)
        self.take_pace_from(source)
        self._foresight = frames_within(FORESIGHT, FORESIGHT_PIXELS, self.size)
        self._depth = max(frames_within(MOST_AHEAD, AHEAD_PIXELS, self.size), LEAST_AHEAD)
        self._learner = Learner(
            quick_look, settings, self._known, self.diagnostics, draws_background, progress, cores
        )
        self._captions: Captions | None = None  # until a pause is asked for
        self._follower: FileFollower | None = None  # up to date between two runs of frames
        self._calm_from = 0  # the turn from which no frame has shown anything
        self.has_paused = False  # whether the last run of frames ended so
        self._images = StretchImages()
        self._stretch_frames = 0

        # The plate shown to the user is that of the stretch which served the most frames.
        self._best_plate: Backdrop | None = None
        self.plate_frames = 0

        work = (source.expected_frames or 0) * math.prod(self.working_size)
        is_helped = cores > 1 and work >= HELPED_PIXELS
        self._helper = Processes(1) if is_helped else None

    def start_from(self, empty_scene: Picture) -> None:
        """Have the first model start from this frame."""
        self._known.replace_by(empty_scene)

    def results(self, frames: Iterable[Look], pause: Pause = NEVER) -> Iterator[Result]:
        """A result for each frame, until they end or it is time to `pause`."""
        if pause is not NEVER:
            self._captions = self._captions or Captions(self.size, self.working_size)
        results = self._results(frames, pause)
        while True:
            with one_blas_thread:  # the limit is lifted while the caller works
                result = next(results, None)
            if result is None:
                return
            yield result

    @property
    def serves_until(self) -> float:
        """The time up to which a `scout` may judge frames."""
        return self._learner.serves_until

    @property
    def least_calm(self) -> int:
        """The frames that a `Pause` should ask for, so that a helper is seldom halted in vain."""
        return self._depth + FEWEST_SIGHTINGS

    def scout(self) -> Scout:
        """In a pause: what judges later frames by today's model, and leaves that as it is."""
        assert self._follower and self._captions
        close_up = self._images.close_up
        return Scout(self._follower, close_up, self._captions, self.size, self.settings.min_area)

    def skipped(self, picture: Picture) -> Result:
        """In a pause: the last result again, for the next frame, which is not even decoded."""
        last = self._judged
        assert last and self._follower
        self._turn += 1
        self._count_for_plate()
        self._follower.pass_over(picture.time)
        result = Result(picture, last.reading, last.backdrop, self.watched, last.min_area, last)
        result.ended = self.search.tracker.end_all()  # only a clock's can be open
        return result

    def plate(self) -> np.ndarray:
        return self._best_plate.image if self._best_plate else NO_PLATE

    def close(self) -> None:
        self._learner.close()
        if self._helper:
            self._helper.shutdown()

    def _results(self, frames: Iterable[Look], pause: Pause) -> Iterator[Result]:
        waiting: deque[PendingResult] = deque()
        for picture, judgement in self._judgements(frames, pause):
            waiting.append(self._take(picture, judgement))
            if len(waiting) >= FEWEST_SIGHTINGS:  # the search goes back no further
                waiting[-FEWEST_SIGHTINGS].result.picture.forget_half()
            if len(waiting) > self._foresight:
                yield waiting.popleft().final()
        while waiting:
            yield waiting.popleft().final()

    def _judgements(self, frames: Iterable[Look], pause: Pause) -> Judged:
        """Judge each frame. All that one model gives is taken before the next is learnt."""
        learner = self._learner
        judge: Judge | None = None
        self._calm_from = self._turn
        self.has_paused = False
        for turns, (picture, frame) in enumerate(frames, self._turn + 1):
            if learner.next_stretch_has_begun(picture, frame) or learner.has_left_canvas(picture):
                yield from self._finish(judge)
                judge = None
            judge = judge or self._judge_from(self._follower, picture, frame)
            hint = learner.rough_warp(picture.time)
            yield from judge.add(picture, Request(frame, picture.time, self._clock(picture), hint))
            if pause.is_due(picture, turns - self._calm_from):
                yield from self._finish(judge)
                judge = None
                # A helper's last frames were not yet known. The pause must not depend on that.
                self.has_paused = pause.is_due(picture, turns - self._calm_from)
                if self.has_paused:
                    return
        yield from self._finish(judge)

    def _finish(self, judge: Judge | None) -> Judged:
        if judge:
            yield from judge.finish()
            self._follower = judge.follower

    def _judge_from(self, follower: FileFollower | None, picture: Picture, frame: Reduced) -> Judge:
        """A judge for the frames from this one on, with the model that they need."""
        learner = self._learner
        if self._helper and not follower:
            learner.sample_first_stretch()  # which keeps all cores busy, unlike the fit
            self._helper.submit(prepare_helper)
        while follower is None or learner.next_stretch_has_begun(picture, frame):
            follower, self._images = learner.begin_stretch(follower, self._backdrop, picture, frame)
            self.search.close_up = self._images.close_up
            self._stretch_frames = 0
        learner.keep_on_canvas(follower, self._backdrop, picture)
        # A moving camera's canvases change too often to be sent to a helper.
        if self._helper and not learner.is_moving:
            return RemoteJudge(follower, self._helper, self._depth)
        return Judge(follower)

    def _take(self, picture: Picture, judgement: Judgement) -> PendingResult:
        reading = judgement.reading
        images = self._images
        fading = images.fading_at(picture.time)
        pending = self._find(picture, reading, images.detail, judgement.lost_since, fading)
        self.search.learn(picture, reading, self._stretch_frames)
        if judgement.settled is not None:
            images.patch(picture, reading, judgement.settled)
        images.plate = images.plate or pending.result.backdrop
        self._count_for_plate()
        is_unexplained = reading.judged and not pending.result.reading.judged
        if self._captions:
            self._captions.watch(reading.frame[0], picture.time)
        if self._follows_something() or reading.is_moving or reading.is_lost or is_unexplained:
            self._calm_from = self._turn
        return pending

    def _follows_something(self) -> bool:
        """Whether any track is open that has been outside a burnt-in clock."""
        tracks = self.search.tracker.tracks
        if not (tracks and self._captions):
            return bool(tracks)
        return not self._captions.cover(chain(tracks.origin, tracks.box))

    def _count_for_plate(self) -> None:
        self._stretch_frames += 1
        if self._stretch_frames > self.plate_frames:
            self._best_plate = self._images.plate
            self.plate_frames = self._stretch_frames


class RemoteJudge(Judge):
    """Lends the follower to a `helper` process, which judges up to `depth` frames ahead."""

    def __init__(self, follower: FileFollower, helper: Executor, depth: int):
        super().__init__(follower)
        self._helper = helper
        self._depth = depth
        self._waiting: deque[tuple[Picture, Reduced, Future[_Answer]]] = deque()
        self._fields: dict[str, Any] = {}  # of the last reading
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
        sent, settled, lost_since = answer.result()
        self._fields |= sent | {"frame": frame.planes}
        return picture, Judgement(Reading(**self._fields), settled, lost_since)


@dataclass
class _Loan:
    """The follower in the helper process."""

    follower: FileFollower
    last: Reading | None = None


# A judgement, but with only those fields of its reading that the last one does not supply.
_Answer = tuple[dict[str, Any], np.ndarray | None, float | None]
_loans: list[_Loan] = []


def prepare_helper() -> None:
    """Set the helper process up.

    Called early, it has the modules loaded while the first model is learnt.
    """
    reuse_freed_memory()
    cv2.setNumThreads(1)
    threadpool_limits(1, "blas")


def _borrow(follower: FileFollower) -> None:
    _loans[:] = [_Loan(follower)]


def _loan() -> _Loan:
    if not _loans:  # this process has taken the place of the one that was lent the follower
        raise WorkerLostError("a helper process was lost")
    return _loans[0]


def _judge(request: Request) -> _Answer:
    """Judge a frame in the helper. Planes that the other side has already are not sent."""
    loan = _loan()
    reading, settled, lost_since = _judgement(loan.follower, request)
    last = loan.last
    loan.last = reading
    known = {"frame"}
    if last and last.lighting.revision == reading.lighting.revision:
        known |= {"lighting", "background"} if last.is_plain and reading.is_plain else {"lighting"}
    if last and last.revision == reading.revision:
        known |= {"background", "confidence", "mask", "unknown"}
    names = (field.name for field in fields(Reading) if field.name not in known)
    return {name: getattr(reading, name) for name in names}, settled, lost_since


def _give_back() -> FileFollower:
    follower = _loan().follower
    _loans.clear()
    return follower


def _judgement(follower: FileFollower, request: Request) -> Judgement:
    reading = follower.read(request.frame.planes, request.clock, request.hint)
    settled = follower.settle(reading, request.time)
    return Judgement(reading, settled, follower.registration.lost_since)
