"""Choose the frames that a decoder gives, and read their stamps and damage from its log."""

import queue
import re
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

from bgsub.media.ffmpeg.index import PAUSE_SECONDS, STREAM_CONTAINERS, Index

# ffmpeg writes these lines itself, in one piece, though perhaps in the middle of another message.
FRAME_OPTIONS = [
    *("-fps_mode", "passthrough", "-enc_time_base", "filter"),
    *("-stats_enc_pre", "pipe:2", "-stats_enc_pre_fmt", "<frame {ni} {pts} {tb}>"),
]
DEINTERLACE = "yadif=deint=interlaced"  # frames that are not flagged pass untouched
_STAMP = re.compile(r"<frame (-?\d+) (-?\d+) (\d+)/(\d+)>")

# Decoders remark on much that loses nothing, even at level "error". These mean lost pictures.
_LOST = re.compile(
    "corrupt decoded frame|error while decoding MB|Could not find ref with POC|Invalid NAL unit"
    "|invalid as first byte of an EBML|exceeds containing master|Invalid EBML number"
    "|Unknown-sized element|exceeds max length|Packet mismatch|slice CRC mismatch"
)
# A hole may leave a transport stream's counter right, and show only by these.
_SUSPECT = re.compile(
    "max resync size|co located POCs|[Rr]eference picture missing|Missing reference picture"
)
_ENDS_EARLY = re.compile(
    "File ended prematurely|partial file|Error during demuxing|Error retrieving a packet"
)
_UNDECODED = re.compile("Decoding error|Error submitting packet to decoder")

Item = TypeVar("Item")

KEYS_APART = 1.5  # seconds; nearer key frames take time, and add little


class Stamp(NamedTuple):
    number: int  # among the frames decoded, skipped ones included
    time: float
    damaged: bool  # the log has shown damage since the last frame
    suspect: bool  # it has shown a broken packet, which is damage if frames are missing too

    @property
    def is_doubtful(self) -> bool:
        return self.damaged or self.suspect


class DecoderLog:
    """Reads each frame's stamp, and signs of damage, from ffmpeg's log.

    Give `listen` to the process; call `next` after each frame read from it.
    """

    def __init__(self, container: str = "", after_seek: bool = False):
        self._stamps: queue.SimpleQueue[Stamp | None] = queue.SimpleQueue()
        self._is_stream = container in STREAM_CONTAINERS
        self._after_seek = after_seek
        self._started = False
        self._suspect = False
        self._lost = False
        self._ends_early = False

    @property
    def damaged(self) -> bool:
        """After the last frame: whether the file was cut short."""
        return self._lost or self._ends_early

    def listen(self, line: str | None) -> None:
        if line is None:
            self._stamps.put(None)
            return
        if stamp := _STAMP.search(line):
            number, ticks, numerator, denominator = map(int, stamp.groups())
            time = ticks * numerator / denominator
            self._stamps.put(Stamp(number, time, self._lost, self._suspect))
            self._started = True
            self._lost = False
            self._suspect = False
        elif line.startswith("[info]") or (self._after_seek and not self._started):
            return
        elif _SUSPECT.search(line) or ("corrupt input packet" in line and self._is_stream):
            self._suspect = True
        elif _ENDS_EARLY.search(line) or "corrupt input packet" in line:
            self._ends_early = True  # the demuxer gets there many frames ahead
        elif _LOST.search(line):
            self._lost = True
        elif _UNDECODED.search(line):
            is_before_first_key_frame = self._is_stream and not self._started
            self._lost |= not is_before_first_key_frame

    def next(self) -> Stamp | None:
        return self._stamps.get()


def without_wild_times(
    frames: Iterator[tuple[Item, Stamp]], interval: float
) -> Iterator[tuple[Item, Stamp]]:
    """The frames, with any single wild stamp put right.

    One damaged timestamp must not pass for a pause, and make all later frames late.
    """
    last: float | None = None
    for frame, stamp in frames:
        is_leap = last is not None and stamp.time - last > PAUSE_SECONDS + interval
        following = next(frames, None) if is_leap else None
        if last is not None and following and last < following[1].time < stamp.time - PAUSE_SECONDS:
            stamp = stamp._replace(time=(last + following[1].time) / 2)
        yield frame, stamp
        last = stamp.time
        if following:
            yield following
            last = following[1].time


class Thinning(NamedTuple):
    step: int  # about so many frames from one to the next
    filters: tuple[str, ...] = ()
    decoder_options: tuple[str, ...] = ()


class Beat(NamedTuple):
    """How a quick look steps through the frames. The next part of a recording keeps it up.

    Steps alternate in length, so as not to fall in with something that blinks.
    """

    step: int
    skips: bool  # frames that no other refers to are not even decoded
    taken: int = 0
    wait: float = 0.0  # frames before the first that is wanted

    def after(self, taken: int, frames: float) -> "Beat":
        """The beat once so many are `taken`, the last of them so many `frames` ago."""
        return self._replace(taken=taken, wait=self.step - taken % 2 - frames)


EVERY_FRAME = Thinning(1)


def by_beat(beat: Beat, index: Index, first: int) -> Thinning:
    """How ffmpeg thins the frames out by a beat, from number `first` on.

    After a seek or a skip, stamps must stand in for counts.
    """
    if index.can_seek:
        place, start, unit = "t", index.stamp_of(first), 1 / index.stamped_rate
    else:
        place, start, unit = "n", first - index.unshown, 1
    has_begun = f"gte({place},{start + (beat.wait - 0.5) * unit})"
    step = f"({beat.step - 0.5}-mod(selected_n+{beat.taken},2))*{unit}"
    is_due = f"if(selected_n,gte({place}-prev_selected_{place},{step}),{has_begun})"
    skipping = ("-skip_frame", "noref") if beat.skips and index.can_seek else ()
    return Thinning(beat.step, (f"select='{is_due}'",), skipping)


def key_frames(index: Index, apart: float, wait: float) -> Thinning:
    """How ffmpeg thins the frames out to key frames that are so many seconds `apart`.

    They begin `wait` seconds into the file.
    """
    has_begun = f"gte(t,{index.origin + wait - 1e-4})" if wait > 0 and index.can_seek else "1"
    is_due = f"if(selected_n,gte(t-prev_selected_t,{apart}),{has_begun})"
    step = max(2, round(KEYS_APART * index.stamped_rate))
    return Thinning(step, (f"select='{is_due}'",), ("-skip_frame", "nokey"))
