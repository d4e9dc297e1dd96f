"""What tracks take from the parts of a mask."""

import numpy as np
import pytest

from bgsub.objects.track import Moment
from bgsub.objects.tracker import Tracker
from bgsub.scene.blob import Blob


@pytest.mark.parametrize("has_company", [False, True])
def test_a_tracks_confidence_is_the_mean_of_its_own_sightings(has_company):
    tracker, square = Tracker((200, 100)), np.full((12, 12), 255, np.uint8)
    for index, confidence in enumerate([0.2, 0.4, 0.6, 0.4]):
        parts = [Blob(20 + index, 40, square, confidence)]
        parts += [Blob(150 - index, 40, square, 0.9)] * has_company
        tracker.add(parts, Moment(index, index / 25), lambda box: np.zeros(3))
    found = sorted(track.confidence for track in tracker.tracks)
    assert found == pytest.approx([0.4] + [0.9] * has_company)
