"""Read what ffmpeg prints about a stream, which cannot be opened a second time to inspect it.

Patterns hold to the start of a line and its indentation, since a stream's title is printed too.
"""

import re

from bgsub.media.ffmpeg.limits import DEFAULT_RATE, check_size
from bgsub.scene.sizes import Size

LOGGED_RATE_ERROR = 0.006  # frames/s, since the log gives a rate to two decimals
# A stream within a concat script has its duration only in the tags of its frames.
PRINT_DURATION = "metadata=print:key=lavf.concatdec.duration:enable='eq(n,0)'"
_PRINTED_DURATION = re.compile(r"\[info\] lavf\.concatdec\.duration=(\d+)")
# A track is indented further if it belongs to a group, as one with a timecode does.
_VIDEO = re.compile(r"(?m)^\[info\] +Stream #0:(\d+)\S*: Video: (?!.*\(attached pic\))(.*)")
# Tags are taken out first, since one may be named like a track.
_METADATA = re.compile(r"(?m)^\[info\]( +)Metadata:\n(?:\[info\]\1 .*\n?)*")


class Header:
    def __init__(self, log: str):
        self._log = log
        self._text = re.split(r"(?m)^\[info\] Stream mapping:$", log)[0]
        videos = _VIDEO.findall(_METADATA.sub("", self._text))
        # Groups are printed first.
        self._video: str = min(videos, key=lambda one: int(one[0]))[1] if videos else ""
        self.container = self._find(r" Input #0, (\S+), from")

    @property
    def duration(self) -> float | None:
        """Live FLV claims a duration of 0."""
        if printed := _PRINTED_DURATION.search(self._log):
            return int(printed[1]) / 1e6 or None
        text = self._find(r"   Duration: ([\d:.]+)") or "0:0:0"
        hours, minutes, seconds = map(float, text.split(":"))
        return hours * 3600 + minutes * 60 + seconds or None

    @property
    def has_length(self) -> bool:
        """Whether the sender has said how many bytes there are, or ffmpeg knows the bit rate."""
        return self._find(r"   Duration: .*, bitrate: (\d+)") is not None

    @property
    def is_fragmented(self) -> bool:
        """An MP4 of these brands may go on for ever. Its `duration` is of the first fragment."""
        brands = r"     (?:major_brand|compatible_brands) *: \w*(iso[5-9]|dash|cmf)"
        return self._find(brands) is not None

    @property
    def has_stand_in_clock(self) -> bool:
        """Whether it has the time base that ffmpeg gives to a bare stream, or a row of JPEGs."""
        return re.search(r" 1200k tbn|^mjpeg.* 25 tbn", self._video) is not None

    @property
    def size(self) -> Size:
        found = re.search(r" ([1-9]\d*)x(\d+)", self._video)
        return (int(found[1]), int(found[2])) if found else (0, 0)

    @property
    def rate(self) -> float:
        for unit in ("fps", "tbr"):
            if (found := re.search(rf"([\d.]+)(k?) {unit}", self._video)) and float(found[1]):
                rate = float(found[1]) * (1000 if found[2] else 1)
                ntsc = round(rate) / 1.001  # the log rounds 30000/1001
                is_ntsc = abs(rate - ntsc) < LOGGED_RATE_ERROR < abs(rate - round(rate))
                return ntsc if is_ntsc else rate
        return DEFAULT_RATE

    @property
    def matrix(self) -> str | None:
        """The name of the colour matrix that it is tagged with. Only YUV can lack one."""
        layout = re.search(r", (?:yuv|nv|uyvy|yuyv|p01)\w*(?:\(([^)]*)\))?", self._video)
        if not layout:
            return "bt601"
        tag = re.search(r"(?:^|, )(bt709|bt2020|bt470bg|smpte170m|fcc)", layout[1] or "")
        if not tag:
            return None
        return tag[1] if tag[1] in ("bt709", "bt2020") else "bt601"

    def check_size(self, name: str) -> None:
        lines = [*re.findall(r"\[(?:error|warning)\] Picture size( .*)", self._log), self._video]
        for width, height in re.findall(r" ([1-9]\d*)x(\d+)", " ".join(lines)):
            check_size(name, int(width), int(height))

    def _find(self, pattern: str) -> str | None:
        match = re.search(rf"(?m)^\[info\]{pattern}", self._text)
        return match[1] if match else None
