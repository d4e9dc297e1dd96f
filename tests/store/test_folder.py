import shutil

import pytest

import bgsub
from tests.helpers import contents

pytestmark = pytest.mark.usefixtures("shared_start")


def test_results_are_not_replaced_unasked(quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(bgsub.OutputError, match="--overwrite"):
        bgsub.separate(quick_video, tmp_path, end=1)
    assert contents(tmp_path) == before


def test_overwrite_leaves_nothing_stale_and_touches_nothing_foreign(quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="mask-frames,preview,clips")
    for name in ("notes.txt", "masks/mine.png", "foreground.mp4"):
        (tmp_path / name).write_text("mine")
    bgsub.separate(quick_video, tmp_path, outputs="mask-frames", end=0.2, overwrite=True)
    assert {path.relative_to(tmp_path).as_posix() for path in contents(tmp_path)} == {
        *("notes.txt", "masks/mine.png", "foreground.mp4"),
        *("masks/000000.png", "masks/000001.png", "run.json"),
    }
    with pytest.raises(bgsub.OutputError, match="in the way"):
        bgsub.separate(quick_video, tmp_path, outputs="foreground", overwrite=True)


def test_the_input_is_never_overwritten(quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path / "own", outputs="background,mask-frames")
    shutil.copy(quick_video, tmp_path / "background.mp4")
    before = contents(tmp_path)
    for name in ("own/background.mp4", "own/masks", "background.mp4"):
        with pytest.raises(bgsub.OutputError):
            bgsub.separate(tmp_path / name, (tmp_path / name).parent, overwrite=True)
    assert contents(tmp_path) == before
