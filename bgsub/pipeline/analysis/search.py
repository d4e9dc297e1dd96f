"""Gather each frame's strong and weak detections, and give them to the tracker."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from bgsub.media.picture import Picture
from bgsub.outputs.result import Result
from bgsub.scene.blob import Blob
from bgsub.scene.geometry import Size, size_of
from bgsub.scene.judge.closeup import CloseUp
from bgsub.scene.judge.decision import EVEN_ODDS, candidates
from bgsub.scene.model import Reading
from bgsub.tracking import bbox
from bgsub.tracking.appearance import Appearances
from bgsub.tracking.tracker import Step, Tracker
from bgsub.tracking.tracks import FEWEST_SIGHTINGS


@dataclass(eq=False)
class PendingResult:
    """What was found in a frame. Later frames may add to it, and may prove its tracks."""

    result: Result
    proven: set[int]  # the tracker's own set, which later frames change
    step: Step | None = None
    redrawn: list[Blob] = field(default_factory=list)  # parts of the mask, from a closer look

    @property
    def faint(self) -> list[Blob]:
        """The blobs that belong in the mask by now, besides its distinct parts."""
        weak = self.step.weak.items() if self.step else ()
        proven = (blob for track, blobs in weak if track in self.proven for blob in blobs)
        return [*self.redrawn, *proven]

    def final(self) -> Result:
        """The result, with what is known by now."""
        result = self.result
        result.faint = self.faint
        if self.step:
            result.detections, _, result.ended = self.step
            tracks = result.detections.track.tolist()
            result.detections.is_proven = [track in self.proven for track in tracks]
            self.proven.difference_update(result.ended)  # no later frame can show those
        return result


class Search:
    """Gathers each frame's strong and weak blobs, and gives them to the tracker.

    Large frames also need a `close_up`, which whoever learns the model supplies. Nothing weak is
    proven in fewer than `FEWEST_SIGHTINGS`. So while there is nothing weak, only one frame in that
    many is searched for it, and the others only if it shows some.
    """

    def __init__(self, size: Size, absorb: float):
        self.tracker = Tracker(size, absorb)
        self.close_up: CloseUp | None = None
        self.things: list[tuple[int, int, int, int]] = []  # the last frame's faint things
        # The last empty frames, which the tracker has not been given.
        self._skipped: deque[PendingResult] = deque(maxlen=FEWEST_SIGHTINGS - 1)
        self._has_searched = False

    def look(self, result: Result, turn: int) -> PendingResult:
        """Search a frame, and move the tracks on to it. `turn` counts the frames."""
        tracker = self.tracker
        pending = PendingResult(result, tracker.proven)
        is_due = turn % FEWEST_SIGHTINGS == 0 or tracker.snapshots or tracker.has_doubts
        self._has_searched = is_due and result.reading.judged
        weak = self._candidates(result) if self._has_searched else []
        if not (self._has_searched or tracker.tracks or result.parts):
            self._skipped.append(pending)
            return pending
        if weak and not result.reading.is_moving:
            self._catch_up()
        self._skipped.clear()
        if (step := result.camera_step) is not None:
            tracker.tracks.follow_camera(step)
        self._track(pending, weak)
        self.things = [blob.box for blob in pending.faint]
        return pending

    def forget_caches(self) -> None:
        """Drop what a saved model does not hold."""
        self._skipped.clear()
        if self.close_up:
            self.close_up.forget_empty_windows()

    def learn(self, picture: Picture, reading: Reading, turn: int) -> None:
        if self.close_up and self._has_searched:
            self.close_up.learn(picture.half, reading, self.things, turn)

    def _catch_up(self) -> None:
        """Search the frames before one that shows something weak, for its first sightings."""
        for pending in self._skipped:
            reading = pending.result.reading
            if reading.judged and not reading.is_moving:
                self._track(pending, self._candidates(pending.result))

    def _track(self, pending: PendingResult, weak: list[Blob]) -> None:
        result = pending.result
        strong = result.parts
        # A weak blob that overlaps a strong one was found at half size. If it is sure, it replaces
        # that one, since it is sharper.
        pairs = _overlaps(strong, weak) if self.close_up else []
        if pairs:
            sure = [(part, blob) for part, blob in pairs if blob.confidence > EVEN_ODDS]
            replaced = {part for part, _ in sure}
            pending.redrawn = list(dict.fromkeys(blob for _, blob in sure))
            strong = [part for part in strong if part not in replaced] + pending.redrawn
            used = {blob for _, blob in pairs}
            weak = [blob for blob in weak if blob not in used]
        appearances = Appearances(result.reading, result.picture.size[0])
        pending.step = self.tracker.add(strong, weak, result.picture.time, appearances)
        self.tracker.has_doubts |= bool(pairs)

    def _candidates(self, result: Result) -> list[Blob]:
        picture = result.picture
        reading = result.reading
        scale = np.divide(picture.size, size_of(reading.mask))
        blobs = list(candidates(reading.confidence, reading.mask, tuple(scale)))
        if self.close_up and (close := self.close_up.find(picture.half, reading)):
            # Where both sizes show a thing, the closer look is the sharper picture of it.
            twins = {blob for blob, _ in _near(blobs, close)}
            blobs = [blob for blob in blobs if blob not in twins] + close
        return [blob for blob in blobs if blob.area >= result.min_area]


def _near(first: list[Blob], second: list[Blob]) -> list[tuple[Blob, Blob]]:
    """The pairs whose boxes meet."""
    if not (first and second):
        return []
    boxes = (bbox.corners([blob.box for blob in some]) for some in (first, second))
    pairs = zip(*bbox.touching(*boxes), strict=True)
    return [(first[row], second[column]) for row, column in pairs]


def _overlaps(first: list[Blob], second: list[Blob]) -> list[tuple[Blob, Blob]]:
    return [(ours, theirs) for ours, theirs in _near(first, second) if ours.overlaps(theirs)]
