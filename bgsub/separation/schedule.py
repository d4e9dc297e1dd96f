"""What a live run does on the clock: end segments, and save its model for the next run."""

import math
from contextlib import suppress
from pathlib import Path

import cv2

from bgsub.analysis.live import Live
from bgsub.errors import InputError
from bgsub.sources.picture import Picture
from bgsub.store.model_file import read_model, write_model

MODEL_NAME = ".bgsub-model"
FIRST_SECONDS = 4.0  # a younger model is no better than a new one


class Schedule:
    """Comes due every `period` of the stream's time, or at first at doubling intervals."""

    def __init__(self, period: float, first: float = math.inf):
        self._period, self._wait = period, min(first, period)
        self._last: float | None = None

    def is_due(self, time: float) -> bool:
        self._last = time if self._last is None else self._last
        if time - self._last < self._wait - 1e-6:
            return False
        self._last, self._wait = time, min(2 * self._wait, self._period)
        return True


class SavedModel:
    """Use it only from the thread that runs the analysis."""

    def __init__(self, folder: Path, live: Live, period: float):
        self._path, self._live = folder / MODEL_NAME, live
        self._schedule = Schedule(period, FIRST_SECONDS)

    def load(self, like: Picture) -> None:
        """A model that is missing, damaged or of another size is simply learnt again."""
        try:
            facts, arrays = read_model(self._path)
            if facts["size"] == list(like.size):
                self._live.restore(arrays, like.colours)
        except (InputError, KeyError, ValueError, TypeError, IndexError, cv2.error):
            self._live.forget()

    def keep_up(self, time: float) -> None:
        if self._schedule.is_due(time):
            self._save()

    def close(self) -> None:
        if self._path.exists():
            self._save()

    def _save(self) -> None:
        if self._live.online:  # compressing it would hold up the stream
            write_model(self._path, {"size": self._live.size}, self._live.state(), compressed=False)


def discard_model(folder: Path) -> None:
    with suppress(FileNotFoundError):
        (folder / MODEL_NAME).unlink()
