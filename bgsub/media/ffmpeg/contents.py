"""What video files hold, as the inspector tells it."""

import json
import os
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bgsub.errors import BgsubError, InputError, install_advice
from bgsub.media.ffmpeg.process import DEFAULT_RATE, MAX_PIXELS, check_size, file_url
from bgsub.runtime.children import Python
from bgsub.runtime.stopping import check_stop

TEXT_FORMATS = {"tty", "bin", "xbin", "idf", "adf"}  # ffmpeg would draw text files as video
VIDEO_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".3gp"),
    *(".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".vob", ".mxf", ".dav", ".y4m", ".nut", ".gif"),
    *(".h264", ".264", ".h265", ".265", ".hevc", ".mjpg", ".mjpeg"),
}
STILL_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".webp"}
# Code points of ITU-T H.273.
MATRIX_NAMES = {1: "bt709", 4: "bt601", 5: "bt601", 6: "bt601", 9: "bt2020", 10: "bt2020"}
HDR_TRANSFERS = {16, 18}  # PQ and HLG

_DEEP_FORMAT = re.compile(r"(9|1[0-6]|32|48|64)[lb]e$")


@dataclass(frozen=True)
class VideoTrack:
    number: int
    codec: str
    stated_rate: float
    keeps_stamps: bool  # frames are shown in the order of their packets' stamps
    x264_build: int | None  # as the first frame names it
    timecode: str
    pixel_format: str
    matrix_code: int | None
    transfer_code: int | None
    interlaced: bool
    is_turned: bool

    @property
    def is_yuv(self) -> bool:
        return self.pixel_format.startswith(("yuv", "nv", "uyvy", "yuyv", "p01"))

    @property
    def matrix(self) -> str | None:
        """The name of the colour matrix that it is tagged with. Only YUV can lack one."""
        return MATRIX_NAMES.get(self.matrix_code or 0) if self.is_yuv else "bt601"

    @property
    def is_hdr(self) -> bool:
        return self.transfer_code in HDR_TRANSFERS

    @property
    def bits(self) -> int:
        """The depth of each value, up to the 16 that ffmpeg is ever asked for."""
        deep = _DEEP_FORMAT.search(self.pixel_format)
        return min(int(deep[1]), 16) if deep else 8


@dataclass(frozen=True)
class Contents:
    """What a video file holds.

    `track` is the first real video track. `duration` is the header's claim.
    """

    container: str
    is_seekable: bool
    has_holes: bool  # so it must be read by its own index; known once its frames are listed
    start: float  # the stamp from which a player counts time
    duration: float | None
    has_sound: bool
    tags: dict[str, str]
    track: VideoTrack


@dataclass
class Listing:
    """A track's frames, put together from the batches of `listing`."""

    stamps: "array[float]" = field(default_factory=lambda: array("d"))
    keys: "array[float]" = field(default_factory=lambda: array("d"))
    is_stamped: bool = False  # the stamps are the packets' own, and no estimates
    lasts: float = 0.0  # seconds, of the last

    def add(self, batch: dict[str, Any]) -> None:
        self.stamps.extend(batch["stamps"])
        self.keys.extend(batch["keys"])
        self.is_stamped = batch["is_stamped"]
        self.lasts = batch["lasts"]


def looks_like_a_pattern(path: Path) -> bool:
    """Whether ffmpeg would take a picture's name for that of a numbered series."""
    return "%" in str(path) and path.suffix.lower() in STILL_SUFFIXES


