"""Read what ffmpeg prints about an input.

Patterns hold to the start of a line and its indentation, since a file's title is printed too.
"""

import re
from typing import NamedTuple

from bgsub.ffmpeg.limits import DEFAULT_RATE, check_size
from bgsub.scene.resample import Size

# A track is indented further if it belongs to a group, as one with a timecode does.
_TRACK = re.compile(r"(?m)^\[info\] +Stream #0:(\d+)\S*: (Video|Audio): (\w+)(.*)")
# Tags are taken out first, since one may be named like a track.
_METADATA = re.compile(r"(?m)^\[info\]( +)Metadata:\n(?:\[info\]\1 .*\n?)*")


class Track(NamedTuple):
    number: int
    kind: str
    codec: str
    text: str  # the rest of its line

    @property
    def rate(self) -> float:
        for unit in ("fps", "tbr"):
            if (found := re.search(rf"([\d.]+)(k?) {unit}", self.text)) and float(found[1]):
                rate = float(found[1]) * (1000 if found[2] else 1)
                ntsc = round(rate) / 1.001  # the log rounds 30000/1001
                return ntsc if abs(rate - ntsc) < 0.006 < abs(rate - round(rate)) else rate
        return DEFAULT_RATE

    @property
    def matrix(self) -> str | None:
        """The name of the colour matrix that it is tagged with. Only YUV can lack one."""
        layout = re.search(r", (yuv|nv|uyvy|yuyv|p01)\w*(?:\(([^)]*)\))?", self.text)
        tag = (
            re.search(r"(?:^|, )(bt709|bt2020|bt470bg|smpte170m|fcc)", layout[2] or "")
            if layout
            else None
        )
        if layout and not tag:
            return None
        return tag[1] if tag and tag[1] in ("bt709", "bt2020") else "bt601"

    @property
    def is_hdr(self) -> bool:
        return bool(re.search(r"smpte2084|arib-std-b67", self.text))


def usual_matrix(size: Size) -> str:
    """What players assume of untagged video."""
    return "bt709" if max(size) >= 1280 or min(size) > 576 else "bt601"


class Header:
    def __init__(self, log: str):
        self._log = log
        self._text = re.split(r"(?m)^\[info\] Stream mapping:$", log)[0]
        listed = _TRACK.findall(_METADATA.sub("", self._text))
        # Groups are printed first, and may share a track.
        self.tracks = sorted({Track(int(number), *rest) for number, *rest in listed})
        self.videos = [
            one for one in self.tracks if one.kind == "Video" and "(attached pic)" not in one.text
        ]
        self.container = self._find(r" Input #0, (\S+), from")
        self.created = self._find(r"     com.apple.quicktime.creationdate *: (.+)") or self._find(
            r"     creation_time *: (.+)"
        )
        self.start = float(self._find(r"   Duration: .*, start: (-?[\d.]+)") or 0)

    @property
    def duration(self) -> float | None:
        """Live FLV claims a duration of 0."""
        hours, minutes, seconds = map(
            float, (self._find(r"   Duration: ([\d:.]+)") or "0:0:0").split(":")
        )
        return hours * 3600 + minutes * 60 + seconds or None

    def check_size(self, name: str) -> None:
        lines = [
            *re.findall(r"(?m)\[(?:error|warning)\] Picture size( .*)", self._log),
            *(one.text for one in self.videos[:1]),
        ]
        for width, height in re.findall(r" ([1-9]\d*)x(\d+)", " ".join(lines)):
            check_size(name, int(width), int(height))

    def _find(self, pattern: str) -> str | None:
        match = re.search(rf"(?m)^\[info\]{pattern}", self._text)
        return match[1] if match else None
