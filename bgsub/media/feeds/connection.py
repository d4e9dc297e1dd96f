"""One connection to a stream: its ffmpeg command, its header, and the frames that come of it."""

import math
import re
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from bgsub.media.feeds.piped import Pipe
from bgsub.media.feeds.playlist import Lag
from bgsub.media.feeds.relay import UNVERIFIED, Relay
from bgsub.media.ffmpeg.decoding import DEINTERLACE, FRAME_OPTIONS, DecoderLog, Stamp
from bgsub.media.ffmpeg.process import DEFAULT_RATE, MAX_PIXELS, Ffmpeg, check_size
from bgsub.media.picture import MATRICES, Colours, Picture, usual_matrix
from bgsub.options.addresses import URL, login_advice, public_name, without_secrets
from bgsub.scene.geometry import Size

NETWORK_PROTOCOLS = "tcp,tls,udp,rtp,rtsp,rtsps,rtmp,rtmps,srt,crypto,httpproxy"
SEGMENTED = ("hls", "dash")
SEGMENT_SECONDS = 120.0  # these are silent for a whole segment at a time
# Over these, a server sends nothing at all until it has a key frame, or a whole segment.
HELD_BACK = re.compile(r"(rtmps?|srt)://|http[^?]*\.m3u8", re.IGNORECASE)
TIMED_BY_ARRIVAL = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc", "m4v", "mpegvideo")
KEY_FRAME_SECONDS = 300.0  # a camera that sends video for longer, but no picture, is given up
NO_KEY_FRAME = f"it sends video, but none could be decoded in {KEY_FRAME_SECONDS:.0f} s"
_TRACE = re.compile(r"\[info\] (demuxer|decoder|filter|encoder|muxer)\S* (->|<-)")  # of -debug_ts
_VIDEO_PACKET = re.compile(r"\[info\] demuxer -> .* type:video")
GRACE_SECONDS = 2.0  # for ffmpeg's own timeout to come first, which gives up the last frames
HEADER_LINES = 2000
OVERRUN_SECONDS = 1.0  # past its claimed duration, after which a stream is no file
ANALYSIS_MICROSECONDS = "1000000"  # for which the first frames wait
BRIEF_ANALYSIS = ["-analyzeduration", ANALYSIS_MICROSECONDS]
NO_RATE_GUESS = ["-fpsprobesize", "0"]  # MJPEG's frames must not wait while their rate is guessed

LOGGED_RATE_ERROR = 0.006  # frames/s, since the log gives a rate to two decimals
# A stream within a concat script has its duration only in the tags of its frames.
PRINT_DURATION = "metadata=print:key=lavf.concatdec.duration:enable='eq(n,0)'"
_PRINTED_DURATION = re.compile(r"\[info\] lavf\.concatdec\.duration=(\d+)")
# A track is indented further if it belongs to a group, as one with a timecode does.
_VIDEO = re.compile(r"(?m)^\[info\] +Stream #0:(\d+)\S*: Video: (?!.*\(attached pic\))(.*)")
# Tags are taken out first, since one may be named like a track.
_METADATA = re.compile(r"(?m)^\[info\]( +)Metadata:\n(?:\[info\]\1 .*\n?)*")


class Request(NamedTuple):
    address: str
    threads: int
    silence: float  # seconds without video, after which the stream counts as lost
    insecure: bool
    camera_rate: float = 30.0  # macOS cameras refuse ffmpeg's default, 29.97
    size: Size | None = None  # a camera may come back at another size
    relay: Relay | None = None  # through which HTTP comes
    pipe: Pipe | None = None  # through which standard input comes

    @property
    def first_silence(self) -> float:
        """The seconds of silence that are allowed before the first frame."""
        return SEGMENT_SECONDS if HELD_BACK.match(self.address) else self.silence

    @property
    def is_paced_pipe(self) -> bool:
        return self.pipe is not None and self.pipe.is_paced

    @property
    def is_scripted(self) -> bool:
        """Whether ffmpeg reads the address from a script, as anyone can read its arguments."""
        return bool(URL.match(self.address)) and not self.relay


