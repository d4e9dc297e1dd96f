import numpy as np
import pytest

import bgsub
from bgsub.media.images import write_image
from tests.helpers import (
    H264,
    SIZE,
    crossing,
    decode,
    encode,
    masks_of,
    quick_crossing,
    staged,
    table,
)
from videos.scenery import filmed

pytestmark = pytest.mark.usefixtures("shared_start")


@pytest.mark.parametrize("shape", ["0,0,96,108", "0,0 95,0 95,108 0,108", "left.png"])
def test_region_and_ignore_split_the_mask_between_them(shape, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    left = np.indices(SIZE[::-1])[1] < 96
    write_image(tmp_path / "left.png", left * np.uint8(255))
    whole = masks_of(quick_crossing()[0])
    assert np.array_equal(masks_of(quick_crossing()[0], region=shape), whole * left)
    assert np.array_equal(masks_of(quick_crossing()[0], ignore=[shape]), whole * ~left)


def test_an_ignored_clock_gives_no_event_and_is_drawn(cli, tmp_path):
    clip = staged()[0]
    clip[20:40, 4:16, 4:40] = (0, 0, 0)
    path = encode(tmp_path / "clock.mp4", filmed(clip))
    assert "1 event" in cli("separate", path, "-o", "all").out
    cli("separate", path, "-o", "out", "--ignore", "0,0,60,24", "--outputs", "events,preview")
    assert table(tmp_path / "out/boxes.csv") == []
    preview = decode(tmp_path / "out/preview.mp4", (3 * 192, 108))[0]
    assert preview[5:18, 390:430].mean() < 0.6 * preview[5:18, 6:46].mean()


def test_places_are_those_that_a_player_shows(tmp_path):
    path = encode(tmp_path / "wide.mp4", quick_crossing()[0], *H264, "-vf", "setsar=2")
    columns = masks_of(path, region=(200, 0, 184, 108)).any(axis=(0, 1))
    assert columns.argmax() == 100


@pytest.mark.parametrize("shape", ["300,0,10,10", "1,2,3", "0,0,0,5", "0,0,500,0,0,50"])
def test_a_bad_region_is_refused(shape):
    with pytest.raises(bgsub.SettingsError, match="region"):
        masks_of(crossing()[0], region=shape)
