"""What a stream does on the clock."""

import math


class Schedule:
    """Comes due every `period` of the stream's time, or at first at doubling intervals."""

    def __init__(self, period: float, first: float = math.inf):
        self._period = period
        self._wait = min(first, period)
        self._last: float | None = None

    def is_due(self, time: float) -> bool:
        if self._last is None:
            self._last = time
        if time - self._last < self._wait - 1e-6:
            return False
        self._last = time
        self._wait = min(2 * self._wait, self._period)
        return True

    def has_run_for(self, seconds: float, time: float) -> bool:
        return self._last is not None and time - self._last >= seconds

    def restart(self, time: float) -> None:
        self._last = time
