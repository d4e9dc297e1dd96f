"""A file is read twice at once: a quick look runs a stretch ahead to learn each model."""

import math
from collections import deque
from collections.abc import Generator
from contextlib import closing
from functools import partial

import numpy as np

from bgsub.analysis.analysis import Analysis
from bgsub.analysis.result import Backdrop, Detail
from bgsub.options.settings import Settings, seconds
from bgsub.runtime.progress import Progress
from bgsub.runtime.threads import read_ahead
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.adapt.settling import Settling
from bgsub.scene.adapt.stretches import FEWEST_SAMPLES, SAMPLES, Planner, Stretch
from bgsub.scene.camera.canvas import Canvas, pose_at
from bgsub.scene.camera.views import LOOK_SECONDS, RELIT, View
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge import reader
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.learn import lowrank
from bgsub.scene.learn.fitting import fit_model
from bgsub.scene.learn.samples import Samples, packed
from bgsub.scene.model import Model, Reading
from bgsub.scene.warps import IDENTITY
from bgsub.sources.picture import Picture
from bgsub.sources.source import Source

ALIKE_FRAMES = 4  # samples closer than this add little but time
LONGEST_STRIDE = 10  # in case the header's rate is far too high
ORIGINALS, ORIGINAL_PIXELS = 12, 60_000_000  # full-size frames kept for detail, and their limit
FORESIGHT, FORESIGHT_PIXELS = 12, 20_000_000  # frames held back for faint things, and their limit
CANVASES, REUSE_SECONDS = 6, 0.5  # kept for a moving camera, and the least that one is used again
FADE_SECONDS = 1.0  # from one stretch's background to the next's


