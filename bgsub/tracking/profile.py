"""How much moved in the course of an event, for a timeline to draw."""

FIRST_STEP = 1.0  # seconds
MOST_STEPS = 200  # beyond which the step is doubled


class Profile:
    def __init__(self) -> None:
        self._step = FIRST_STEP
        self._areas: list[int] = []  # the largest in each step

    def add(self, seconds: float, area: int) -> None:
        """`seconds` count from the event's start."""
        while seconds / self._step >= MOST_STEPS:
            self._areas = [max(self._areas[at : at + 2]) for at in range(0, len(self._areas), 2)]
            self._step *= 2
        step = int(seconds / self._step)
        self._areas += [0] * (step + 1 - len(self._areas))
        self._areas[step] = max(self._areas[step], area)

    def up_to(self, seconds: float) -> list[int]:
        steps = min(int(seconds / self._step) + 1, MOST_STEPS)
        return (self._areas + [0] * steps)[:steps]
