"""The settings of OpenCV's MOG2 that `Subtractor` accepts beside its own."""

from bgsub.errors import SettingsError
from bgsub.options.values import check_number

DEFAULTS: dict[str, float] = {
    "NMixtures": 5,
    "BackgroundRatio": 0.9,
    "VarThresholdGen": 9.0,
    "VarInit": 15.0,
    "VarMin": 4.0,
    "VarMax": 75.0,
    "ComplexityReductionThreshold": 0.05,
    "ShadowThreshold": 0.5,
    "ShadowValue": 127,
}
# The keys under which OpenCV stores each setting.
STORED_NAMES = {
    name[0].lower() + name[1:]: name
    for name in ("History", "VarThreshold", "DetectShadows", *DEFAULTS)
    if name != "NMixtures"
} | {"nmixtures": "NMixtures"}


class MixtureSettings:
    """MOG2's further settings.

    Only the shadow value has an effect. The others describe Gaussians, which bgsub has not. Each is
    kept, and given back, so that code written for MOG2 runs unchanged.
    """

    def __init__(self) -> None:
        self._mixture = DEFAULTS.copy()

    def getShadowValue(self) -> int:
        return int(self._mixture["ShadowValue"])

    def setShadowValue(self, value: int) -> None:
        """The level that marks shadows, if they are detected: 0 hides them."""
        check_number("ShadowValue", value, least=0, below=256)
        self._set("ShadowValue", value)

    def getNMixtures(self) -> int:
        return int(self._mixture["NMixtures"])

    def setNMixtures(self, nmixtures: int) -> None:
        self._set("NMixtures", nmixtures)

    def getBackgroundRatio(self) -> float:
        return self._mixture["BackgroundRatio"]

    def setBackgroundRatio(self, ratio: float) -> None:
        self._set("BackgroundRatio", ratio)

    def getVarThresholdGen(self) -> float:
        return self._mixture["VarThresholdGen"]

    def setVarThresholdGen(self, varThresholdGen: float) -> None:
        self._set("VarThresholdGen", varThresholdGen)

    def getVarInit(self) -> float:
        return self._mixture["VarInit"]

    def setVarInit(self, varInit: float) -> None:
        self._set("VarInit", varInit)

    def getVarMin(self) -> float:
        return self._mixture["VarMin"]

    def setVarMin(self, varMin: float) -> None:
        self._set("VarMin", varMin)

    def getVarMax(self) -> float:
        return self._mixture["VarMax"]

    def setVarMax(self, varMax: float) -> None:
        self._set("VarMax", varMax)

    def getComplexityReductionThreshold(self) -> float:
        return self._mixture["ComplexityReductionThreshold"]

    def setComplexityReductionThreshold(self, ct: float) -> None:
        self._set("ComplexityReductionThreshold", ct)

    def getShadowThreshold(self) -> float:
        return self._mixture["ShadowThreshold"]

    def setShadowThreshold(self, threshold: float) -> None:
        self._set("ShadowThreshold", threshold)

    def _set(self, name: str, value: float | None) -> None:
        if value is None:
            raise SettingsError(f"{name} cannot be None")
        check_number(name, value)
        self._mixture[name] = float(value)
