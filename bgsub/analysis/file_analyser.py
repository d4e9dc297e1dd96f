"""Analyse an input that can be read twice. A quick look runs ahead, to learn each model."""

import math
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from bgsub.analysis.analyser import NO_PLATE, Analyser
from bgsub.analysis.diagnostics import Fit
from bgsub.analysis.helper import Helper
from bgsub.analysis.judges import Case, Judge, Judged, Judgement, RemoteJudge
from bgsub.analysis.looks import Look, quick_look
from bgsub.analysis.result import Backdrop, Detail, Result
from bgsub.analysis.search import Finds
from bgsub.geometry.warps import IDENTITY
from bgsub.objects.track import FEWEST_SIGHTINGS
from bgsub.options.settings import Settings, seconds
from bgsub.runtime.cores import one_blas_thread
from bgsub.runtime.progress import Progress
from bgsub.runtime.threads import read_ahead
from bgsub.scene.adapt.canvases import Canvases
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.adapt.settling import Settling
from bgsub.scene.adapt.stretches import Planner, Stretch
from bgsub.scene.camera.views import RELIT, STEADY, View, is_relit
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge import reader
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.learn.fitting import Recall, fit_model, recall_nothing
from bgsub.scene.learn.samples import Samples, packed
from bgsub.scene.model import Model, Reading
from bgsub.sources.picture import Picture, Reduced
from bgsub.sources.source import Source

# A stretch keeps this many full-size frames to learn its detail from, if they fit in the pixels.
ORIGINALS = 12
ORIGINAL_PIXELS = 60_000_000
# This many results are held back, for later frames to confirm their faint things, if they fit.
FORESIGHT = 12
FORESIGHT_PIXELS = 20_000_000
FEWEST_KEPT = 3  # of either kind, however large the frames are
FADE_SECONDS = 1.0  # from one stretch's background to the next's
HELPED_PIXELS = 12_000_000  # of all working-size frames; less does not repay a helper process
JUDGED_AHEAD = 5  # frames that wait for the helper; more hardly smooth its pace, and take memory

Frames = Iterable[tuple[Picture, Reduced]]


class _Handover(NamedTuple):
    """What a stretch takes over from the one before, if the view goes on without a break."""

    follower: FileFollower
    background: np.ndarray  # in the last frame's light, and in the scene's own place
    backdrop: Backdrop  # of the last frame
    was_moving: bool


