"""Notice that a lamp was switched, and undo what the model took in under a passing light."""

import math

from bgsub.scene.light import is_switch
from bgsub.scene.model import Model, Reading
from bgsub.scene.planes import brightness

SWITCH_SECONDS = 10.0  # for this long after a switch, a region with no outline is taken for light


class SwitchTimer:
    """Remembers when the picture's brightness last jumped."""

    def __init__(self) -> None:
        self.time = -math.inf
        self.level = 0.0  # the brightness that the next one is compared with
        self.is_brighter = False  # than before the switch

    def notice(self, level: float, time: float) -> None:
        self.level = self.level or level
        if is_switch(self.level, level):
            self.time = time
            self.is_brighter = level > self.level

    def is_recent(self, time: float) -> bool:
        return time < self.time + SWITCH_SECONDS


class PatchUndo:
    """Keeps the model from before a lamp's glow was patched into it, until the next switch.

    Lamps often go on or off one by one. A model learnt from samples is likely to know the light
    that they end in, so the patches made for the steps in between would only spoil it.
    """

    def __init__(self) -> None:
        self._kept: tuple[Model, float] | None = None  # with the brightness that was patched for

    def keep(self, model: Model, reading: Reading) -> None:
        """Call before each patch for a lamp. The model from before the first one is kept."""
        self._kept = self._kept or (model, brightness(reading.lighting.background))

    def forget(self) -> None:
        self._kept = None

    def model_to_restore(self, reading: Reading) -> Model | None:
        """The kept model, once the light has been switched again."""
        if self._kept is None:
            return None
        model, level = self._kept
        if not is_switch(level, brightness(reading.lighting.background)):
            return None
        self._kept = None
        return model
