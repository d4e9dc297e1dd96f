from dataclasses import replace
from unittest.mock import Mock

import cv2
import numpy as np
import pytest

from bgsub.media.picture import Picture
from bgsub.scene.geometry import shift, warped
from bgsub.scene.judge.closeup import STRIPS, CloseUp
from bgsub.scene.judge.decision import DOUBTFUL
from bgsub.scene.judge.reader import empty_reading
from bgsub.scene.model import Model
from tests.helpers import scene


def test_a_speck_that_stays_is_learnt_in_its_place_though_the_camera_has_drifted():
    picture = Picture(0, 0, cv2.convertScaleAbs(scene((640, 384))))
    still = empty_reading(Model.of_picture(picture.planes((160, 96))))
    close_up = CloseUp.learnt([(picture.half, still)], sensitivity=1)
    before = close_up.residual.astype(int)
    half = picture.half.copy()
    half[0, 150:153, 200:203] += 40
    half = warped(half, shift(6, 4))
    drifted = replace(still, warp=shift(3, 2))
    close_up.find(half, drifted)
    for turn in range(40 * STRIPS):
        close_up.learn(half, drifted, [], turn)
    change = close_up.residual[0] - before[0]
    assert (change[150:153, 200:203] >= 38).all() and np.count_nonzero(abs(change) > 2) == 9


@pytest.mark.parametrize(("confidence", "verdicts"), [(0, 1), (DOUBTFUL + 10, 3), (255, 3)])
def test_an_unchanged_spot_is_judged_again_unless_it_held_nothing(
    monkeypatch, confidence, verdicts
):
    picture = Picture(0, 0, cv2.convertScaleAbs(scene((640, 384))))
    still = empty_reading(Model.of_picture(picture.planes((160, 96))))
    close_up = CloseUp.learnt([(picture.half, still)], sensitivity=1)
    half = picture.half.copy()
    half[0, 150:153, 200:203] += 40
    judged = Mock(side_effect=lambda frame, *rest: np.full(frame.shape[1:], confidence, np.uint8))
    monkeypatch.setattr("bgsub.scene.judge.closeup.judged", judged)
    for _ in range(3):
        close_up.find(half, still)
    assert judged.call_count == verdicts
    half[0, 150:153, 200:203] += 40
    close_up.find(half, still)
    assert judged.call_count == verdicts + 1