class Connection:
    """One ffmpeg process that reads a stream.

    Most facts are known only after the first frame, and `failure` after the last.
    """

    def __init__(self, request: Request):
        self._request = request
        self._lines = list[str]()
        self.log = DecoderLog("mpegts")
        self.header = Header("")
        self.pixel_aspect = 1.0
        self.failure: str | None = None
        self.first_arrival = 0.0
        self.first_stamp = 0.0
        self._played = 0.0
        self._claimed_end = -math.inf
        self._has_process = threading.Event()
        self._last_frame_at = time.monotonic()
        self._lacks_key_frame = False
        if request.relay:
            request.relay.reconnect()
        piped = request.address == "-"
        inherited = None if piped else subprocess.DEVNULL
        self.process = Ffmpeg(
            _command(request),
            stdin=subprocess.PIPE if request.pipe or request.is_scripted else inherited,
            level="info",
            listen=self._listen,
            patience=float("inf") if piped else request.first_silence + GRACE_SECONDS,
            environment=request.relay.environment if request.relay else None,
        )
        self._has_process.set()
        if request.pipe:
            request.pipe.feed(self.process)
        elif request.is_scripted:
            self.process.pass_on(_script(request).encode(errors="surrogateescape"))
            self.process.end_input()

    def frames(self) -> Generator[tuple[Picture, Stamp], None, None]:
        """The frames with their stamps, read as YUV4MPEG, whose first line gives their size."""
        name = public_name(self._request.address)
        process = self.process
        fields = {word[0]: word[1:] for word in process.read_line().decode().split()[1:]}
        if "H" in fields:
            width = int(fields["W"])
            height = int(fields["H"])
            check_size(name, width, height)
            wide, high = map(int, fields.get("A", "0:0").split(":"))
            self.pixel_aspect = wide / high if wide and high else 1.0
            chroma_pixels = math.ceil(width / 2) * math.ceil(height / 2)
            colours = None
            while process.read_line().startswith(b"FRAME"):
                data = np.empty(width * height + 2 * chroma_pixels, np.uint8)
                if not process.read_into(data.data) or not (stamp := self.log.next()):
                    break
                if colours is None:
                    self._read_header(stamp)
                    colours = MATRICES[self.header.matrix or usual_matrix((width, height))]
                self._last_frame_at = time.monotonic()
                self._played = stamp.time - self.first_stamp
                yield _picture(data, (width, height), colours), stamp
        failure = process.finish()
        Header("\n".join(self._lines)).check_size(name)
        self.failure = failure and self._explained(failure)

    @property
    def is_finite(self) -> bool:
        """Whether it is a file, which ends for good and can wait for its reader."""
        if self._request.address == "-":
            return not (self.lacks_stamps and self._request.is_paced_pipe)
        relay = self._request.relay
        has_given_video = self.first_arrival > 0  # a server's apology has a length too
        if relay and relay.is_file is not None and has_given_video:
            return relay.is_file
        return self._played <= self._claimed_end

    @property
    def has_ended(self) -> bool:
        """Whether a live stream has said that no more will come, and all before was read."""
        relay = self._request.relay
        return bool(relay and relay.playlists.has_ended and not self.failure)

    @property
    def is_segmented(self) -> bool:
        return self.header.container in SEGMENTED

    @property
    def lacks_stamps(self) -> bool:
        """Whether the stream's frames carry no times.

        ffmpeg then makes them up, from a rate that the camera may not keep to.
        """
        if self._request.is_scripted:  # which hides the container
            return self.header.has_stand_in_clock
        return self.header.container in TIMED_BY_ARRIVAL

    def lag(self) -> Lag:
        """When the first frame was filmed."""
        relay = self._request.relay
        return (relay and relay.playlists.lag) or Lag(self.first_arrival)

    @property
    def resumed_at(self) -> float | None:
        """The same as `Playlists.resumed_at`, if the stream has playlists."""
        relay = self._request.relay
        return relay.playlists.resumed_at if relay else None

    def offered_rate(self) -> float | None:
        """The frame rate of the first mode that a macOS camera listed as it refused another."""
        mode = re.search(r"\d+x\d+@\[[\d.]+ ([\d.]+)\]fps", "\n".join(self._lines))
        return float(mode[1]) if mode else None

    def _explained(self, failure: str) -> str:
        request = self._request
        if self._lacks_key_frame and self.process.stalled:
            return NO_KEY_FRAME
        if request.relay and request.relay.failure:
            failure = request.relay.failure
        errors = (line.lower() for line in self._lines if "[error]" in line)
        if failure == UNVERIFIED or any("certificate" in line for line in errors):
            return UNVERIFIED
        if failure.startswith("Impossible to open"):  # the script's word; the cause comes last
            failure = self._lines[-1].rpartition(": ")[2]
        return without_secrets(failure, request.address) + login_advice(request.address)

    def _read_header(self, first: Stamp) -> None:
        header = Header("\n".join(self._lines))
        self.header = header
        self.first_arrival = time.monotonic()
        self.first_stamp = first.time
        if self._request.is_scripted:
            self.process.patience = self._request.silence + GRACE_SECONDS
        if header.duration and header.has_length:
            self._claimed_end = math.inf
        elif header.duration and not header.is_fragmented:
            self._claimed_end = header.duration + OVERRUN_SECONDS

    def _listen(self, line: str | None) -> None:
        self._has_process.wait()  # this runs in the log's thread, which can outrun `__init__`
        if line and _VIDEO_PACKET.search(line):
            self._lacks_key_frame = time.monotonic() > self._last_frame_at + KEY_FRAME_SECONDS
            if not self._lacks_key_frame:
                self.process.keep_waiting()
        if line and len(self._lines) < HEADER_LINES and not _TRACE.search(line):
            self._lines.append(line)
            if line.startswith(tuple(f"[info] Input #0, {kind}," for kind in SEGMENTED)):
                self.process.patience = max(self.process.patience, SEGMENT_SECONDS)
        self.log.listen(line)


