import json

import numpy as np
import pytest

from bgsub.media.images import write_image
from tests.helpers import encode, error_line

pytestmark = pytest.mark.usefixtures("shared_start")

LABELS = np.repeat(np.uint8([[255, 255, 255, 0, 0, 0, 50, 50, 85, 170]]), 4, axis=0)
MASK = np.repeat(np.uint8([[255, 255, 0, 255, 0, 0, 255, 0, 255, 255]]), 4, axis=0)
# In each row: 2 hits, 1 miss, 2 false alarms, 3 true negatives.
MEASURES = {"recall": 2 / 3, "specificity": 3 / 5, "fpr": 2 / 5, "fnr": 1 / 3, "pwc": 37.5}
MEASURES |= {"precision": 1 / 2, "f_measure": 4 / 7}


def save(folder, name, pictures, first):
    folder.mkdir(parents=True)
    for number, picture in enumerate(pictures, first):
        write_image(folder / name.format(number), picture)


def test_videos(cli, tmp_path):
    for name, picture in (("mask.mkv", MASK), ("truth.mkv", LABELS)):
        encode(tmp_path / name, np.array([picture] * 3), "-c:v", "ffv1")
    done = cli("evaluate", "mask.mkv", "truth.mkv", "--json")
    assert json.loads(done.out) == pytest.approx(MEASURES)
    assert "0.5714" in cli("evaluate", "mask.mkv", "truth.mkv").out.splitlines()[-1]


def test_cdnets_layout_scores_only_the_temporal_roi(cli, tmp_path):
    save(tmp_path / "masks", "{:06}.png", [~MASK, MASK, MASK, ~MASK], 0)
    save(tmp_path / "clip/groundtruth", "gt{:06}.png", [LABELS] * 4, 1)
    (tmp_path / "clip/temporalROI.txt").write_text("2 3")
    for truth in ("clip", "clip/groundtruth"):
        assert json.loads(cli("evaluate", "masks", truth, "--json").out) == pytest.approx(MEASURES)


def test_two_pictures(cli, tmp_path):
    picture = np.zeros((10, 10), np.uint8)
    write_image(tmp_path / "true.png", picture)
    picture[2:5, 2:5] = 100
    write_image(tmp_path / "found.png", picture)
    expected = {"age": 9, "peps": 9, "pceps": 1, "psnr": 20 * np.log10(255 / 30)}
    done = cli("evaluate", "found.png", "true.png", "--json")
    assert json.loads(done.out) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("masks", "cause"), [([MASK] * 3, "frame counts differ"), ([MASK[:2]] * 2, "sizes differ")]
)
def test_a_mismatch_says_which(masks, cause, cli, tmp_path):
    save(tmp_path / "masks", "{}.png", masks, 0)
    save(tmp_path / "truth", "{}.png", [LABELS] * 2, 0)
    done = cli("evaluate", "masks", "truth")
    assert done.status == 1 and cause in error_line(done.err)
