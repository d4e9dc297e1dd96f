"""When the picture under a track changes. A mask may flicker and leap while nothing moves."""

import math

LEAST_CHANGE = 0.1  # of its contrast: more than noise or a key frame does to the picture
TICK_SECONDS = 0.7  # a clock rests for longer than this, and a recorder repeats frames for less
MOST_SUSPICION = 6.0  # a clock has six digits, and a track on one may leap to any other


class Rhythm:
    """A thing that moves changes the picture again and again. A display ticks, and then rests."""

    def __init__(self) -> None:
        self.has_rested = False  # whether the picture was ever the same in two sightings running
        self.has_changed = True  # at the latest sighting; to appear is a change
        self._changed_at = -math.inf
        self._changes = 1
        self._ticks = 0

    @property
    def suspicion(self) -> float:
        """From 1 up: how many times as much is asked of a track, for ticking as a clock does."""
        return 1 + (MOST_SUSPICION - 1) * self._ticks / self._changes

    def add(self, change: float, time: float) -> None:
        was_resting = not self.has_changed
        self.has_changed = change > LEAST_CHANGE
        if not self.has_changed:
            self.has_rested = True
            return
        self._changes += 1
        if was_resting and time - self._changed_at > TICK_SECONDS:
            self._ticks += 1
        self._changed_at = time
