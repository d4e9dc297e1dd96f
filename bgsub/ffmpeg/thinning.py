"""Have ffmpeg pass on only some of a video's frames, and spare decoding the rest where it can."""

from typing import NamedTuple

KEYS_APART = 1.5  # seconds; nearer key frames take time, and add little


class Thinning(NamedTuple):
    step: int  # about so many frames from one to the next
    filters: tuple[str, ...] = ()
    decoder_options: tuple[str, ...] = ()


EVERY_FRAME = Thinning(1)


def by_count(step: int) -> Thinning:
    return Thinning(step, (f"select='{_is_due(step)}'",))


def by_time(step: int, rate: float) -> Thinning:
    """Frames that no other refers to are not decoded, so times must stand in for counts."""
    is_late = f"gte(t-prev_selected_t,{(step - 0.5) / rate})"
    return Thinning(step, (f"select='{_is_due(step)}+{is_late}'",), ("-skip_frame", "noref"))


def key_frames(rate: float) -> Thinning:
    select = f"select='isnan(prev_selected_t)+gte(t-prev_selected_t,{KEYS_APART})'"
    return Thinning(max(2, round(KEYS_APART * rate)), (select,), ("-skip_frame", "nokey"))


def _is_due(step: int) -> str:
    """Steps alternate in length, so as not to fall in with something that blinks."""
    return f"isnan(prev_selected_n)+gte(n-prev_selected_n,{step}-mod(selected_n,2))"
