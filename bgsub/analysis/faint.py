"""Find small and faint things: candidates at each scale, confirmed over time."""

import numpy as np

from bgsub.analysis.result import Detail
from bgsub.objects.persistence import Persistence, Sighting
from bgsub.scene.blob import Place, place_of
from bgsub.scene.judge.faint import faint_blobs
from bgsub.scene.judge.specks import SpeckFinder
from bgsub.scene.model import Reading
from bgsub.scene.resample import Size
from bgsub.sources.picture import Picture


class FaintSearch:
    """Large frames also need `specks`, which whoever learns the model supplies."""

    def __init__(self, size: Size, absorb: float):
        self.persistence = Persistence(size, absorb)
        self.snapshots = False  # whether frames are too few or far apart to follow things in
        self.specks: SpeckFinder | None = None

    def look(self, picture: Picture, reading: Reading, detail: Detail | None) -> list[Sighting]:
        if not reading.judged:
            return []
        blobs, judged = faint_blobs(reading, picture.size)
        if self.specks and detail:

            def sharp_luma(place: Place) -> np.ndarray:
                known = detail.luma[place] * np.float32(reading.lighting.gain)
                return picture.luma(place) - known * (reading.warp is None)

            specks = self.specks.find(picture.half, reading, judged, sharp_luma)
            if specks:  # they are the sharper picture of the same thing
                drawn = np.zeros_like(judged)
                scale = judged.shape[1] / picture.size[0]
                for speck in specks:
                    drawn[place_of(speck.box, scale)] = 1
                blobs = [
                    blob
                    for blob in blobs
                    if judged[place_of(blob.box, scale)].any()
                    or not drawn[place_of(blob.box, scale)].any()
                ]
            blobs += specks
        return self.persistence.add(blobs, picture.time, self.snapshots)

    def learn(self, picture: Picture, reading: Reading, turn: int) -> None:
        if self.specks and reading.judged:
            self.specks.learn(picture.half, reading, self.things, turn)

    @property
    def things(self) -> list[tuple[int, int, int, int]]:
        """The boxes of what is confirmed in the last frame."""
        return [trail.box for trail in self.persistence.trails if trail.confirmed]
