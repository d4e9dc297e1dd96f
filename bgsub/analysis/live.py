"""Analysis from past frames alone."""

import math

import cv2
import numpy as np

from bgsub.analysis.analysis import Analysis
from bgsub.analysis.result import Backdrop, Detail
from bgsub.options.settings import Settings, seconds
from bgsub.scene.adapt.online import MEMORY_SECONDS, Online
from bgsub.scene.blob import place_of
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge.reader import empty_reading
from bgsub.scene.judge.specks import SpeckFinder
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Reading
from bgsub.scene.planes import quantile
from bgsub.sources.picture import Colours, Picture

STRIPS = 16  # the full-size detail is renewed a strip with each frame
DETAIL_RATE = 0.5


class Live(Analysis):
    online: Online | None = None
    rate: float | None = None  # OpenCV's learning rate, or None for the model's own
    memory = MEMORY_SECONDS
    last_time = 0.0
    draft: Detail | None = None  # the next detail, published when every strip is done

    @property
    def panning_at(self) -> float | None:
        return self.online.watch.panning_at if self.online else None

    def plate(self) -> np.ndarray:
        assert self._backdrop
        return self._backdrop.image

    def background(self, colours: Colours) -> np.ndarray:
        """What the model now holds, in the light of the last frame."""
        assert self.online
        follower = self.online.follower
        return Backdrop(
            empty_reading(follower.model, follower.lighting), colours, self.detail
        ).image

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs."""
        assert self.online
        state = self.online.state() | {"last_time": np.array(self.last_time)}
        state |= self.search.persistence.state()
        if specks := self.search.specks:
            state |= {"speck_residual": specks.residual, "speck_tolerance": specks.tolerance}
        for name, detail in (("detail", self.detail), ("draft", self.draft)):
            if detail and detail.colour is not None:
                state |= {f"{name}_luma": detail.luma, f"{name}_colour": detail.colour}
        return state

    def restore(self, state: dict[str, np.ndarray], colours: Colours) -> None:
        """Raises KeyError or ValueError if the arrays do not belong together."""
        if state["plate"].shape != (3, *self.working_size[::-1]):
            raise ValueError("the plate has another size")
        self.online = Online(
            state["plate"], self.settings.sensitivity, seconds(self.settings.absorb)
        )
        self.last_time = float(state["last_time"])
        self.online.restore(state, self.last_time)
        self._known = None
        if self.size != self.working_size:
            self.detail = Detail(state["detail_luma"], state["detail_colour"])
        if "draft_luma" in state:
            self.draft = Detail(state["draft_luma"], state["draft_colour"])
        if "trails" in state:
            self.search.persistence.restore(state)
        if self.detail:
            # Format 1 knew nothing of specks, so they start from its background.
            follower = self.online.follower
            empty = empty_reading(follower.model, follower.lighting)
            half = Picture(0, 0, self.background(colours), colours).half
            specks = self.search.specks = SpeckFinder.learnt([(half, empty)], follower.sensitivity)
            specks.residual[...] = state.get("speck_residual", specks.residual)
            specks.tolerance[...] = state.get("speck_tolerance", specks.tolerance)

    def tune(self, settings: Settings, memory: float) -> None:
        """Go on with another sensitivity, and other seconds of memory."""
        self.settings, self.memory = settings, memory
        if self.online:
            self.online.follower.sensitivity = settings.sensitivity
            self.online.follower.change_model(self.online.follower.model)
        if self.search.specks:
            self.search.specks.sensitivity = settings.sensitivity

    def forget(self) -> None:
        """Start afresh with the next frame."""
        self.online = self.detail = None

    def _step(self, picture: Picture, frame: np.ndarray) -> None:
        frozen = self.rate == 0
        if self.online and not frozen:
            if reason := self.online.view_changed(frame, picture.time):
                self._note_restart(picture, reason)
            if reason or self.rate == 1 or self._wakes_up(frame):
                self.online = None
        online = self.online or self._start(picture)
        reading = online.follower.read(frame)
        self._queue(picture, reading)
        if not frozen:
            self.search.learn(picture, reading, online.frames)
            covered = reading.mask.copy()
            for thing in self.search.things:
                covered[place_of(thing, self.working_size[0] / self.size[0])] = 255
            interval = max(picture.time - self.last_time, 1e-3)
            settled = online.learn(reading, covered, picture.time, interval, self.rate, self.memory)
            if settled is not None and self.search.specks:
                self.search.specks.adopt(settled)
            self.solver = [online.summary._asdict()] if online.summary else []
            if self.detail and reading.judged:
                self._renew_strip(picture, reading, online.frames % STRIPS)
        self.last_time = picture.time

    def _wakes_up(self, frame: np.ndarray) -> bool:
        """Whether a camera that began with black frames now shows something."""
        assert self.online
        if not is_blank(self.online.follower.model.subspace.thumbnail):
            return False
        return not is_blank(np.array([[quantile(thumbnail(frame)[0], 0.5)]]))

    def _start(self, picture: Picture) -> Online:
        known = self._take_known(picture)
        first = known or picture
        sensitivity, absorb = self.settings.sensitivity, seconds(self.settings.absorb)
        self.online = Online(first.planes(self.working_size), sensitivity, absorb, bool(known))
        self.last_time, self.draft = picture.time, None
        if self.size != self.working_size:
            empty = empty_reading(self.online.follower.model)
            self.search.specks = SpeckFinder.learnt([(first.half, empty)], sensitivity)
            images = (first.luma(), first.rgb())
            self.detail = Detail(
                *(full_size.high_pass(one, self.working_size, 1) for one in images)
            )
        return self.online

    def _renew_strip(self, picture: Picture, reading: Reading, strip: int) -> None:
        """Published detail is never changed, since outputs may still be drawing with it."""
        assert self.detail and self.detail.colour is not None
        if self.draft is None:
            self.draft = Detail(self.detail.luma.copy(), self.detail.colour.copy())
        assert self.draft.colour is not None
        width, height = self.working_size
        rows = math.ceil(height / STRIPS)
        if reading.warp is None and strip * rows < height:
            box = full_size.Box.of((0, strip * rows, width, rows), 0, self.working_size, self.size)
            clear = full_size.clear_of_objects(reading)[box.small]
            part = Picture(0, 0, picture.rgb()[box.full], picture.colours)
            where = full_size.enlarged(clear, part.data)
            for image, draft in ((part.luma(), self.draft.luma), (part.data, self.draft.colour)):
                new = full_size.high_pass(image, clear.shape[::-1], reading.lighting.gain)
                mixed = cv2.addWeighted(draft[box.full], 1 - DETAIL_RATE, new, DETAIL_RATE, 0)
                cv2.copyTo(mixed, where, draft[box.full])
        if strip == STRIPS - 1:
            self.detail, self.draft = self.draft, None