class Inspector:
    """Asks PyAV, in a process of its own, what files hold.

    PyAV's process takes 0.1 s or more to start, so one that `is_kept` waits for more files.
    Threads that ask at the same time each get a process.
    """

    def __init__(self, is_kept: bool = False):
        self.is_kept = is_kept
        self._waiting: list[Python] = []

    def ask(
        self, paths: Sequence[Path], until: float | None = None, listing: Listing | None = None
    ) -> list[dict[str, Any]]:
        """The answers, up to that for a file which brought it down."""
        spare = self._take_spare()
        with ExitStack() as stack:
            process = stack.enter_context(spare or _started())
            process.pass_on(_request(paths, until))
            answers: list[dict[str, Any]] = []
            while len(answers) < len(paths):
                if not (line := process.read_line()).endswith(b"\n"):
                    if spare:  # it may have been killed while it waited
                        return self.ask(paths, until, listing)
                    return [*answers, {"crash": process.finish() or "PyAV stopped early"}]
                spare = None
                check_stop()
                answer = json.loads(line)
                if listing and "stamps" in answer:
                    listing.add(answer)
                else:
                    answers.append(answer)
            if self.is_kept:
                self._waiting.append(process)
                stack.pop_all()
            return answers

    def prepare(self) -> None:
        self._waiting.append(_started())

    def close(self) -> None:
        self.is_kept = False
        while spare := self._take_spare():
            spare.close()

    def _take_spare(self) -> Python | None:
        with suppress(IndexError):
            return self._waiting.pop()
        return None


def _started() -> Python:
    return Python("PyAV", "bgsub.media.ffmpeg.inspector")


_shared = Inspector()


@contextmanager
def inspector_ready(names: Sequence[str]) -> Iterator[None]:
    """If the one name is a video file's, start its inspector while this process loads the rest."""
    with closing(_shared):
        match names:
            case [name] if Path(name).suffix.lower() in VIDEO_SUFFIXES and os.path.isfile(name):
                _shared.prepare()
        yield


def keep_inspector(is_wanted: bool) -> None:
    """Say whether this process has more files to come, for which its inspector should wait."""
    _shared.is_kept = is_wanted
    if not is_wanted:
        _shared.close()


def contents_of(paths: Sequence[Path]) -> list[Contents | InputError]:
    """For each file, what it holds or why it is no video. One process serves them all."""
    found: list[Contents | InputError] = []
    while len(found) < len(paths):  # again only after a file that brought the process down
        rest = paths[len(found) :]
        for answer, path in zip(_shared.ask(rest), rest, strict=False):
            try:
                found.append(_understood(path, answer))
            except InputError as error:
                found.append(error)
    return found


def listed(path: Path, until: float, inspector: Inspector | None) -> tuple[Contents, Listing]:
    """What a file holds, with its frames up to a time at least. Raises InputError."""
    listing = Listing()
    [answer] = (inspector or _shared).ask([path], until, listing)
    return _understood(path, answer), listing


def _request(paths: Sequence[Path], until: float | None) -> bytes:
    request = {
        "until": until,
        "files": [
            (file_url(one), "image2" if looks_like_a_pattern(one) else None) for one in paths
        ],
        "options": {
            "protocol_whitelist": "file",  # a playlist in a local file cannot reach the network
            "max_pixels": str(MAX_PIXELS),
            "pattern_type": "none",
        },
    }
    return json.dumps(request).encode() + b"\n"


def _understood(path: Path, answer: dict[str, Any]) -> Contents:
    if "missing" in answer:
        raise BgsubError(install_advice(ImportError(answer["missing"])))
    if "crash" in answer:
        raise InputError(f"{path}: {answer['crash']}")
    if "moov atom not found" in answer.get("failure", ""):
        raise InputError(f"{path}: the recording was never finished: its MP4 index is missing")
    if "failure" in answer or answer["container"] in TEXT_FORMATS:
        cause = answer.get("failure", "it is text")
        raise InputError(f"{path}: not a video that ffmpeg can read ({cause})")
    if not (track := answer["track"]):
        raise InputError(f"{path}: has no video track")
    check_size(str(path), *track.pop("stored_size"))
    track["stated_rate"] = track["stated_rate"] or DEFAULT_RATE
    answer["track"] = VideoTrack(**track)
    return Contents(**answer)
