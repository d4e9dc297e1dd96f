"""Find small and faint things: candidates at each scale, confirmed over time."""

from typing import NamedTuple

import numpy as np

from bgsub.objects import linking
from bgsub.objects.persistence import PROOF, Persistence, Sighting
from bgsub.scene.blob import Blob
from bgsub.scene.judge.candidates import candidates
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.model import Reading
from bgsub.scene.planes import size_of
from bgsub.scene.resample import Size
from bgsub.sources.picture import Picture


class _Skipped(NamedTuple):
    picture: Picture
    reading: Reading
    sightings: list[Sighting]


class FaintSearch:
    """Large frames also need a `close_up`, which whoever learns the model supplies.

    Nothing is confirmed in fewer than `PROOF` frames. So while there is no candidate, only one
    frame in that many is searched, and the others only if it shows one.
    """

    def __init__(self, size: Size, absorb: float):
        self.persistence = Persistence(size, absorb)
        self.snapshots = False  # whether frames are too few or far apart to follow things in
        self.close_up: CloseUp | None = None
        self._skipped: list[_Skipped] = []

    def look(self, picture: Picture, reading: Reading, turn: int) -> list[Sighting]:
        """The list may still be filled during the next two calls. `turn` counts the frames."""
        if not reading.judged:
            return []
        if turn % PROOF and not (self.persistence.trails or self.snapshots):
            self._skipped.append(_Skipped(picture, reading, []))
            return self._skipped[-1].sightings
        blobs = self._candidates(picture, reading)
        skipped, self._skipped = self._skipped, []
        for earlier in skipped[1 - PROOF :] if blobs and not reading.is_moving else ():
            if not earlier.reading.is_moving:
                found = self._candidates(earlier.picture, earlier.reading)
                earlier.sightings.extend(self.persistence.add(found, earlier.picture.time))
        return self.persistence.add(blobs, picture.time, self.snapshots)

    def forget_skipped(self) -> None:
        self._skipped = []

    def learn(self, picture: Picture, reading: Reading, turn: int) -> None:
        if self.close_up and reading.judged and not self._skipped:
            self.close_up.learn(picture.half, reading, self.things, turn)

    @property
    def things(self) -> list[tuple[int, int, int, int]]:
        """The boxes of what is confirmed in the last frame."""
        return [trail.box for trail in self.persistence.trails if trail.confirmed]

    def _candidates(self, picture: Picture, reading: Reading) -> list[Blob]:
        scale = np.divide(picture.size, size_of(reading.mask))
        blobs = list(candidates(reading.confidence, reading.mask, tuple(scale)))
        if not (self.close_up and (close := self.close_up.find(picture.half, reading))):
            return blobs
        # Where both sizes show a thing, the closer look is the sharper picture of it.
        boxes = (linking.corners([blob.box for blob in some]) for some in (blobs, close))
        twins = set(linking.touching(*boxes)[0].tolist()) if blobs else set()
        return [blob for index, blob in enumerate(blobs) if index not in twins] + close
