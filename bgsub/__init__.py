"""Separate video into background and moving foreground by robust PCA."""

import importlib
from typing import TYPE_CHECKING

from bgsub.errors import BgsubError, InputError, OutputError, SettingsError
from bgsub.version import VERSION as __version__

if TYPE_CHECKING:
    from bgsub.api import separate, stream
    from bgsub.matrix import to_frames, to_matrix
    from bgsub.options.settings import Settings
    from bgsub.rpca.decompose import decompose
    from bgsub.subtractor import Subtractor

__all__ = [
    "BgsubError",
    "InputError",
    "OutputError",
    "Settings",
    "SettingsError",
    "Subtractor",
    "__version__",
    "decompose",
    "separate",
    "stream",
    "to_frames",
    "to_matrix",
]

# Loaded on first use, so that `bgsub --help` is quick and `decompose` needs no OpenCV.
_HOMES = {
    "Settings": "options.settings",
    "Subtractor": "subtractor",
    "decompose": "rpca.decompose",
    "separate": "api",
    "stream": "api",
    "to_frames": "matrix",
    "to_matrix": "matrix",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'bgsub' has no attribute {name!r}")
        try:
            return getattr(importlib.import_module(f"bgsub.{_HOMES[name]}"), name)
        except (ImportError, AttributeError) as error:
            from bgsub.errors import install_advice

            if advice := install_advice(error):
                raise ImportError(advice) from None
            raise
