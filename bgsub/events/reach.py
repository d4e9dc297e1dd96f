"""How widely an outline ranges by real movement, and not by jumps, wobble or a chance touch."""

import math
from collections import deque

import numpy as np

from bgsub.objects import linking
from bgsub.scene.planes import BLUR

WAVE_SECONDS, STROLL_SECONDS = 0.5, 60.0  # the spans over which quick and slow movement add up
JUMP_FRAMES = 2  # a codec may take this many to show a sudden change
JITTER = 2  # working pixels by which noise moves an outline
# In its own sizes: how far an outline that stays in place may creep as it changes shape, and how
# far it may jump, as from one of a clock's digits to the next.
OWN_SHAPE, OWN_PLACE = 0.25, 2.0
# At an even pace, a lead grows to half the way, and so averages a quarter of it.
EVEN_PACE = 4


class Reach:
    """Each array has a number for each edge of a track's box.

    A lead is how far an edge is from its own mean over a span. Leads are averaged over the track's
    whole life, so a drop that brushes a clock adds next to nothing.
    """

    def __init__(self, pixel: float):
        """`pixel` is the side of a working pixel, by which even the slowest edge steps."""
        self._pixel, self._roaming = pixel, 0.0
        self._paces = deque([0.0] * JUMP_FRAMES, JUMP_FRAMES)  # of its quickest edge
        self._wave, self._stroll, self._true_lead = np.zeros((3, 4))
        self._totals, self._count = np.zeros((2, 4)), 1

    def sizes(self, side: float, sureness: float) -> float:
        """In its own `side`. For a brief track at an even pace, this is about its whole way."""
        side = max(side, BLUR)  # a smaller speck is only the tip of something
        scale = EVEN_PACE / self._count / side
        wave, stroll = scale * self._totals.max(axis=1)
        # Repeated frames make everything jump, so jumps count too if a sure thing gets far by them.
        roaming = sureness * (scale * self._roaming - OWN_PLACE)
        return max(max(wave, stroll - OWN_SHAPE, roaming) - JITTER * self._pixel / side, 0.0)

    def add(self, step: np.ndarray, interval: float, is_estimate: bool) -> None:
        """An estimated box may drift, so its steps do not count."""
        self._count += 1
        steady = self._steady_part(step) * (not is_estimate)
        self._wave = (self._wave + steady) * self._kept(interval, WAVE_SECONDS)
        kept = self._kept(interval, STROLL_SECONDS)
        self._stroll = (self._stroll + steady) * kept
        lead = self._true_lead = (self._true_lead + step) * kept
        # Over a long span, wobble adds up to more than the edge has really moved.
        stroll = self._stroll.clip(np.minimum(lead, 0), np.maximum(lead, 0))
        self._totals += np.abs([self._wave, stroll])
        self._roaming += linking.shift(np.zeros(4), lead)

    def _steady_part(self, step: np.ndarray) -> np.ndarray:
        """A thing goes on moving from frame to frame. A clock's digit jumps, and then rests."""
        is_steady = abs(step) <= min(self._paces) + self._pixel
        self._paces.append(abs(step).max())
        return step * is_steady

    def _kept(self, interval: float, span: float) -> float:
        """The share of a lead that is left once the mean has taken in this sighting."""
        return min(1 - 1 / self._count, math.exp(-interval / span))
