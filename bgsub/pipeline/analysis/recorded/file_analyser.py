"""Judge a recording's frames in order, each with the model of its stretch."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from bgsub.media.picture import Picture, Reduced
from bgsub.media.source import Source
from bgsub.options.settings import Settings
from bgsub.pipeline.analysis.analyser import NO_PLATE, Analyser
from bgsub.pipeline.analysis.recorded.judges import (
    Judge,
    Judged,
    Judgement,
    RemoteJudge,
    Request,
    prepare_helper,
)
from bgsub.pipeline.analysis.recorded.learner import Learner, frames_within
from bgsub.pipeline.analysis.recorded.stretch_images import StretchImages
from bgsub.pipeline.analysis.result import Backdrop, Result
from bgsub.pipeline.analysis.search import Finds
from bgsub.runtime.cores import one_blas_thread
from bgsub.runtime.executor import Processes
from bgsub.runtime.progress import Progress
from bgsub.scene.adapt.follower import FileFollower
from bgsub.tracking.tracks import FEWEST_SIGHTINGS

# This many results are held back, for later frames to confirm their faint things, if they fit.
FORESIGHT = 12
FORESIGHT_PIXELS = 20_000_000
HELPED_PIXELS = 12_000_000  # of all working-size frames; less does not repay a helper process
JUDGED_AHEAD = 5  # frames that wait for the helper; more hardly smooth its pace, and take memory

Frames = Iterable[tuple[Picture, Reduced]]


class FileAnalyser(Analyser):
    def __init__(
        self,
        source: Source,
        settings: Settings,
        watched: np.ndarray | None,
        draws_background: bool,
        progress: Progress,
        cores: int = 1,
    ):
        super().__init__(source.size, settings, watched, source.levels)
        self.take_pace_from(source)
        self._foresight = frames_within(FORESIGHT, FORESIGHT_PIXELS, self.size)
        self._learner = Learner(
            source, settings, self._known, self.diagnostics, draws_background, progress
        )
        self._images = StretchImages()
        self._stretch_frames = 0

        # The plate shown to the user is that of the stretch which served the most frames.
        self._best_plate: Backdrop | None = None
        self.plate_frames = 0

        work = (source.expected_frames or 0) * math.prod(self.working_size)
        is_helped = cores > 1 and work >= HELPED_PIXELS
        self._helper = Processes(1) if is_helped else None
        if self._helper:
            self._helper.submit(prepare_helper)

    def results(self, frames: Frames) -> Iterator[Result]:
        """One for each picture, which comes with its copy at the working size."""
        results = self._results(frames)
        while True:
            with one_blas_thread:  # the limit is lifted while the caller works
                result = next(results, None)
            if result is None:
                return
            yield result

    def plate(self) -> np.ndarray:
        return self._best_plate.image if self._best_plate else NO_PLATE

    def close(self) -> None:
        self._learner.close()
        if self._helper:
            self._helper.shutdown()

    def _results(self, frames: Frames) -> Iterator[Result]:
        waiting: deque[Finds] = deque()
        for picture, judgement in self._judgements(frames):
            waiting.append(self._take(picture, judgement))
            if len(waiting) >= FEWEST_SIGHTINGS:  # the search goes back no further
                waiting[-FEWEST_SIGHTINGS].result.picture.forget_half()
            if len(waiting) > self._foresight:
                yield waiting.popleft().final()
        while waiting:
            yield waiting.popleft().final()

    def _judgements(self, frames: Frames) -> Judged:
        """All that one model gives are taken before the next is learnt."""
        learner = self._learner
        judge: Judge | None = None
        for picture, frame in frames:
            if judge is None:
                judge = self._judge_from(None, picture, frame)
            elif learner.next_stretch_has_begun(picture, frame) or learner.has_left_canvas(picture):
                yield from judge.finish()
                judge = self._judge_from(judge.follower, picture, frame)
            hint = learner.rough_warp(picture.time)
            yield from judge.add(picture, Request(frame, picture.time, self._clock(picture), hint))
        if judge:
            yield from judge.finish()

    def _judge_from(self, follower: FileFollower | None, picture: Picture, frame: Reduced) -> Judge:
        """A judge for the frames from this one on, with the model that they need."""
        learner = self._learner
        while follower is None or learner.next_stretch_has_begun(picture, frame):
            follower, self._images = learner.begin_stretch(follower, self._backdrop, picture, frame)
            self.search.close_up = self._images.close_up
            self._stretch_frames = 0
        learner.keep_on_canvas(follower, self._backdrop, picture)
        # A moving camera's canvases change too often to be sent to a helper.
        if self._helper and not learner.is_moving:
            return RemoteJudge(follower, self._helper, JUDGED_AHEAD)
        return Judge(follower)

    def _take(self, picture: Picture, judgement: Judgement) -> Finds:
        reading = judgement.reading
        images = self._images
        fading = images.fading_at(picture.time)
        finds = self._find(picture, reading, images.detail, judgement.lost_since, fading)
        self.search.learn(picture, reading, self._stretch_frames)
        if judgement.settled is not None:
            images.patch(picture, reading, judgement.settled)
        images.plate = images.plate or finds.result.backdrop
        self._stretch_frames += 1
        if self._stretch_frames > self.plate_frames:
            self._best_plate = images.plate
            self.plate_frames = self._stretch_frames
        return finds
