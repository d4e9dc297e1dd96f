"""Choose the canvas for each part of a recorded camera's route."""

from collections import deque

import numpy as np

from bgsub.scene.adapt.stretches import Timed
from bgsub.scene.camera.canvas import Canvas, Waypoint, pose_at
from bgsub.scene.learn.fitting import Recall
from bgsub.scene.learn.lowrank import SolverSummary
from bgsub.scene.learn.samples import Samples
from bgsub.scene.model import Model
from bgsub.scene.sizes import Size

MOST_KEPT = 6  # earlier canvases with their models, since a patrol comes back over its ground
REUSE_SECONDS = 0.5  # an earlier canvas that would serve for less is not worth the change


class Canvases:
    """The canvases of one stretch. The first serves from `time` on, and must be learnt."""

    def __init__(
        self, route: list[Waypoint], samples: list[Timed[np.ndarray]], frame_size: Size, time: float
    ):
        self._route = route
        self._samples = samples
        self._frame_size = frame_size
        self._current = Canvas.ahead(route, time, frame_size)
        self._earlier: deque[tuple[Canvas, Model]] = deque(maxlen=MOST_KEPT)

    def is_left(self, time: float) -> bool:
        """Whether the camera has left the current canvas by this time."""
        return time > self._current.until

    def rough_warp(self, time: float) -> np.ndarray:
        """From the current canvas to the frame at this time, as the route has it."""
        return np.linalg.inv(self._current.origin @ pose_at(self._route, time))

    def move_on(self, model: Model, time: float) -> Model | None:
        """Leave the current canvas, which has this model, for the one that serves from now on.

        Returns the model of an earlier canvas, or None for a new one, which must be learnt.
        """
        self._earlier.appendleft((self._current, model))
        choices = (
            (canvas.reused(self._route, time, self._frame_size), its_model)
            for canvas, its_model in self._earlier
        )
        best, best_model = max(choices, key=lambda choice: choice[0].until)
        if best.until <= time + REUSE_SECONDS:
            self._current = Canvas.ahead(self._route, time, self._frame_size)
            return None
        self._current = best
        others = (pair for pair in self._earlier if pair[1] is not best_model)
        self._earlier = deque(others, MOST_KEPT)
        return best_model

    def learn(self, time: float, recall: Recall) -> tuple[Model, SolverSummary]:
        """The current canvas's model."""
        times = [sample.time for sample in self._samples]
        pictures = Samples(sample.item for sample in self._samples)
        return self._current.learn(self._route, times, pictures, time, recall)
