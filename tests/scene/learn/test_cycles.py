import pytest

from benchmarks.masks import NO_COMPONENTS, changing_scenes, f_measure
from videos.scenery import filmed


@pytest.mark.parametrize("kind", ["lamps", "screen"])
def test_what_recurs_exactly_is_background(kind):
    clip, labels = next(
        (filmed(clip), labels) for name, clip, labels in changing_scenes() if kind in name
    )
    assert f_measure(clip, labels) > max(0.75, f_measure(clip, labels, NO_COMPONENTS) + 0.03)