def _picture(data: np.ndarray, size: Size, colours: Colours) -> Picture:
    width, height = size
    if not (width % 2 or height % 2):
        return Picture(0, 0, data.reshape(-1, width), colours)
    # Planar frames must have even sides, so this one is padded, turned into RGB, and cut back.
    luma = data[: width * height].reshape(height, width)
    luma = np.pad(luma, ((0, height % 2), (0, width % 2)), "edge")
    even = np.append(luma, data[width * height :]).reshape(-1, luma.shape[1])
    rgb = Picture(0, 0, even, colours).rgb()
    return Picture(0, 0, np.ascontiguousarray(rgb[:height, :width]))


def _command(request: Request) -> list[str]:
    scale = "scale={}:{}:out_range=tv".format(*request.size or ("iw", "ih"))
    filters = [DEINTERLACE, scale]
    if request.address == "-":
        options = ["-protocol_whitelist", "pipe,fd"]
        if request.is_paced_pipe:
            options += [*BRIEF_ANALYSIS, *NO_RATE_GUESS]
        if request.pipe and request.pipe.is_jpeg:  # or ffmpeg waits for a megabyte, to be sure
            options += ["-f", "mjpeg"]
        options += ["-i", "pipe:0"]
    elif request.relay:
        options = ["-protocol_whitelist", "http,tcp,crypto", *BRIEF_ANALYSIS, *NO_RATE_GUESS]
        options += ["-multiple_requests", "1"]  # or ffmpeg 9 takes the last chunk for an error
        options += ["-rw_timeout", _timeout(request), "-i", request.relay.address]
    elif request.is_scripted:
        options = ["-protocol_whitelist", "pipe,fd", *BRIEF_ANALYSIS, *NO_RATE_GUESS]
        options += ["-f", "concat", "-safe", "0", "-auto_convert", "0"]
        options += ["-segment_time_metadata", "1", "-i", "pipe:0"]
        filters.insert(0, PRINT_DURATION)
    else:
        options = _camera_options(request.address.removeprefix("camera:"), request.camera_rate)
    return [
        "-copyts",  # or ffmpeg would close a pause of over 10 s
        "-debug_ts",  # a line for each packet shows that a camera is alive between key frames
        *("-max_error_rate", "1", "-max_pixels", str(MAX_PIXELS), "-filter_threads", "1"),
        *("-threads", str(request.threads), *options),
        *("-map", "0:V:0", "-vf", ",".join(filters), *FRAME_OPTIONS),
        *("-threads", "1", "-pix_fmt", "yuv420p", "-flush_packets", "1"),
        *("-f", "yuv4mpegpipe", "pipe:1"),
    ]


def _script(request: Request) -> str:
    """A script for ffmpeg's concat demuxer, with the stream as its one part."""
    scheme, _, rest = request.address.partition("://")
    scheme = scheme.lower()
    options = {"protocol_whitelist": NETWORK_PROTOCOLS, "analyzeduration": ANALYSIS_MICROSECONDS}
    if scheme.startswith("rtsp"):
        options |= {"rtsp_flags": "prefer_tcp", "timeout": _timeout(request)}
    else:
        options["rw_timeout"] = _timeout(request)
    if scheme in ("rtsps", "rtmps"):
        options["tls_verify"] = "0" if request.insecure else "1"
    one_line = re.sub(r"[\0\r\n]", lambda found: quote(found[0]), rest)
    escaped = one_line.replace("'", r"'\''")
    lines = [f"file '{scheme}://{escaped}'", *(f"option {one} {options[one]}" for one in options)]
    return "\n".join(["ffconcat version 1.0", *lines, ""])


def _timeout(request: Request) -> str:
    return str(round(request.first_silence * 1e6))


def _camera_options(device: str, rate: float) -> list[str]:
    if sys.platform == "darwin":
        return ["-f", "avfoundation", "-framerate", f"{rate:g}", "-i", f"{device}:none"]
    if sys.platform == "win32":
        return ["-f", "dshow", "-i", f"video={device}"]
    return ["-f", "v4l2", "-i", f"/dev/video{device}" if device.isdigit() else device]


# Read what ffmpeg prints about a stream, which cannot be opened a second time to inspect it.
# Patterns hold to the start of a line and its indentation, since a stream's title is printed too.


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
        """The seconds that the header claims, or None. Live FLV claims 0."""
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
        """Whether it is an MP4 in fragments.

        An MP4 of these brands may go on for ever. Its `duration` is of the first fragment.
        """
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
