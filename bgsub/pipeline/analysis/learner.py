"""Learn one model after another, from a quick look that runs ahead of the frames."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from bgsub.media.picture import Picture, Reduced
from bgsub.options.settings import Settings, seconds
from bgsub.outputs.result import Backdrop, Detail
from bgsub.pipeline.analysis.analyser import Diagnostics, Fit, KnownBackground
from bgsub.pipeline.analysis.looks import QuickLook
from bgsub.runtime.progress import Progress
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.adapt.settling import Settling
from bgsub.scene.adapt.stretches import Canvases, Planner, Stretch
from bgsub.scene.camera.registration import Registration
from bgsub.scene.camera.views import RELIT, View, ViewCache
from bgsub.scene.geometry import IDENTITY, Size
from bgsub.scene.judge import closeup, reader
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.learn.fitting import Recall, fit_model, recall_nothing
from bgsub.scene.learn.samples import Samples, packed
from bgsub.scene.model import Model, Reading, working_size

# A stretch keeps this many full-size frames to learn its detail from, if they fit in the pixels.
ORIGINALS = 12
ORIGINAL_PIXELS = 60_000_000
FEWEST_KEPT = 3  # frames, however large they are
FADE_SECONDS = 1.0  # from one stretch's background to the next's


def frames_within(wanted: int, pixels: int, size: Size) -> int:
    """How many of the `wanted` frames of this size to keep, if they are to fit in `pixels`."""
    return min(wanted, max(FEWEST_KEPT, pixels // math.prod(size)))


class _Handover(NamedTuple):
    """What a stretch takes over from the one before, if the view goes on without a break."""

    follower: FileFollower
    background: np.ndarray  # in the last frame's light, and in the model's coordinates
    backdrop: Backdrop  # of the last frame
    was_moving: bool


class Fade(NamedTuple):
    """The last stretch's background, which gives way to the new one from the time `start`."""

    backdrop: Backdrop
    start: float


@dataclass(eq=False)
class StretchImages:
    """What one stretch's frames are searched and drawn with, besides its model."""

    plate: Backdrop | None = None  # its empty scene; for a moving camera, its first frame's
    detail: Detail | None = None  # only for a fixed camera's reduced frames
    close_up: CloseUp | None = None  # only for its large frames
    fade: Fade | None = None

    def fading_at(self, time: float) -> tuple[Backdrop, float] | None:
        """The last stretch's background and its share, while that is still shown."""
        if self.fade is None or time >= self.fade.start + FADE_SECONDS:
            self.fade = None
            return None
        return self.fade.backdrop, 1 - (time - self.fade.start) / FADE_SECONDS

    def patch(self, picture: Picture, reading: Reading, settled: np.ndarray) -> None:
        """Take a frame's own detail where something has `settled` into the background."""
        if self.close_up:
            self.close_up.adopt(settled)
        if self.detail:
            luma = full_size.patched(self.detail.luma, picture.luma(), reading, settled)
            colour = self.detail.colour
            if colour is not None:
                colour = full_size.patched(colour, picture.rgb(), reading, settled)
            self.detail = Detail(luma, colour)


