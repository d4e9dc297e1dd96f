"""The ffmpeg program, what its failures mean, and the limits on what it is given."""

import os
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bgsub.errors import BgsubError, InputError
from bgsub.runtime.children import Child

LOCAL_ONLY = ["-protocol_whitelist", "file"]  # a playlist in a local file cannot reach the network

_MISSING = (
    "ffmpeg cannot be run: reinstall it with `pip install --force-reinstall imageio-ffmpeg`, "
    "or set IMAGEIO_FFMPEG_EXE to ffmpeg 6.1 or later"
)
_TOO_OLD = re.compile(r"^Unrecognized option|^Undefined constant .* 'filter'")
_PREFIXES = re.compile(r"^(\[[^\]]*\] )+")

MAX_PIXELS = 8192 * 8192
MAX_SIDE = 16384
DEFAULT_RATE = 25.0
LONGEST_FRAME = 6 * 3600.0  # seconds; an MP4 counts it in 31 bits, of 1/90,000 s each


@cache
def _executable() -> str:
    import imageio_ffmpeg

    try:
        program: str = imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError:
        raise BgsubError(_MISSING) from None
    return os.path.abspath(program) if os.path.dirname(program) else program


def file_url(path: Path) -> str:
    """A name that ffmpeg cannot take for an option or a protocol."""
    return f"file:{os.path.abspath(path)}"


class Ffmpeg(Child):
    """Runs ffmpeg with these arguments, and logs from this `level` up. `options` are `Child`'s."""

    def __init__(self, arguments: Sequence[str], *, level: str = "warning", **options: Any):
        command = [_executable(), "-hide_banner", "-nostdin", "-nostats"]
        command += ["-loglevel", f"repeat+level+{level}", *arguments]
        options["environment"] = {"AV_LOG_FORCE_NOCOLOR": "1", **(options.get("environment") or {})}
        super().__init__("ffmpeg", command, **options)

    def finish(self, extra_patience: float = 0) -> str | None:
        failure = super().finish(extra_patience)
        if failure and _TOO_OLD.search(failure):
            raise BgsubError(_MISSING)
        # A full disk can be reported as the file closes, with the exit status left at 0.
        if not self.crashed and any("No space left" in line for line in self._errors):
            return "No space left on device"
        return failure

    def _why_not_started(self, error: OSError) -> str:
        return _MISSING

    def _note(self, line: str) -> None:
        """Keep the lines that are errors.

        Its first error is the cause, and the later ones follow from that.
        """
        if "[error]" in line or "[fatal]" in line:
            self._errors.append(_PREFIXES.sub("", line))


def check_size(name: str, width: int, height: int) -> None:
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise InputError(
            f"{name}: {width}x{height} is too large; the limit is {MAX_PIXELS // 10**6} "
            f"megapixels and {MAX_SIDE} pixels a side"
        )
