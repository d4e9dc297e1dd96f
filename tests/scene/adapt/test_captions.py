"""Only what ticks as a clock does, where cameras put one, is looked past."""

import cv2
import numpy as np
import pytest

from bgsub.scene.adapt.captions import Captions

SIZE = (320, 180)
DIGIT = (100, 10, 110, 24)  # left, top, right and bottom


def watched(digit_at, seconds=5, rate=10, bottom=22, scale=0.5):
    """Captions that have seen a digit, which `digit_at` gives for each time."""
    captions = Captions(SIZE, SIZE)
    for time in np.arange(0, seconds, 1 / rate):
        ink = np.zeros(SIZE[::-1], np.uint8)
        cv2.putText(ink, str(int(digit_at(time)) % 10), (100, bottom), 0, scale, 255, 2)
        captions.watch(np.where(ink > 127, np.float32(255), np.float32(120)), time)
    return captions


@pytest.mark.parametrize("rate", [4, 10, 25])
@pytest.mark.parametrize("opening", [0.05, 3.5, 7.9])
def test_a_clock_covers_its_minutes_too(rate, opening):
    captions = watched(lambda time: opening + time, rate=rate)
    assert captions.cover([DIGIT, (60, 10, 80, 24)])
    assert not captions.cover([DIGIT, (130, 10, 140, 24)])
    assert not captions.cover([(20, 10, 40, 24)])
    assert not captions.cover([(100, 10, 110, 44)])


@pytest.mark.parametrize(
    ("digit_at", "options"),
    [
        (lambda time: 10 * time, {}),
        (lambda time: 2 * time, {}),
        (lambda time: min(time, 5), {"seconds": 7}),
        (float, {"seconds": 3}),
        (float, {"rate": 1, "seconds": 9}),
        (float, {"bottom": 100}),
        (float, {"bottom": 35, "scale": 1.6}),
    ],
    ids=["fluent", "too quick", "stopped", "too brief", "time lapse", "mid-picture", "too tall"],
)
def test_what_may_be_something_else_covers_nothing(digit_at, options):
    bottom = options.get("bottom", 22)
    assert not watched(digit_at, **options).cover([(102, bottom - 8, 108, bottom - 2)])
