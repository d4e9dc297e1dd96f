"""Draw the frames of a synopsis."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from statistics import median_low

import cv2
import numpy as np

from bgsub.outputs.drawing import draw_label, label_size, track_colour
from bgsub.outputs.synopsis.cutouts import Cutout, Cutouts
from bgsub.outputs.synopsis.layout import Appearance
from bgsub.scene.planes import square

FADE_SECONDS = 1.5  # from one background to the next
FEATHER_SHARE = 1 / 640  # of the frame's width


def feather_width(frame_width: int) -> int:
    """An edge fades over twice as many pixels, all outside the mask."""
    return max(1, round(FEATHER_SHARE * frame_width))


class _Actor:
    """An object while it is in the picture."""

    def __init__(self, appearance: Appearance, cutouts: Cutouts):
        self.appearance = appearance
        self._rest = cutouts.of(appearance.subject.number)
        self._present = next(self._rest)
        self._next = next(self._rest, None)

    def at(self, tick: int) -> Cutout | None:
        """Its cut-out at this tick, or None while it was out of sight.

        A frame lasts until the next, however late that is.
        """
        own_tick = tick - self.appearance.shift
        while self._next and self._next.tick <= own_tick:
            self._present = self._next
            self._next = next(self._rest, None)
        is_shown = self._present.tick == own_tick or (self._next and self._next.follows)
        return self._present if is_shown else None


class _Stage:
    """The background, which fades to that of the time which most of the objects are from."""

    def __init__(self, cutouts: Cutouts, plate: int, fade_ticks: int):
        self._cutouts = cutouts
        self._fade_ticks = fade_ticks
        self._plate = plate
        self._ticks_left = 0
        self._after = cutouts.plate(plate)
        self._before = self._after

    def next_frame(self, plate: int | None) -> np.ndarray:
        if not self._ticks_left and plate not in (None, self._plate):
            self._plate = plate or 0
            self._ticks_left = self._fade_ticks
            self._before = self._after
            self._after = self._cutouts.plate(self._plate)
        if not self._ticks_left:
            return self._after.copy()
        self._ticks_left -= 1
        share = self._ticks_left / self._fade_ticks
        return cv2.addWeighted(self._before, share, self._after, 1 - share, 0)


def frames(
    appearances: Sequence[Appearance], cutouts: Cutouts, rate: float, label: Callable[[float], str]
) -> Iterator[np.ndarray]:
    """The synopsis's frames, one a tick. `label` gives the words for a time of the recording."""
    waiting = deque(appearances)
    actors: list[_Actor] = []
    fade_ticks = max(1, round(FADE_SECONDS * rate))
    chapter = None
    for tick in range(max(one.last for one in appearances) + 1):
        actors = [one for one in actors if one.appearance.last >= tick]
        while waiting and waiting[0].first <= tick:
            actors.append(_Actor(waiting.popleft(), cutouts))
        shown = [(cutout, one.appearance) for one in actors if (cutout := one.at(tick))]
        if shown and shown[0][1].chapter != chapter:  # two views must not be blended
            chapter = shown[0][1].chapter
            stage = _Stage(cutouts, shown[0][0].plate, fade_ticks)
        frame = stage.next_frame(median_low(one.plate for one, _ in shown) if shown else None)
        # Labels hide no object. Of two objects, the one that stands lower is the nearer.
        shown.sort(key=lambda pair: pair[0].y + len(pair[0].mask))
        for cutout, appearance in shown:
            _draw_label(frame, cutout, label(cutout.seconds), appearance.subject.track)
        for cutout, _ in shown:
            _paste(frame, cutout)
        yield frame


def _draw_label(frame: np.ndarray, cutout: Cutout, text: str, track: int) -> None:
    """Draw a label above the object, or below it if there is no room."""
    width, height = label_size(frame.shape[1], text)
    left = cutout.x + (cutout.mask.shape[1] - width) // 2
    below = min(cutout.y + len(cutout.mask) + height, len(frame))
    draw_label(frame, text, (left, cutout.y if cutout.y >= height else below), track_colour(track))


def _paste(frame: np.ndarray, cutout: Cutout) -> None:
    side = 2 * feather_width(frame.shape[1]) + 1
    grown = cv2.dilate(cutout.mask, square(side)) * np.float32(1 / 255)
    alpha = cv2.blur(grown, (side, side))
    height, width = alpha.shape
    under = frame[cutout.y : cutout.y + height, cutout.x : cutout.x + width]
    under[...] = cv2.blendLinear(cutout.colour, under, alpha, 1 - alpha)
