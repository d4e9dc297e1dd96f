"""A file is read twice at once: a quick look runs a stretch ahead to learn each model."""

import math
from collections.abc import Generator
from contextlib import closing

import numpy as np

from bgsub.analysis.analysis import Analysis
from bgsub.analysis.result import Backdrop, Detail
from bgsub.options.settings import Settings, seconds
from bgsub.runtime.progress import Progress
from bgsub.runtime.threads import read_ahead
from bgsub.scene.adapt.follower import FileFollower
from bgsub.scene.adapt.settling import Settling
from bgsub.scene.adapt.stretches import FEWEST_SAMPLES, SAMPLES, Planner, Stretch
from bgsub.scene.adapt.views import LOOK_SECONDS, View
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge import reader
from bgsub.scene.judge.specks import SpeckFinder
from bgsub.scene.learn.fitting import fit_model
from bgsub.scene.learn.samples import Samples, packed
from bgsub.scene.model import Model, Reading
from bgsub.sources.picture import Picture
from bgsub.sources.source import Source

ALIKE_FRAMES = 4  # samples closer than this add little but time
LONGEST_STRIDE = 10  # in case the header's rate is far too high
ORIGINALS, ORIGINAL_PIXELS = 12, 60_000_000  # full-size frames kept for detail, and their limit
FORESIGHT, FORESIGHT_PIXELS = 12, 20_000_000  # frames held back for faint things, and their limit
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
        super().__init__(source.size, settings, watched)
        self._source, self._draws_background, self._progress = source, draws_background, progress
        originals = min(ORIGINALS, max(3, ORIGINAL_PIXELS // math.prod(self.size)))
        self.foresight = min(FORESIGHT, max(3, FORESIGHT_PIXELS // math.prod(self.size)))
        self._looks = self._look_ahead()
        self._planner = Planner(self._looks, originals if self.size != self.working_size else 0)
        self._plan = iter(self._planner)
        self._following: Stretch[Picture] | None = None
        self._follower: FileFollower | None = None
        self._fade: tuple[Backdrop, float] | None = None  # and when it began
        # The plate shown to the user is that of the stretch which served the most frames.
        self._plate: Backdrop | None = None
        self._best_plate: Backdrop | None = None
        self._served = self._most_served = 0

    @property
    def panning_at(self) -> float | None:
        return self._planner.watch.panning_at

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
        reading = self._follower.read(frame)
        if self._fade and picture.time >= self._fade[1] + FADE_SECONDS:
            self._fade = None
        fading = self._fade and (self._fade[0], 1 - (picture.time - self._fade[1]) / FADE_SECONDS)
        self._queue(picture, reading, fading)
        self.search.learn(picture, reading, self._served)
        if (settled := self._follower.settle(reading, picture.time)) is not None:
            self._patch_detail(picture, reading, settled)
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
        samples = Samples([sample.item for sample in stretch.samples] or [packed(frame)])
        originals = [original.item for original in stretch.originals] or [picture]
        stretch.samples, stretch.originals = [], []
        if self._follower and self._follower.lighting and self._backdrop and not stretch.change:
            model, summary = fit_model(samples, self._follower.lighting.background)
            self._follower.begin_stretch(model)
            last = self._backdrop
            self._fade = Backdrop(last.reading, last.colours, last.detail), picture.time
        else:
            if stretch.change and self._follower:
                self._note_restart(picture, stretch.change.reason)
            known = self._take_known(picture)
            model, summary = fit_model(samples, known.planes(self.working_size) if known else None)
            originals += [known] if known else []
            sensitivity, absorb = self.settings.sensitivity, seconds(self.settings.absorb)
            # The samples have shown whatever leaves, so a fresh model seldom holds a ghost.
            settling = Settling(absorb, frame.shape, expects_ghosts=False)
            self._follower = FileFollower(model, sensitivity, settling)
            self._fade = None
        del samples  # the detail needs the room
        self.solver.append({"first_frame": picture.index, **summary._asdict()})
        if self.size != self.working_size:
            self._learn_detail(model, originals)
        self._plate, self._served = (
            Backdrop(reader.empty_reading(model), picture.colours, self.detail),
            0,
        )

    def _learn_detail(self, model: Model, originals: list[Picture]) -> None:
        read = [(one, reader.read(model, one.planes(self.working_size))) for one in originals]
        halves = [(one.half, reading) for one, reading in read]
        self.search.specks = SpeckFinder.learnt(halves, self.settings.sensitivity)
        luma = full_size.mean_detail((one.luma(), reading) for one, reading in read)
        colour = None
        if self._draws_background:
            colour = full_size.mean_detail((one.rgb(), reading) for one, reading in read)
        self.detail = Detail(luma, colour)

    def _patch_detail(self, picture: Picture, reading: Reading, settled: np.ndarray) -> None:
        if self.detail and self.search.specks:
            self.search.specks.adopt(settled)
            luma, colour = self.detail.luma, self.detail.colour
            self.detail = Detail(
                full_size.patched(luma, picture.luma(), reading, settled),
                None
                if colour is None
                else full_size.patched(colour, picture.rgb(), reading, settled),
            )
