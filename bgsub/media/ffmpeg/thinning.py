"""Have ffmpeg pass on only some of a video's frames, and spare decoding the rest where it can."""

from typing import NamedTuple

from bgsub.media.ffmpeg.index import Index

KEYS_APART = 1.5  # seconds; nearer key frames take time, and add little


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
        """Once so many are `taken`, the last of them so many `frames` ago."""
        return self._replace(taken=taken, wait=self.step - taken % 2 - frames)


EVERY_FRAME = Thinning(1)


def by_beat(beat: Beat, index: Index, first: int) -> Thinning:
    """From frame number `first` on. After a seek or a skip, stamps must stand in for counts."""
    if index.can_seek:
        place, start, unit = "t", index.stamp_of(first), 1 / index.stamped_rate
    else:
        place, start, unit = "n", first - index.unshown, 1
    has_begun = f"gte({place},{start + (beat.wait - 0.5) * unit})"
    step = f"({beat.step - 0.5}-mod(selected_n+{beat.taken},2))*{unit}"
    is_due = f"if(selected_n,gte({place}-prev_selected_{place},{step}),{has_begun})"
    skipping = ("-skip_frame", "noref") if beat.skips and index.can_seek else ()
    return Thinning(beat.step, (f"select='{is_due}'",), skipping)


def key_frames(index: Index, wait: float = 0.0) -> Thinning:
    """The first that is wanted comes at least `wait` seconds into the file."""
    has_begun = f"gte(t,{index.origin + wait - 1e-4})" if wait > 0 and index.can_seek else "1"
    is_due = f"if(selected_n,gte(t-prev_selected_t,{KEYS_APART}),{has_begun})"
    step = max(2, round(KEYS_APART * index.stamped_rate))
    return Thinning(step, (f"select='{is_due}'",), ("-skip_frame", "nokey"))
