"""The quick look at a recording: the frames from which its stretches are planned and learnt."""

import math
from collections.abc import Generator
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bgsub.media.picture import Picture
from bgsub.media.source import Recording, Source
from bgsub.scene.adapt.stretches import FEWEST_SAMPLES, SAMPLES
from bgsub.scene.camera.views import LOOK_SECONDS, RECOGNISABLE, View
from bgsub.scene.light import is_switch
from bgsub.scene.planes import brightness
from bgsub.scene.sizes import Size

ALIKE_FRAMES = 4  # samples closer than this add little but time
LONGEST_STRIDE = 10  # in case the header's rate is far too high
# Key frames decode without the frames between them. They serve if they are no further apart than
# this, which still gives a stretch some forty samples.
KEY_SECONDS = 4.2


class Look(NamedTuple):
    time: float
    planes: np.ndarray  # at the working size
    picture: Picture


def quick_look(source: Source, size: Size) -> Generator[Look, None, None]:
    """`size` is the working size."""
    if isinstance(source, Recording) and _key_frames_serve(source, size):
        pictures = source.key_frames()
    else:
        pictures = source.frames(_stride_for(source), quick_look=True)
    with closing(pictures):
        for picture in pictures:
            planes = picture.planes(size)
            picture.forget_half()
            yield Look(picture.time, planes, picture)


def _stride_for(source: Source) -> int:
    """The frames from one look to the next."""
    per_look = math.ceil(LOOK_SECONDS * source.rate / source.span.every)
    frames = source.expected_frames or 0
    # Frames that are much alike are taken only where the clip is too short to give others.
    closest = min(frames // FEWEST_SAMPLES, ALIKE_FRAMES)
    spread = max(frames // SAMPLES, closest)
    return max(1, min(spread, per_look, LONGEST_STRIDE))


def _key_frames_serve(video: Recording, size: Size) -> bool:
    """Only while nothing much changes: a moving camera or a switched lamp needs closer looks."""
    if video.key_spacing > KEY_SECONDS:
        return False
    with closing(video.key_frames()) as keys:
        views = (View(picture.planes(size)) for picture in keys)
        calm = (_is_calm(*pair) for pair in pairwise(views))
        is_first_pair_calm = next(calm, False)  # a single key frame shows nothing
        return is_first_pair_calm and all(calm)


def _is_calm(before: View, after: View) -> bool:
    has_switched = is_switch(brightness(before.small), brightness(after.small))
    return before.likeness(after) > RECOGNISABLE and not has_switched