class Recording(Analysis):
    def __init__(
        self,
        source: Source,
        settings: Settings,
        watched: np.ndarray | None,
        draws_background: bool,
        progress: Progress,
    ):
        super().__init__(source.size, settings, watched, source.levels)
        self._source, self._draws_background, self._progress = source, draws_background, progress
        originals = min(ORIGINALS, max(3, ORIGINAL_PIXELS // math.prod(self.size)))
        self.foresight = min(FORESIGHT, max(3, FORESIGHT_PIXELS // math.prod(self.size)))
        self._looks = self._look_ahead()
        self._planner = Planner(
            self._looks, originals if self.size != self.working_size else 0, settings.camera
        )
        self._plan = iter(self._planner)
        self._following: Stretch[Picture] | None = None
        self._follower: FileFollower | None = None
        self._moving: Stretch[Picture] | None = None  # the present stretch, if the camera moves
        self._canvas: Canvas | None = None
        self._canvases: deque[tuple[Canvas, Model]] = deque(maxlen=CANVASES)  # its earlier ones
        self._fade: tuple[Backdrop, float] | None = None  # and when it began
        # The plate shown to the user is that of the stretch which served the most frames.
        self._plate: Backdrop | None = None
        self._best_plate: Backdrop | None = None
        self._served = self._most_served = 0

    def plate(self) -> np.ndarray:
        assert self._best_plate
        return self._best_plate.image

    def close(self) -> None:
        self._looks.close()

    def _look_ahead(self) -> Generator[tuple[float, np.ndarray, Picture], None, None]:
        source = self._source
        per_look = math.ceil(LOOK_SECONDS * source.rate / source.span.every)
        frames = source.expected_frames or 0
        spread = max(frames // SAMPLES, min(frames // FEWEST_SAMPLES, ALIKE_FRAMES))
        stride = max(1, min(spread, per_look, LONGEST_STRIDE))
        looks = (
            (picture.time, picture.planes(self.working_size), picture)
            for picture in source.frames(stride, quick_look=True)
        )
        with closing(read_ahead(looks, 2, source.interrupt)) as ahead:
            for count, look in enumerate(ahead):
                if self._follower is None:
                    self._progress("sampling", count * stride, source.expected_frames)
                yield look

    def _step(self, picture: Picture, frame: np.ndarray) -> None:
        while self._follower is None or self._following_has_begun(picture, frame):
            self._begin_stretch(picture, frame)
        if self._canvas and picture.time > self._canvas.until:
            self._learn_canvas(picture, carries_on=True)
        reading = self._follower.read(frame, self._clock(picture), self._rough_warp(picture.time))
        if self._fade and picture.time >= self._fade[1] + FADE_SECONDS:
            self._fade = None
        fading = self._fade and (self._fade[0], 1 - (picture.time - self._fade[1]) / FADE_SECONDS)
        self._queue(picture, reading, fading)
        self.search.learn(picture, reading, self._served)
        if (settled := self._follower.settle(reading, picture.time)) is not None:
            self._patch_detail(picture, reading, settled)
        self._plate = self._plate or self._backdrop
        self._served += 1
        if self._served > self._most_served:
            self._best_plate, self._most_served = self._plate, self._served

    def _following_has_begun(self, picture: Picture, frame: np.ndarray) -> bool:
        if self._following is None:
            return False
        change = self._following.change
        if change and change.before.time < picture.time < change.after.time:
            view = View(frame)
            return view.difference(change.after) < view.difference(change.before)
        return picture.time >= self._following.time - 1e-6

    def _begin_stretch(self, picture: Picture, frame: np.ndarray) -> None:
        stretch, self._following = next(self._plan, (Stretch[Picture](0), None))
        follower, last = self._follower, self._backdrop
        carries_on = bool(follower and follower.lighting and last and not stretch.change)
        if follower and stretch.change:
            self._note_restart(picture, stretch.change.reason)
        has_turned = stretch.change.reason != RELIT if stretch.change else stretch.route
        was_fixed, self._moving, self._canvas, self._fade = not self._moving, None, None, None
        if follower and follower.lighting and was_fixed and has_turned:
            self._places.remember(follower.lighting.background, picture.time)
        self._plate, self._served = None, 0
        self._canvases.clear()
        if stretch.route:
            self._moving, stretch.originals = stretch, []
            self.detail = self.search.close_up = None
            return self._learn_canvas(picture, carries_on)
        samples = Samples([sample.item for sample in stretch.samples] or [packed(frame)])
        originals = [original.item for original in stretch.originals] or [picture]
        stretch.samples, stretch.originals = [], []
        recall = partial(self._places.recall, time=picture.time)
        if follower and follower.lighting and last and carries_on and was_fixed:
            model, summary = fit_model(samples, follower.lighting.background)
            follower.begin_stretch(model)
            self._fade = Backdrop(last.reading, last.colours, last.detail), picture.time
        elif follower and last and carries_on:  # the camera has come to rest
            model, summary = fit_model(samples, last.reading.background, recall)
            follower.move(model, self._bearings.warp)
        else:
            known = self._take_known(picture)
            model, summary = fit_model(
                samples, known.planes(self.working_size) if known else None, recall
            )
            originals += [known] if known else []
            self._start_afresh(model)
        del samples  # the detail needs the room
        self._note_solver(picture, summary)
        if self.size != self.working_size:
            self._learn_detail(model, originals)
        self._plate = Backdrop(reader.empty_reading(model), picture.colours, self.detail)

    def _learn_canvas(self, picture: Picture, carries_on: bool) -> None:
        assert self._moving and self._moving.route
        route, time = self._moving.route, picture.time
        if self._canvas and self._follower:
            self._canvases.appendleft((self._canvas, self._follower.model))
        # A patrol comes back over its ground.
        again = (
            (canvas.reused(route, time, self.working_size), model)
            for canvas, model in self._canvases
        )
        best = max(again, key=lambda pair: pair[0].until, default=None)
        if best and best[0].until > time + REUSE_SECONDS:
            self._canvas, model = best
            self._canvases = deque(
                (pair for pair in self._canvases if pair[1] is not model), CANVASES
            )
        else:
            if known := self._take_known(picture):
                self._places.remember(known.planes(self.working_size), time)
            self._canvas, samples = (
                Canvas.ahead(route, time, self.working_size),
                self._moving.samples,
            )
            times, pictures = [one.time for one in samples], Samples(one.item for one in samples)
            model, summary = self._canvas.learn(
                route, times, pictures, time, partial(self._places.recall, time=time)
            )
            self._note_solver(picture, summary)
        if not (carries_on and self._follower and self._backdrop):
            self._start_afresh(model)
            self._bearings.warp = self._rough_warp(time)
            return
        # The last frame lies on both the old ground and the new, and so links them.
        rough = self._rough_warp(time)
        found = model.landmarks.locate(self._backdrop.reading.frame[0], [rough])
        self._follower.move(
            model, np.linalg.inv(rough if found is None else found) @ self._bearings.warp
        )

    def _rough_warp(self, time: float) -> np.ndarray:
        """From the model to the frame at this time, by the quick look."""
        if not (self._canvas and self._moving and self._moving.route):
            return IDENTITY
        return np.linalg.inv(self._canvas.origin @ pose_at(self._moving.route, time))

    def _start_afresh(self, model: Model) -> None:
        # The samples have shown whatever leaves, so a fresh model seldom holds a ghost.
        settling = Settling(
            seconds(self.settings.absorb), model.subspace.plate.shape, expects_ghosts=False
        )
        self._follower = FileFollower(model, self.settings.sensitivity, settling, self._bearings)

    def _note_solver(self, picture: Picture, summary: lowrank.Summary) -> None:
        self.solver.append({"first_frame": picture.index, **summary._asdict()})

    def _learn_detail(self, model: Model, originals: list[Picture]) -> None:
        planes = (one.planes(self.working_size) for one in originals)
        read = [
            (one, reader.read(model, frame, model.aligner.find(frame[0])))
            for one, frame in zip(originals, planes, strict=True)
        ]
        if self._looks_closer:
            halves = [(one.half, reading) for one, reading in read]
            self.search.close_up = CloseUp.learnt(halves, self.settings.sensitivity)
        luma = full_size.mean_detail((one.luma(), reading) for one, reading in read)
        colour = None
        if self._draws_background:
            colour = full_size.mean_detail((one.rgb(), reading) for one, reading in read)
        self.detail = Detail(luma, colour)

    def _patch_detail(self, picture: Picture, reading: Reading, settled: np.ndarray) -> None:
        if self.search.close_up:
            self.search.close_up.adopt(settled)
        if self.detail:
            luma, colour = self.detail.luma, self.detail.colour
            self.detail = Detail(
                full_size.patched(luma, picture.luma(), reading, settled),
                None
                if colour is None
                else full_size.patched(colour, picture.rgb(), reading, settled),
            )