class Learner:
    """Says when a frame needs a new model, and gives that to a follower. Close it after use.

    Each `picture` is the first that the new model will judge, and `frame` is its reduced copy.
    """

    def __init__(
        self,
        quick_look: QuickLook,
        settings: Settings,
        known: KnownBackground,
        diagnostics: Diagnostics,
        draws_background: bool,
        progress: Progress,
        cores: int,
    ):
        source = quick_look.source
        self._source = source
        self._quick_look = quick_look
        self._cores = cores
        self._settings = settings
        self._known = known
        self._diagnostics = diagnostics
        self._draws_background = draws_background
        self._progress = progress
        self._working_size = working_size(source.size)
        self._is_reduced = source.size != self._working_size
        self._views = ViewCache()

        self._is_sampling = True  # until the first model is ready
        self._looks = self._look_ahead()
        originals = frames_within(ORIGINALS, ORIGINAL_PIXELS, source.size)
        self._plan = iter(
            Planner(self._looks, originals if self._is_reduced else 0, settings.camera)
        )
        self._next_stretch: Stretch[Picture] | None = None
        self._canvases: Canvases | None = None  # only while the camera moves

    @property
    def is_moving(self) -> bool:
        return self._canvases is not None

    @property
    def serves_until(self) -> float:
        """The time after which a frame may need the next model."""
        if self._next_stretch is None:
            return math.inf
        change = self._next_stretch.change
        return change.before.time if change else self._next_stretch.time

    def rough_warp(self, time: float) -> np.ndarray:
        """From the current model to the frame at this time, as far as the quick look knows."""
        return self._canvases.rough_warp(time) if self._canvases else IDENTITY

    def has_left_canvas(self, picture: Picture) -> bool:
        return self._canvases is not None and self._canvases.is_left(picture.time)

    def next_stretch_has_begun(self, picture: Picture, frame: Reduced) -> bool:
        if self._next_stretch is None:
            return False
        change = self._next_stretch.change
        # The quick look skips frames, so it knows only two looks between which the view changed.
        if change and change.before.time < picture.time < change.after.time:
            view = View(frame.planes)
            return view.difference(change.after) < view.difference(change.before)
        return picture.time >= self._next_stretch.time - 1e-6

    def sample_first_stretch(self) -> None:
        """Take the quick look as far as the first model needs it."""
        self._plan = chain(list(islice(self._plan, 1)), self._plan)

    def begin_stretch(
        self, follower: FileFollower | None, last: Backdrop | None, picture: Picture, frame: Reduced
    ) -> tuple[FileFollower, StretchImages]:
        """Learn the next stretch. `follower` and the `last` backdrop are from the one before."""
        if backlog := self._quick_look.backlog:
            backlog.drop_before(picture.time)
        stretch, self._next_stretch = next(self._plan, (Stretch[Picture](0), None))
        if follower:
            registration = follower.registration
            handover = self._hand_over(follower, last, stretch, picture)
        else:
            registration = Registration(self._settings.camera == "fixed")
            handover = None
        self._canvases = None
        if stretch.route:
            stretch.originals = []  # a canvas has no detail, and they take much memory
            canvases = Canvases(stretch.route, stretch.samples, self._working_size, picture.time)
            self._canvases = canvases
            follower = self._first_canvas(canvases, handover, registration, picture)
            images = StretchImages()
        else:
            follower, images = self._fixed_view(stretch, handover, registration, picture, frame)
        self._is_sampling = False
        return follower, images

    def keep_on_canvas(
        self, follower: FileFollower, last: Backdrop | None, picture: Picture
    ) -> None:
        """If the camera has left its canvas, move the follower to the next."""
        canvases = self._canvases
        if canvases and last and canvases.is_left(picture.time):
            model = canvases.move_on(follower.model, picture.time)
            model = model or self._learn_canvas(canvases, picture)
            _move_onto(model, follower, last, canvases.rough_warp(picture.time))

    def close(self) -> None:
        self._looks.close()

    def _look_ahead(self) -> Generator[tuple[float, np.ndarray, Picture], None, None]:
        source = self._source
        with closing(self._quick_look.looks()) as looks:
            for look in looks:
                if self._is_sampling:
                    frames = round((look.time - source.span.start) / source.interval)
                    self._progress("sampling", frames, source.expected_frames)
                yield look.time, look.frame.planes, look.picture

    def _hand_over(
        self,
        follower: FileFollower,
        last: Backdrop | None,
        stretch: Stretch[Picture],
        picture: Picture,
    ) -> _Handover | None:
        """End the stretch before this one. None if nothing of it can be taken over."""
        change = stretch.change
        if change:
            self._diagnostics.note_restart(picture, change.reason)
        if not follower.lighting:  # it has not seen a frame
            return None
        background = follower.lighting.background
        has_turned = change.reason != RELIT if change else bool(stretch.route)
        if has_turned and not self.is_moving:
            self._views.remember(background, picture.time)
        if change or not last:
            return None
        return _Handover(follower, background, last, self.is_moving)

    def _fixed_view(
        self,
        stretch: Stretch[Picture],
        handover: _Handover | None,
        registration: Registration,
        picture: Picture,
        frame: Reduced,
    ) -> tuple[FileFollower, StretchImages]:
        originals = [original.item for original in stretch.originals] or [picture]
        stretch.samples = self._quick_look.evened(stretch.samples)
        samples = Samples([sample.item for sample in stretch.samples] or [packed(frame.planes)])
        # The planner still holds the stretch, and must not keep its frames in memory.
        stretch.originals = []
        stretch.samples = []
        images = StretchImages()
        if handover:
            follower = handover.follower
            model = self._carry_on(handover, samples, picture)
            if not handover.was_moving:
                last = handover.backdrop
                unfaded = Backdrop(last.reading, last.colours, last.detail)
                images.fade = Fade(unfaded, picture.time)
        else:
            known = self._known.take(picture)
            start = known.planes(self._working_size) if known else None
            model = self._fit(samples, picture, start, self._recall_at(picture.time))
            follower = self._new_follower(model, registration)
            if known:
                originals.append(known)
        del samples  # the detail needs the room
        if self._is_reduced:
            images.detail, images.close_up = self._learn_detail(model, originals)
        images.plate = Backdrop(reader.empty_reading(model), picture.colours, images.detail)
        return follower, images

    def _carry_on(self, handover: _Handover, samples: Samples, picture: Picture) -> Model:
        """Learn a fixed camera's model from the last background, and give it to the follower."""
        follower = handover.follower
        if handover.was_moving:
            start = handover.backdrop.reading.background
            model = self._fit(samples, picture, start, self._recall_at(picture.time))
            follower.move(model, follower.registration.warp)
        else:
            model = self._fit(samples, picture, handover.background)
            follower.begin_stretch(model)
        return model

    def _fit(
        self,
        samples: Samples,
        picture: Picture,
        start: np.ndarray | None = None,
        recall: Recall = recall_nothing,
    ) -> Model:
        model, summary = fit_model(samples, start, recall, threads=self._cores)
        self._diagnostics.fits.append(Fit(summary, picture.index))
        return model

    def _learn_canvas(self, canvases: Canvases, picture: Picture) -> Model:
        if known := self._known.take(picture):
            self._views.remember(known.planes(self._working_size), picture.time)
        model, summary = canvases.learn(picture.time, self._recall_at(picture.time))
        self._diagnostics.fits.append(Fit(summary, picture.index))
        return model

    def _recall_at(self, time: float) -> Recall:
        return partial(self._views.recall, time=time)

    def _first_canvas(
        self,
        canvases: Canvases,
        handover: _Handover | None,
        registration: Registration,
        picture: Picture,
    ) -> FileFollower:
        model = self._learn_canvas(canvases, picture)
        rough_warp = canvases.rough_warp(picture.time)
        if handover:
            _move_onto(model, handover.follower, handover.backdrop, rough_warp)
            return handover.follower
        registration.warp = rough_warp
        return self._new_follower(model, registration)

    def _new_follower(self, model: Model, registration: Registration) -> FileFollower:
        """A follower for a stretch's model.

        A model seldom holds a ghost, since its samples have shown whatever leaves.
        """
        absorb = seconds(self._settings.absorb)
        settling = Settling(absorb, model.subspace.plate.shape, expects_ghosts=False)
        return FileFollower(model, self._settings.sensitivity, settling, registration)

    def _learn_detail(
        self, model: Model, originals: list[Picture]
    ) -> tuple[Detail, CloseUp | None]:
        read = [(one, _reading_of(one.planes(self._working_size), model)) for one in originals]
        close_up = None
        if closeup.is_worthwhile(self._source.size, self._working_size):
            close_up = CloseUp.learnt(
                [(one.half, reading) for one, reading in read], self._settings.sensitivity
            )
        for original in originals:  # the full-size detail needs the room
            original.forget_half()
        luma = full_size.mean_detail(read, Picture.luma)
        colour = full_size.mean_detail(read, Picture.rgb) if self._draws_background else None
        return Detail(luma, colour), close_up


def _move_onto(
    model: Model, follower: FileFollower, last: Backdrop, rough_warp: np.ndarray
) -> None:
    """Give a follower a canvas's model. The `last` frame lies on its old ground and the new."""
    found = model.landmarks.locate(last.reading.frame[0], [rough_warp])
    to_last_frame = rough_warp if found is None else found
    follower.move(model, np.linalg.inv(to_last_frame) @ follower.registration.warp)


def _reading_of(frame: np.ndarray, model: Model) -> Reading:
    return reader.read(model, frame, model.aligner.find(frame[0]))
