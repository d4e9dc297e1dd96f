"""Keep a live model under a camera that sets off, moves and comes to rest."""

import numpy as np

from bgsub.scene.adapt.online import Online
from bgsub.scene.camera.trajectory import PAN_SECONDS, REST_SECONDS
from bgsub.scene.camera.views import NUDGE_SHARE, PAN_SHARE, ViewCache
from bgsub.scene.geometry import (
    IDENTITY,
    MOST_ZOOM,
    corners_of,
    mapped,
    shift,
    size_of,
    travel,
    zoom,
)
from bgsub.scene.light import Subspace
from bgsub.scene.model import Model, Reading

MARGIN = 0.2  # of a frame's sides: the canvas around it
OUTWARD_FRAMES = 4  # in a row, in which a camera moves the same way; a shake turns about sooner


class LiveCanvas:
    """Swaps a live model for a canvas while the camera moves, and back when it rests.

    If the user says that the camera is `always_moving`, it keeps a canvas at rest too.
    """

    def __init__(self, online: Online, views: ViewCache, always_moving: bool):
        self._online = online
        self._views = views
        self._always_moving = always_moving
        self._anchor = IDENTITY  # the warp when the camera was last seen to move
        self._anchored_at = 0.0
        self._is_under_way = False

    def carry_on(self) -> None:
        """Use a canvas from the first frame, because the camera is known to be moving.

        A fixed camera's model would be smeared before the pan was noticed again.
        """
        self._is_under_way = True

    def follow(self, reading: Reading, time: float) -> bool:
        """Redraw the model if that is due, and return whether it was."""
        if not reading.judged:
            return False
        warp = IDENTITY if reading.warp is None else reading.warp
        if reading.is_moving:
            return self._follow_on_canvas(reading, warp, time)
        has_set_off = self._has_set_off(travel(warp, size_of(reading.frame)), time)
        if not (has_set_off or self._always_moving or self._is_under_way):
            return False
        self._is_under_way = False
        self._views.remember(reading.lighting.background, time)
        self._centre_canvas(reading, time)
        return True

    def _follow_on_canvas(self, reading: Reading, warp: np.ndarray, time: float) -> bool:
        since_anchor = warp @ np.linalg.inv(self._anchor)
        if travel(since_anchor, size_of(reading.frame)) > self._slack:
            self._anchor = warp
            self._anchored_at = time
            if _lies_within(reading, warp):
                return False
            self._centre_canvas(reading, time)
            return True
        has_rested = time - self._anchored_at > REST_SECONDS / 2
        if has_rested and not self._always_moving:
            self._come_to_rest(reading, time)
            return True
        return False

    def _centre_canvas(self, reading: Reading, time: float) -> None:
        """Redraw the model as a canvas with this frame in its middle."""
        size = size_of(reading.frame)
        margins = np.rint(np.multiply(size, MARGIN)).astype(int)
        width, height = (size + 2 * margins).tolist()
        self._online.move(reading, shift(*margins), (width, height), is_canvas=True)
        self._anchor = self._online.follower.registration.warp
        self._anchored_at = time

    @property
    def _slack(self) -> float:
        """How far a camera at rest may stray. A slow zoom may jitter too, but it also goes on."""
        registration = self._online.follower.registration
        only_shakes = registration.is_shaking and registration.outward < OUTWARD_FRAMES
        return PAN_SHARE if only_shakes else NUDGE_SHARE

    def _has_set_off(self, away: float, time: float) -> bool:
        """Whether the camera has begun to pan.

        A jolt comes back. A pan stays away, or goes on in the same way with each frame.
        """
        if away < PAN_SHARE:
            self._anchored_at = time
        registration = self._online.follower.registration
        keeps_direction = registration.outward >= OUTWARD_FRAMES and not registration.is_shaking
        goes_on = keeps_direction and away > 2 * NUDGE_SHARE
        stays_away = time - self._anchored_at > PAN_SECONDS
        return goes_on or stays_away

    def _come_to_rest(self, reading: Reading, time: float) -> None:
        self._online.move(reading, IDENTITY, size_of(reading.frame), is_canvas=False)
        follower = self._online.follower
        plate = self._views.recall(follower.model.subspace.plate, time)
        follower.change_model(Model(Subspace(plate), follower.model.noise))
        self._anchored_at = time


def _lies_within(reading: Reading, warp: np.ndarray) -> bool:
    """Whether the canvas holds all of the frame, at about its scale."""
    size = size_of(reading.frame)
    corners = mapped(corners_of(size), np.linalg.inv(warp))
    inside = (corners >= 0).all() and (corners <= size_of(reading.lighting.background)).all()
    return bool(inside) and zoom(np.linalg.inv(warp), size) < MOST_ZOOM
