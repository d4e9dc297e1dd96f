"""Analyse frames as they come, from past frames alone."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import cv2
import numpy as np

from bgsub.media.levels import Levels
from bgsub.media.picture import Colours, Picture
from bgsub.options.settings import Settings, seconds
from bgsub.outputs.result import Backdrop, Detail, Result
from bgsub.pipeline.analysis.analyser import NO_PLATE, Analyser, Fit
from bgsub.pipeline.analysis.search import PendingResult
from bgsub.runtime.machine import one_blas_thread
from bgsub.scene.adapt.follower import Memory, ReadingCache
from bgsub.scene.adapt.live_canvas import LiveCanvas
from bgsub.scene.adapt.online import MEMORY_SECONDS, Online
from bgsub.scene.blob import place_of
from bgsub.scene.camera.registration import Registration
from bgsub.scene.camera.views import CAMERA_MOVED, RELIT, ViewCache
from bgsub.scene.geometry import IDENTITY, Size, size_of
from bgsub.scene.judge import closeup
from bgsub.scene.judge import detail as full_size
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.judge.reader import empty_reading
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Reading
from bgsub.scene.planes import quantile

# How long the camera may be lost before the model starts afresh. A fixed camera gets time to show
# that it has cut to another view. A moving one only gets further away.
FIXED_LOST_SECONDS = 1.5
MOVING_LOST_SECONDS = 0.15
SHORTEST_INTERVAL = 1e-3  # seconds; two frames may have the same time

STRIPS = 16  # a whole frame at once would make one call slow
RENEWAL_RATE = 0.5  # the new frame's share in a strip, which averages some of the noise away


class _Planes(NamedTuple):
    luma: np.ndarray
    colour: np.ndarray


class LiveDetail:
    """A live model's full-size detail, renewed a strip at a time.

    Outputs may still be drawing with the `published` detail, so strips go into a draft.
    """

    def __init__(self, planes: _Planes, draft: _Planes | None = None):
        self._planes = planes
        self._draft = draft  # only between a round's first strip and its last
        self.published = Detail(*planes)

    @classmethod
    def of_frame(cls, picture: Picture, reading: Reading) -> Self:
        luma = full_size.mean_detail([(picture, reading)], Picture.luma)
        colour = full_size.mean_detail([(picture, reading)], Picture.rgb)
        return cls(_Planes(luma, colour))

    @classmethod
    def restored(cls, state: dict[str, np.ndarray]) -> Self | None:
        """The detail of a saved model. None if the saved model has no detail."""
        planes = _planes_in(state, "detail")
        return cls(planes, _planes_in(state, "draft")) if planes else None

    def state(self) -> dict[str, np.ndarray]:
        """Its arrays, under the names of the saved model's format."""
        state = {"detail_luma": self._planes.luma, "detail_colour": self._planes.colour}
        if self._draft:
            state |= {"draft_luma": self._draft.luma, "draft_colour": self._draft.colour}
        return state

    def renew(self, picture: Picture, reading: Reading, turn: int) -> None:
        """Renew the strip whose turn it is, and publish the draft after the last."""
        strip = turn % STRIPS
        if self._draft is None:
            self._draft = _Planes(self._planes.luma.copy(), self._planes.colour.copy())
        if reading.warp is None:
            _renew_strip(self._draft, picture, reading, strip)
        if strip == STRIPS - 1:
            self._planes = self._draft
            self._draft = None
            self.published = Detail(*self._planes)


@dataclass(eq=False)
class _Scene:
    """All that has been learnt of one view. A restart replaces it."""

    online: Online
    canvas: LiveCanvas | None  # None if the user says that the camera is fixed
    started_at: float = 0.0
    detail: LiveDetail | None = None  # only for a fixed camera's reduced frames
    reading: Reading | None = None  # of the last frame that was judged

    @property
    def is_moving(self) -> bool:
        return self.online.follower.model.is_canvas

    @property
    def published_detail(self) -> Detail | None:
        return self.detail.published if self.detail else None

    def empty_reading(self) -> Reading:
        """A reading of the scene with nothing in it, in the light of the last frame."""
        follower = self.online.follower
        return empty_reading(follower.model, follower.lighting)