class _Fade(NamedTuple):
    """The last stretch's background, which gives way to the new one from the time `start`."""

    backdrop: Backdrop
    start: float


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
        self._source = source
        self._draws_background = draws_background
        self._progress = progress
        self.take_pace_from(source)
        self._foresight = self._frames_within(FORESIGHT, FORESIGHT_PIXELS)

        self._is_sampling = True  # until the first model is ready
        self._looks = self._look_ahead()
        is_reduced = self.size != self.working_size
        originals = self._frames_within(ORIGINALS, ORIGINAL_PIXELS) if is_reduced else 0
        self._plan = iter(Planner(self._looks, originals, settings.camera))
        self._next_stretch: Stretch[Picture] | None = None

        self._canvases: Canvases | None = None  # only while the camera moves
        self._detail: Detail | None = None  # only for a fixed camera's reduced frames
        self._fade: _Fade | None = None
        self._before: np.ndarray | None = None  # the background just before the first frame

        # The plate shown to the user is that of the stretch which served the most frames.
        self._stretch_plate: Backdrop | None = None
        self._stretch_frames = 0
        self._best_plate: Backdrop | None = None
        self.plate_frames = 0

        work = (source.expected_frames or 0) * math.prod(self.working_size)
        is_helped = cores > 1 and work >= HELPED_PIXELS
        self._helper = Helper(source.name, Judge.__module__) if is_helped else None

    def remember(self, earlier: Iterable[Picture]) -> None:
        """Take some frames from just before the first. What they lack is not background yet."""
        if samples := Samples(packed(one.planes(self.working_size)) for one in earlier):
            with one_blas_thread:
                model, _ = fit_model(samples)
            self._before = model.subspace.plate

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
        self._looks.close()
        if self._helper:
            self._helper.close()

    def _frames_within(self, wanted: int, pixels: int) -> int:
        return min(wanted, max(FEWEST_KEPT, pixels // math.prod(self.size)))

    def _look_ahead(self) -> Generator[Look, None, None]:
        source = self._source
        looks = quick_look(source, self.working_size)
        with closing(read_ahead(looks, 2, source.interrupt)) as ahead:
            for look in ahead:
                if self._is_sampling:
                    frames = round((look.time - source.span.start) / source.interval)
                    self._progress("sampling", frames, source.expected_frames)
                yield look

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
        judge: Judge | None = None
        for picture, frame in frames:
            if judge is None:
                first_follower = self._begin_stretch(None, picture, frame)
                self._is_sampling = False
                judge = self._judge_from(first_follower, picture, frame)
            elif self._needs_new_model(picture, frame):
                yield from judge.finish()
                self._registration = judge.follower.registration  # a helper gives back a copy
                judge = self._judge_from(judge.follower, picture, frame)
            hint = self._canvases.rough_warp(picture.time) if self._canvases else IDENTITY
            yield from judge.add(picture, Case(frame, picture.time, self._clock(picture), hint))
        if judge:
            yield from judge.finish()

    def _needs_new_model(self, picture: Picture, frame: Reduced) -> bool:
        if self._next_stretch_has_begun(picture, frame):
            return True
        return self._canvases is not None and self._canvases.is_left(picture.time)

    def _next_stretch_has_begun(self, picture: Picture, frame: Reduced) -> bool:
        if self._next_stretch is None:
            return False
        change = self._next_stretch.change
        # The quick look skips frames, so it knows only two looks between which the view changed.
        if change and change.before.time < picture.time < change.after.time:
            view = View(frame.planes)
            return view.difference(change.after) < view.difference(change.before)
        return picture.time >= self._next_stretch.time - 1e-6

    def _judge_from(self, follower: FileFollower, picture: Picture, frame: Reduced) -> Judge:
        """A judge for the frames from this one on, with the model that they need."""
        while self._next_stretch_has_begun(picture, frame):
            follower = self._begin_stretch(follower, picture, frame)
        if canvases := self._canvases:
            if canvases.is_left(picture.time):
                model = canvases.move_on(follower.model, picture.time)
                model = model or self._learn_canvas(canvases, picture)
                follower = self._onto_canvas(follower, model, canvases.rough_warp(picture.time))
            return Judge(follower)  # canvases change too often to be sent to a helper
        if self._helper:
            return RemoteJudge(follower, self._helper, JUDGED_AHEAD)
        return Judge(follower)

    def _take(self, picture: Picture, judgement: Judgement) -> Finds:
        reading = judgement.reading
        fading = self._fading_at(picture.time)
        finds = self._find(picture, reading, self._detail, judgement.lost_since, fading)
        self.search.learn(picture, reading, self._stretch_frames)
        if judgement.settled is not None:
            self._patch_detail(picture, reading, judgement.settled)
        self._stretch_plate = self._stretch_plate or finds.result.backdrop
        self._stretch_frames += 1
        if self._stretch_frames > self.plate_frames:
            self._best_plate = self._stretch_plate
            self.plate_frames = self._stretch_frames
        return finds

    def _fading_at(self, time: float) -> tuple[Backdrop, float] | None:
        """The last stretch's background and its share, while that is still shown."""
        if self._fade is None or time >= self._fade.start + FADE_SECONDS:
            self._fade = None
            return None
        return self._fade.backdrop, 1 - (time - self._fade.start) / FADE_SECONDS

    def _begin_stretch(
        self, follower: FileFollower | None, picture: Picture, frame: Reduced
    ) -> FileFollower:
        """Learn the next stretch's model. `follower` is that of the stretch before, if any."""
        stretch, self._next_stretch = next(self._plan, (Stretch[Picture](0), None))
        handover = self._hand_over(follower, stretch, picture) if follower else None
        before = self._before
        self._before = None
        self._canvases = None
        self._fade = None
        self._stretch_plate = None
        self._stretch_frames = 0
        # The planner still holds the stretch, and must not keep its frames in memory.
        originals = [original.item for original in stretch.originals] or [picture]
        stretch.originals = []

        if stretch.route:
            del originals
            self._detail = None
            self.search.close_up = None
            canvases = Canvases(stretch.route, stretch.samples, self.working_size, picture.time)
            self._canvases = canvases
            model = self._learn_canvas(canvases, picture)
            carried = handover.follower if handover else None
            return self._onto_canvas(carried, model, canvases.rough_warp(picture.time))

        samples = Samples([sample.item for sample in stretch.samples] or [packed(frame.planes)])
        stretch.samples = []
        if handover:
            model = self._carry_on(handover, samples, picture)
            follower = handover.follower
        elif before is not None:
            model = self._fit(samples, picture, recall=partial(_if_same_view, before))
            follower = self._new_follower(model, expects_ghosts=True)
        else:
            known = self._take_known(picture)
            start = known.planes(self.working_size) if known else None
            model = self._fit(samples, picture, start, self._recall_at(picture.time))
            follower = self._new_follower(model)
            if known:
                originals.append(known)
        del samples  # the detail needs the room
        if self.size != self.working_size:
            self._learn_detail(model, originals)
        self._stretch_plate = Backdrop(reader.empty_reading(model), picture.colours, self._detail)
        return follower

    def _hand_over(
        self, follower: FileFollower, stretch: Stretch[Picture], picture: Picture
    ) -> _Handover | None:
        """End the stretch before this one. None if nothing of it can be taken over."""
        if stretch.change:
            self._note_restart(picture, stretch.change.reason)
        if not follower.lighting:  # it has not seen a frame
            return None
        background = follower.lighting.background
        was_moving = self._canvases is not None
        has_turned = stretch.change.reason != RELIT if stretch.change else bool(stretch.route)
        if has_turned and not was_moving:
            self._views.remember(background, picture.time)
        if stretch.change or not self._backdrop:
            return None
        return _Handover(follower, background, self._backdrop, was_moving)

    def _carry_on(self, handover: _Handover, samples: Samples, picture: Picture) -> Model:
        """Learn a fixed camera's model from the last background, and give it to the follower."""
        last = handover.backdrop
        if handover.was_moving:
            recall = self._recall_at(picture.time)
            model = self._fit(samples, picture, last.reading.background, recall)
            handover.follower.move(model, self._registration.warp)
        else:
            model = self._fit(samples, picture, handover.background)
            handover.follower.begin_stretch(model)
            self._fade = _Fade(Backdrop(last.reading, last.colours, last.detail), picture.time)
        return model

    def _fit(
        self,
        samples: Samples,
        picture: Picture,
        start: np.ndarray | None = None,
        recall: Recall = recall_nothing,
    ) -> Model:
        """`picture` is the first that the model will judge."""
        model, summary = fit_model(samples, start, recall)
        self.diagnostics.fits.append(Fit(summary, picture.index))
        return model

    def _learn_canvas(self, canvases: Canvases, picture: Picture) -> Model:
        if known := self._take_known(picture):
            self._views.remember(known.planes(self.working_size), picture.time)
        model, summary = canvases.learn(picture.time, self._recall_at(picture.time))
        self.diagnostics.fits.append(Fit(summary, picture.index))
        return model

    def _recall_at(self, time: float) -> Recall:
        return partial(self._views.recall, time=time)

    def _onto_canvas(
        self, follower: FileFollower | None, model: Model, rough_warp: np.ndarray
    ) -> FileFollower:
        """Give a canvas's model to the follower, or to a new one if none goes on."""
        if not (follower and self._backdrop):
            self._registration.warp = rough_warp
            return self._new_follower(model)
        # The last frame lies on both the old ground and the new, and so links them.
        last_luma = self._backdrop.reading.frame[0]
        found = model.landmarks.locate(last_luma, [rough_warp])
        to_last_frame = rough_warp if found is None else found
        follower.move(model, np.linalg.inv(to_last_frame) @ self._registration.warp)
        return follower

    def _new_follower(self, model: Model, expects_ghosts: bool = False) -> FileFollower:
        """A model seldom holds a ghost, since its samples have shown whatever leaves."""
        absorb = seconds(self.settings.absorb)
        settling = Settling(absorb, model.subspace.plate.shape, expects_ghosts)
        return FileFollower(model, self.settings.sensitivity, settling, self._registration)

    def _learn_detail(self, model: Model, originals: list[Picture]) -> None:
        read = [(one, _reading_of(one.planes(self.working_size), model)) for one in originals]
        if self._looks_closer:
            self.search.close_up = CloseUp.learnt(
                [(one.half, reading) for one, reading in read], self.settings.sensitivity
            )
        for original in originals:  # the full-size detail needs the room
            original.forget_half()
        luma = full_size.mean_detail(read, Picture.luma)
        colour = full_size.mean_detail(read, Picture.rgb) if self._draws_background else None
        self._detail = Detail(luma, colour)

    def _patch_detail(self, picture: Picture, reading: Reading, settled: np.ndarray) -> None:
        if self.search.close_up:
            self.search.close_up.adopt(settled)
        if self._detail:
            luma = full_size.patched(self._detail.luma, picture.luma(), reading, settled)
            colour = self._detail.colour
            if colour is not None:
                colour = full_size.patched(colour, picture.rgb(), reading, settled)
            self._detail = Detail(luma, colour)


def _reading_of(frame: np.ndarray, model: Model) -> Reading:
    return reader.read(model, frame, model.aligner.find(frame[0]))


def _if_same_view(known: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """The `known` background if the picture shows the same view in a like light, else itself."""
    before = View(known)
    now = View(picture)
    is_same = before.likeness(now) > STEADY and not is_relit(before, now)
    return known if is_same else picture
