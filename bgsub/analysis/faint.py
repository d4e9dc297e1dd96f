"""Find small and faint things: candidates at each scale, confirmed over time."""

from typing import NamedTuple

import numpy as np

from bgsub.analysis.result import Detail
from bgsub.objects.persistence import PROOF, Persistence, Sighting
from bgsub.scene.blob import Blob, Place, place_of
from bgsub.scene.judge.faint import faint_blobs
from bgsub.scene.judge.specks import SpeckFinder
from bgsub.scene.model import Reading
from bgsub.scene.resample import Size
from bgsub.sources.picture import Picture


class _Skipped(NamedTuple):
    picture: Picture
    reading: Reading
    sightings: list[Sighting]


class FaintSearch:
    """Large frames also need `specks`, which whoever learns the model supplies.

    Nothing is confirmed in fewer than `PROOF` frames. So while there is no candidate, only one
    frame in that many is searched, and the others only if it shows one.
    """

    def __init__(self, size: Size, absorb: float):
        self.persistence = Persistence(size, absorb)
        self.snapshots = False  # whether frames are too few or far apart to follow things in
        self.specks: SpeckFinder | None = None
        self._skipped: list[_Skipped] = []

    def look(
        self, picture: Picture, reading: Reading, detail: Detail | None, turn: int
    ) -> list[Sighting]:
        """The list may still be filled during the next two calls. `turn` counts the frames."""
        if not reading.judged:
            return []
        if turn % PROOF and not (self.persistence.trails or self.snapshots):
            self._skipped.append(_Skipped(picture, reading, []))
            return self._skipped[-1].sightings
        blobs, skipped, self._skipped = (
            self._candidates(picture, reading, detail),
            self._skipped,
            [],
        )
        for earlier in skipped[1 - PROOF :] if blobs and not reading.is_moving else ():
            if not earlier.reading.is_moving:
                found = self._candidates(earlier.picture, earlier.reading, detail)
                earlier.sightings.extend(self.persistence.add(found, earlier.picture.time))
        return self.persistence.add(blobs, picture.time, self.snapshots)

    def forget_skipped(self) -> None:
        self._skipped = []

    def learn(self, picture: Picture, reading: Reading, turn: int) -> None:
        if self.specks and reading.judged and not self._skipped:
            self.specks.learn(picture.half, reading, self.things, turn)

    @property
    def things(self) -> list[tuple[int, int, int, int]]:
        """The boxes of what is confirmed in the last frame."""
        return [trail.box for trail in self.persistence.trails if trail.confirmed]

    def _candidates(self, picture: Picture, reading: Reading, detail: Detail | None) -> list[Blob]:
        blobs, judged = faint_blobs(reading, picture.size)
        if not (self.specks and detail):
            return blobs

        def sharp_luma(place: Place) -> np.ndarray:
            known = detail.luma[place] * np.float32(reading.lighting.gain)
            return picture.luma(place) - known * (reading.warp is None)

        if not (specks := self.specks.find(picture.half, reading, judged, sharp_luma)):
            return blobs
        # Where both found a thing, the speck is the sharper picture of it.
        drawn, scale = np.zeros_like(judged), judged.shape[1] / picture.size[0]
        for speck in specks:
            drawn[place_of(speck.box, scale)] = 1
        places = (place_of(blob.box, scale) for blob in blobs)
        return [
            blob
            for blob, at in zip(blobs, places, strict=True)
            if judged[at].any() or not drawn[at].any()
        ] + specks
