"""Keep a live model under a camera that sets off, moves and comes to rest."""

import numpy as np

from bgsub.geometry.sizes import size_of
from bgsub.geometry.warps import IDENTITY, MOST_ZOOM, corners_of, mapped, shift, travel, zoom
from bgsub.scene.adapt.online import Online
from bgsub.scene.camera.trajectory import PAN_SECONDS, REST_SECONDS
from bgsub.scene.camera.view_cache import ViewCache
from bgsub.scene.camera.views import NUDGE_SHARE, PAN_SHARE
from bgsub.scene.light import Subspace
from bgsub.scene.model import Model, Reading

MARGIN = 0.2  # of a frame's sides: the canvas around it
OUTWARD_FRAMES = 4


class LiveCanvas:
    """A camera that is `always_moving`, by the user's word, keeps its canvas at rest too."""

    def __init__(self, online: Online, views: ViewCache, always_moving: bool):
        self._online = online
        self._views = views
        self._always_moving = always_moving
        self._anchor = IDENTITY
        self._anchored_at = 0.0
        self._is_under_way = False

    def carry_on(self) -> None:
        """The last model was lost on the move. A fixed one would smear before it saw the pan."""
        self._is_under_way = True

    def follow(self, reading: Reading, time: float) -> bool:
        """Redraw the model if that is due, and return whether it was."""
        if not reading.judged:
            return False
        size = size_of(reading.frame)
        warp = IDENTITY if reading.warp is None else reading.warp
        if not reading.is_moving:
            is_known_to_move = self._always_moving or self._is_under_way
            if not (self._has_set_off(travel(warp, size), time) or is_known_to_move):
                return False
            self._is_under_way = False
            self._views.remember(reading.lighting.background, time)
        elif travel(warp @ np.linalg.inv(self._anchor), size) > self._slack:
            self._anchor = warp
            self._anchored_at = time
            if _lies_within(reading, warp):
                return False
        elif time - self._anchored_at > REST_SECONDS / 2 and not self._always_moving:
            return self._come_to_rest(reading, time)
        else:
            return False
        margins = np.rint(np.multiply(size, MARGIN)).astype(int)
        self._online.move(
            reading, shift(*margins), tuple((size + 2 * margins).tolist()), is_canvas=True
        )
        self._anchor = self._online.follower.registration.warp
        self._anchored_at = time
        return True

    @property
    def _slack(self) -> float:
        """How far a camera at rest may stray. A slow zoom may jitter too, but it also goes on."""
        registration = self._online.follower.registration
        only_shakes = registration.is_shaking and registration.outward < OUTWARD_FRAMES
        return PAN_SHARE if only_shakes else NUDGE_SHARE

    def _has_set_off(self, away: float, time: float) -> bool:
        """A jolt comes back. A pan stays away, or goes on in the same way with each frame."""
        if away < PAN_SHARE:
            self._anchored_at = time
        registration = self._online.follower.registration
        goes_on = (
            registration.outward >= OUTWARD_FRAMES
            and away > 2 * NUDGE_SHARE
            and not registration.is_shaking
        )
        return goes_on or time - self._anchored_at > PAN_SECONDS

    def _come_to_rest(self, reading: Reading, time: float) -> bool:
        self._online.move(reading, IDENTITY, size_of(reading.frame), is_canvas=False)
        follower = self._online.follower
        plate = self._views.recall(follower.model.subspace.plate, time)
        follower.change_model(Model(Subspace(plate), follower.model.noise))
        self._anchored_at = time
        return True


def _lies_within(reading: Reading, warp: np.ndarray) -> bool:
    size = size_of(reading.frame)
    corners = mapped(corners_of(size), np.linalg.inv(warp))
    inside = (corners >= 0).all() and (corners <= size_of(reading.lighting.background)).all()
    return bool(inside) and zoom(np.linalg.inv(warp), size) < MOST_ZOOM
