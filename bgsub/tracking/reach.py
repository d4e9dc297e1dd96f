"""How widely an outline ranges by real movement, and not by jumps, wobble or a chance touch."""

import math
from collections import deque

import numpy as np

from bgsub.scene.planes import BLUR
from bgsub.tracking import bbox

QUICK_SECONDS = 0.5  # the span over which quick movement adds up
SLOW_SECONDS = 60.0  # and that for slow movement
JUMP_FRAMES = 2  # a codec may take this many to show a sudden change
JITTER = 2  # working pixels by which noise moves an outline
OWN_SHAPE = 0.25  # of its size: how far an outline may creep as it changes shape in one place
OWN_PLACE = 2.0  # of its size: how far it may jump, as from one part of a thing to another
# At an even pace, a lead grows to half the way, and so averages a quarter of it.
EVEN_PACE = 4


class Reach:
    """Each array has a number for each edge of a track's box.

    A lead is how far an edge is from its own mean over a span. Leads are averaged over the track's
    whole life, so a drop that brushes a clock adds next to nothing.
    """

    def __init__(self, pixel: float):
        """`pixel` is the side of a working pixel, by which even the slowest edge steps."""
        self._pixel = pixel
        self._shift_total = 0.0  # of the whole box's leads, jumps included
        self._paces = deque([0.0] * JUMP_FRAMES, JUMP_FRAMES)  # of its quickest edge
        self._quick_lead = np.zeros(4)  # the lead over the short span, without jumps
        self._slow_lead = np.zeros(4)  # over the long span, without jumps
        self._seen_lead = np.zeros(4)  # with those jumps at which the picture changed
        self._true_lead = np.zeros(4)  # with all
        self._totals = np.zeros((2, 4))
        self._count = 1

    def sizes(self, side: float, sureness: float, suspicion: float) -> float:
        """In its own `side`. For a brief track at an even pace, this is about its whole way.

        Jumps must take it `suspicion` times as far as usual.
        """
        side = max(side, BLUR)  # a smaller speck is only the tip of something
        scale = EVEN_PACE / self._count / side
        quick, slow = scale * self._totals.max(axis=1)
        # Repeated frames make everything jump, so jumps count too if a sure thing gets far by them.
        by_jumps = sureness * (scale * self._shift_total - suspicion * OWN_PLACE)
        return max(max(quick, slow - OWN_SHAPE, by_jumps) - JITTER * self._pixel / side, 0.0)

    def add(self, step: np.ndarray, interval: float, is_estimate: bool, has_changed: bool) -> None:
        """An estimated box may drift, so its steps do not count.

        Unless the picture `has_changed`, a step is only the mask's flicker, and sets no pace.
        """
        self._count += 1
        steady = self._steady_part(step, has_changed)
        if is_estimate:
            steady = np.zeros(4)
        self._quick_lead = (self._quick_lead + steady) * self._kept(interval, QUICK_SECONDS)
        kept = self._kept(interval, SLOW_SECONDS)
        self._slow_lead = (self._slow_lead + steady) * kept
        self._seen_lead = (self._seen_lead + has_changed * step) * kept
        lead = (self._true_lead + step) * kept
        self._true_lead = lead
        # Over a long span, wobble adds up to more than the edge has really moved.
        slow = _within(self._slow_lead, lead)
        self._totals += np.abs([self._quick_lead, slow])
        self._shift_total += bbox.displacement(np.zeros(4), _within(self._seen_lead, lead))

    def _steady_part(self, step: np.ndarray, has_changed: bool) -> np.ndarray:
        """A thing goes on moving from frame to frame. A clock's digit jumps, and then rests."""
        is_steady = abs(step) <= min(self._paces) + self._pixel
        self._paces.append(abs(step).max() if has_changed else 0.0)
        return np.where(is_steady, step, 0)

    def _kept(self, interval: float, span: float) -> float:
        """The share of a lead that is left once the mean has taken in this sighting."""
        return min(1 - 1 / self._count, math.exp(-interval / span))


def _within(lead: np.ndarray, bound: np.ndarray) -> np.ndarray:
    return lead.clip(np.minimum(bound, 0), np.maximum(bound, 0))
