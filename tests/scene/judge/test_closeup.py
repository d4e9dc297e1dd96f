from dataclasses import replace

import cv2
import numpy as np

from bgsub.scene.judge.closeup import STRIPS, CloseUp
from bgsub.scene.judge.reader import empty_reading
from bgsub.scene.model import Model
from bgsub.scene.warps import shift, warped
from bgsub.sources.picture import Picture
from tests.helpers import scene


def test_a_speck_that_stays_is_learnt_in_its_place_though_the_camera_has_drifted():
    picture = Picture(0, 0, cv2.convertScaleAbs(scene((640, 384))))
    still = empty_reading(Model.of_picture(picture.planes((160, 96))))
    close_up = CloseUp.learnt([(picture.half, still)], sensitivity=1)
    before, half = close_up.residual.astype(int), picture.half.copy()
    half[0, 150:153, 200:203] += 40
    half, drifted = warped(half, shift(6, 4)), replace(still, warp=shift(3, 2))
    close_up.find(half, drifted)
    for turn in range(40 * STRIPS):
        close_up.learn(half, drifted, [], turn)
    change = close_up.residual[0] - before[0]
    assert (change[150:153, 200:203] >= 38).all() and np.count_nonzero(abs(change) > 2) == 9
