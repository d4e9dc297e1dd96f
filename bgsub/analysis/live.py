"""Analysis from past frames alone."""

import copy
import math

import cv2
import numpy as np

from bgsub.analysis.analysis import Analysis
from bgsub.analysis.result import Backdrop, Detail
from bgsub.options.settings import Settings, seconds
from bgsub.scene.adapt.online import MEMORY_SECONDS, Online
from bgsub.scene.adapt.roaming import Roaming
from bgsub.scene.adapt.shortcuts import Shortcuts
from bgsub.scene.blob import place_of
from bgsub.scene.camera.views import RELIT
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.judge.reader import empty_reading
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Reading
from bgsub.scene.planes import quantile
from bgsub.scene.warps import IDENTITY
from bgsub.sources.picture import Colours, Picture

STRIPS = 16  # the full-size detail is renewed a strip with every other frame
DETAIL_RATE = 0.5
LOST_SECONDS = 1.5  # before a model starts afresh; a fixed camera first has time to report a cut


class Live(Analysis):
    online: Online | None = None
    rate: float | None = None  # OpenCV's learning rate, or None for the model's own
    memory = MEMORY_SECONDS
    last_time = 0.0
    _roaming: Roaming | None = None
    _reading: Reading | None = None  # the last that was judged
    _started_at = 0.0
    draft: Detail | None = None  # the next detail, published when every strip is done

    def plate(self) -> np.ndarray:
        assert self._backdrop
        return self._backdrop.image

    def background(self, colours: Colours) -> np.ndarray:
        """What the model now holds, in the light of the last frame."""
        assert self.online
        follower = self.online.follower
        if self._backdrop and (self._backdrop.reading.is_moving or self._lacks_detail):
            return self._backdrop.image
        return Backdrop(
            empty_reading(follower.model, follower.lighting), colours, self.detail
        ).image

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs."""
        assert self.online
        online = self.online
        online.follower.shortcuts = (
            Shortcuts()
        )  # so that this model goes on as a restored one would
        self.search.forget_skipped()
        if online.follower.model.known is not None and self._reading:  # it is saved as if at rest
            online = copy.deepcopy(online)
            online.move(self._reading, IDENTITY, self.working_size, is_canvas=False)
        state = online.state() | {
            "last_time": np.array(self.last_time),
            "turn": np.array(self._turn),
        }
        state |= self.search.tracker.state()
        if close_up := self.search.close_up:
            state |= {"speck_residual": close_up.residual, "speck_tolerance": close_up.tolerance}
        for name, detail in (("detail", self.detail), ("draft", self.draft)):
            if detail and detail.colour is not None:
                state |= {f"{name}_luma": detail.luma, f"{name}_colour": detail.colour}
        return state

    def restore(self, state: dict[str, np.ndarray], colours: Colours) -> None:
        """Raises KeyError or ValueError if the arrays do not belong together."""
        if state["plate"].shape != (3, *self.working_size[::-1]):
            raise ValueError("the plate has another size")
        self.online = self._new_model(state["plate"])
        self.last_time, self._turn = float(state["last_time"]), int(state.get("turn", 0))
        self.online.restore(state, self.last_time)
        self._known = None
        if "detail_luma" in state:
            self.detail = Detail(state["detail_luma"], state["detail_colour"])
        if "draft_luma" in state:
            self.draft = Detail(state["draft_luma"], state["draft_colour"])
        if "tracker_clock" in state:
            self.search.tracker.restore(state)
        if self.detail and self._looks_closer:
            # Format 1 knew nothing of specks, so they start from its background.
            follower = self.online.follower
            empty = empty_reading(follower.model, follower.lighting)
            half = Picture(0, 0, self.background(colours), colours).half
            close_up = self.search.close_up = CloseUp.learnt([(half, empty)], follower.sensitivity)
            close_up.residual[...] = state.get("speck_residual", close_up.residual)
            close_up.tolerance[...] = state.get("speck_tolerance", close_up.tolerance)

    def tune(self, settings: Settings, memory: float) -> None:
        """Go on with another sensitivity, and other seconds of memory."""
        self.settings, self.memory = settings, memory
        if self.online:
            self.online.follower.sensitivity = settings.sensitivity
            self.online.follower.change_model(self.online.follower.model)
        if self.search.close_up:
            self.search.close_up.sensitivity = settings.sensitivity

    def forget(self) -> None:
        """Start afresh with the next frame."""
        self.online = self.detail = None

    def _step(self, picture: Picture, frame: np.ndarray) -> None:
        frozen = self.rate == 0
        if self.online and not frozen and self._must_restart(self.online, picture, frame):
            was_moving = self.online.follower.model.known is not None
            self._start(picture)
            if was_moving and self._roaming:
                self._roaming.carry_on()
        online = self.online or self._start(picture)
        reading = online.follower.read(frame, self._clock(picture))
        if self._lacks_detail and not reading.is_moving and reading.judged:
            self._first_detail(picture, reading)
        self._queue(picture, reading)
        if not frozen and self._roaming and self._roaming.follow(reading, picture.time):
            self.detail = self.draft = self.search.close_up = None
            self._reading = online.follower.read(frame, self._clock(picture))
        elif not frozen:
            self._reading = reading if reading.judged else self._reading
            self.search.learn(picture, reading, online.frames)
            covered = reading.mask.copy()
            for thing in self.search.things:
                covered[place_of(thing, self.working_size[0] / self.size[0])] = 255
            interval = max(picture.time - self.last_time, 1e-3)
            settled = online.learn(reading, covered, picture.time, interval, self.rate, self.memory)
            if settled is not None and self.search.close_up:
                self.search.close_up.adopt(settled)
            self.solver = [online.summary._asdict()] if online.summary else []
            if self.detail and reading.judged and online.frames % 2:
                self._renew_strip(picture, reading, online.frames // 2 % STRIPS)
        self.last_time = picture.time

    @property
    def _lacks_detail(self) -> bool:
        return self.size != self.working_size and not self.detail

    def _must_restart(self, online: Online, picture: Picture, frame: np.ndarray) -> bool:
        is_moving, lost = online.follower.model.known is not None, self._bearings.lost_since
        reason = None if is_moving else online.view_changed(frame, picture.time)
        if reason and lost is not None:
            self.lost.take_back_last()  # a clean cut is no failure to follow the camera
        elif lost is not None and picture.time - max(lost, self._started_at) > (
            LOST_SECONDS / 10 if is_moving else LOST_SECONDS
        ):
            reason = "camera moved"
        if reason:
            self._note_restart(picture, reason)
            if not is_moving and reason != RELIT and online.follower.lighting:
                self._places.remember(online.follower.lighting.background, picture.time)
        return bool(reason) or self.rate == 1 or self._wakes_up(frame)

    def _new_model(self, plate: np.ndarray, is_empty: bool = False) -> Online:
        settings = self.settings
        online = Online(
            plate, settings.sensitivity, seconds(settings.absorb), self._bearings, is_empty
        )
        if settings.camera != "fixed":
            self._roaming = Roaming(online, self._places, settings.camera == "moving")
        return online

    def _wakes_up(self, frame: np.ndarray) -> bool:
        """Whether a camera that began with black frames now shows something."""
        assert self.online
        if not is_blank(self.online.follower.model.subspace.thumbnail):
            return False
        return not is_blank(np.array([[quantile(thumbnail(frame)[0], 0.5)]]))

    def _start(self, picture: Picture) -> Online:
        known = self._take_known(picture)
        first = known or picture
        own = first.planes(self.working_size)
        plate = self._places.recall(own, picture.time)
        self.online = self._new_model(plate, bool(known))
        self.last_time = self._started_at = picture.time
        self.detail = self.draft = self.search.close_up = None
        if self._lacks_detail and plate is own:
            self._first_detail(first, empty_reading(self.online.follower.model))
        return self.online

    def _first_detail(self, picture: Picture, reading: Reading) -> None:
        if self._looks_closer:
            halves = [(picture.half, reading)]
            self.search.close_up = CloseUp.learnt(halves, self.settings.sensitivity)
        images = (picture.luma(), picture.rgb())
        self.detail = Detail(*(full_size.mean_detail([(image, reading)]) for image in images))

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