class LiveAnalyser(Analyser):
    """Analyses frames as they come.

    It has no model until it has been given a frame, or has been restored.
    """

    def __init__(
        self,
        size: Size,
        settings: Settings,
        watched: np.ndarray | None = None,
        levels: Levels | None = None,
    ):
        super().__init__(size, settings, watched, levels)
        self._looks_closer = closeup.is_worthwhile(size, self.working_size)
        self._registration = Registration(settings.camera == "fixed")
        self._views = ViewCache()
        self._backgrounds = Memory()  # it outlasts a restart, which may have been a mistake
        self.rate: float | None = None  # OpenCV's learning rate, or None for the model's own
        self._memory = MEMORY_SECONDS
        self._last_time = 0.0
        self._scene: _Scene | None = None

    def step(self, picture: Picture, frame: np.ndarray | None = None) -> Result:
        """Judge the next frame, learn from it, and return its result.

        `frame` is the picture at the working size, if the caller has that already.
        """
        with one_blas_thread:
            if frame is None:
                frame = picture.planes(self.working_size)
            return self._step(picture, frame).final()

    def plate(self) -> np.ndarray:
        return self._backdrop.image if self._backdrop else NO_PLATE

    def background(self, colours: Colours) -> np.ndarray | None:
        """What the model now holds, in the light of the last frame. None if there is no model."""
        return self._background_of(self._scene, colours) if self._scene else None

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs. It is empty if there is no model."""
        scene = self._scene
        if scene is None:
            return {}
        online = scene.online
        # Caches are not saved. Without them here too, this model goes on as a restored one would.
        online.follower.cache = ReadingCache()
        self._backgrounds.forget()
        self.search.forget_caches()
        if scene.is_moving and scene.reading:  # the format has no canvas, so it is saved as at rest
            online = copy.deepcopy(online)
            online.move(scene.reading, IDENTITY, self.working_size, is_canvas=False)
        state = online.state()
        state["last_time"] = np.array(self._last_time)
        state["turn"] = np.array(self._turn)
        state |= self.search.tracker.state()
        if close_up := self.search.close_up:
            state["speck_residual"] = close_up.residual
            state["speck_tolerance"] = close_up.tolerance
        if scene.detail:
            state |= scene.detail.state()
        return state

    def restore(self, state: dict[str, np.ndarray], colours: Colours) -> None:
        """Go on from a saved `state`.

        Raises KeyError or ValueError if the arrays do not belong together.
        """
        if state["plate"].shape != (3, *self.working_size[::-1]):
            raise ValueError("the plate has another size")
        scene = self._new_scene(state["plate"])
        self._scene = scene
        self._last_time = float(state["last_time"])
        self._turn = int(state.get("turn", 0))
        scene.online.restore(state, self._last_time)
        self._known.discard()
        scene.detail = LiveDetail.restored(state)
        if "tracker_clock" in state:
            self.search.tracker.restore(state)
        if scene.detail and self._looks_closer:
            self.search.close_up = self._restored_close_up(scene, state, colours)

    def tune(self, settings: Settings, memory: float) -> None:
        """Go on with another sensitivity, and other seconds of memory."""
        self.settings = settings
        self._memory = memory
        if self._scene:
            follower = self._scene.online.follower
            follower.sensitivity = settings.sensitivity
            follower.change_model(follower.model)
        if self.search.close_up:
            self.search.close_up.sensitivity = settings.sensitivity
            self.search.close_up.forget_empty_windows()

    def forget(self) -> None:
        """Start afresh with the next frame."""
        self._backgrounds.forget()
        self._scene = None

    def _step(self, picture: Picture, frame: np.ndarray) -> PendingResult:
        is_frozen = self.rate == 0
        if self.rate is not None:  # the caller has taken charge of what is learnt
            self._backgrounds.forget()
        scene = self._scene
        if scene is None:
            scene = self._start(picture)
        elif not is_frozen and self._must_restart(scene, picture, frame):
            scene = self._start(picture, was_moving=scene.is_moving)
        reading = scene.online.follower.read(frame, self._clock(picture))
        if self._lacks_detail(scene) and reading.judged and not reading.is_moving:
            self._take_first_detail(scene, picture, reading)
        pending = self._find(
            picture, reading, scene.published_detail, self._registration.lost_since
        )
        if not is_frozen:
            self._adapt(scene, picture, frame, reading)
        self._last_time = picture.time
        return pending

    def _adapt(self, scene: _Scene, picture: Picture, frame: np.ndarray, reading: Reading) -> None:
        is_redrawn = scene.canvas and scene.canvas.follow(reading, picture.time)
        if is_redrawn:  # what was learnt at larger sizes lies on the old ground
            scene.detail = None
            self.search.close_up = None
            scene.reading = scene.online.follower.read(frame, self._clock(picture))
        else:
            self._learn(scene, picture, reading)

    def _learn(self, scene: _Scene, picture: Picture, reading: Reading) -> None:
        online = scene.online
        if reading.judged:
            scene.reading = reading
        self.search.learn(picture, reading, online.frames)
        covered = reading.mask.copy()
        for thing in self.search.things:
            covered[place_of(thing, self.working_size[0] / self.size[0])] = 255
        interval = max(picture.time - self._last_time, SHORTEST_INTERVAL)
        settled = online.learn(reading, covered, picture.time, interval, self.rate, self._memory)
        if settled is not None and self.search.close_up:
            self.search.close_up.adopt(settled)
        self.diagnostics.fits = [Fit(online.summary)] if online.summary else []
        turn, is_due = divmod(online.frames, 2)  # every other frame is enough for the detail
        if scene.detail and reading.judged and is_due:
            scene.detail.renew(picture, reading, turn)

    def _must_restart(self, scene: _Scene, picture: Picture, frame: np.ndarray) -> bool:
        reason = self._reason_to_restart(scene, picture, frame)
        if not reason:
            return self.rate == 1 or _has_woken_up(scene.online, frame)
        self.diagnostics.note_restart(picture, reason)
        lighting = scene.online.follower.lighting
        if lighting and reason != RELIT and not scene.is_moving:
            self._views.remember(lighting.background, picture.time)
        return True

    def _reason_to_restart(self, scene: _Scene, picture: Picture, frame: np.ndarray) -> str | None:
        reason = None if scene.is_moving else scene.online.view_changed(frame, picture.time)
        lost_since = self._registration.lost_since
        if lost_since is None:
            return reason
        if reason:
            self.diagnostics.lost.take_back_last()  # a clean cut is no failure to follow the camera
            return reason
        patience = MOVING_LOST_SECONDS if scene.is_moving else FIXED_LOST_SECONDS
        has_given_up = picture.time - max(lost_since, scene.started_at) > patience
        return CAMERA_MOVED if has_given_up else None

    def _start(self, picture: Picture, was_moving: bool = False) -> _Scene:
        known = self._known.take(picture)
        first = known or picture
        own = first.planes(self.working_size)
        plate = self._views.recall(own, picture.time)
        scene = self._new_scene(plate, is_empty=bool(known))
        self._scene = scene
        scene.started_at = picture.time
        self._last_time = picture.time
        self.search.close_up = None
        if self._lacks_detail(scene) and plate is own:
            self._take_first_detail(scene, first, scene.empty_reading())
        if was_moving and scene.canvas:
            scene.canvas.carry_on()
        return scene

    def _new_scene(self, plate: np.ndarray, is_empty: bool = False) -> _Scene:
        settings = self.settings
        absorb = seconds(settings.absorb)
        online = Online(
            plate, settings.sensitivity, absorb, self._registration, self._backgrounds, is_empty
        )
        if settings.camera == "fixed":
            return _Scene(online, None)
        return _Scene(online, LiveCanvas(online, self._views, settings.camera == "moving"))

    def _lacks_detail(self, scene: _Scene) -> bool:
        return self.size != self.working_size and not scene.detail

    def _take_first_detail(self, scene: _Scene, picture: Picture, reading: Reading) -> None:
        if self._looks_closer:
            halves = [(picture.half, reading)]
            self.search.close_up = CloseUp.learnt(halves, self.settings.sensitivity)
        scene.detail = LiveDetail.of_frame(picture, reading)

    def _background_of(self, scene: _Scene, colours: Colours) -> np.ndarray:
        last = self._backdrop
        if last and (last.reading.is_moving or self._lacks_detail(scene)):
            return last.image  # it has taken its detail from the frame
        return Backdrop(scene.empty_reading(), colours, scene.published_detail).image

    def _restored_close_up(
        self, scene: _Scene, state: dict[str, np.ndarray], colours: Colours
    ) -> CloseUp:
        """The close-up of a saved model.

        A model of format 1 has none, so it is first learnt from the background.
        """
        half = Picture(0, 0, self._background_of(scene, colours), colours).half
        close_up = CloseUp.learnt([(half, scene.empty_reading())], self.settings.sensitivity)
        close_up.residual[...] = state.get("speck_residual", close_up.residual)
        close_up.tolerance[...] = state.get("speck_tolerance", close_up.tolerance)
        return close_up


def _has_woken_up(online: Online, frame: np.ndarray) -> bool:
    """Whether a camera that began with black frames now shows something."""
    if not is_blank(online.follower.model.subspace.thumbnail):
        return False
    median_luma = quantile(thumbnail(frame)[0], 0.5)
    return not is_blank(np.array([[median_luma]]))


def _planes_in(state: dict[str, np.ndarray], name: str) -> _Planes | None:
    if f"{name}_luma" not in state:
        return None
    return _Planes(state[f"{name}_luma"], state[f"{name}_colour"])


def _renew_strip(draft: _Planes, picture: Picture, reading: Reading, strip: int) -> None:
    width, height = size_of(reading.mask)
    rows = math.ceil(height / STRIPS)
    if strip * rows >= height:
        return
    crop = full_size.Crop.of((0, strip * rows, width, rows), 0, (width, height), picture.size)
    clear = full_size.clear_of_objects(reading)[crop.small]
    part = Picture(0, 0, picture.rgb()[crop.full], picture.colours)
    where = full_size.enlarged(clear, part.data)
    for image, plane in ((part.luma(), draft.luma), (part.data, draft.colour)):
        new = full_size.high_pass(image, size_of(clear), reading.lighting.gain)
        mixed = cv2.addWeighted(plane[crop.full], 1 - RENEWAL_RATE, new, RENEWAL_RATE, 0)
        cv2.copyTo(mixed, where, plane[crop.full])
