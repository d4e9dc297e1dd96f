"""What an analysis notes about itself, for run.json and for warnings."""

from dataclasses import dataclass, field
from typing import NamedTuple

from bgsub.media.picture import Picture
from bgsub.media.source import Span
from bgsub.pipeline.analysis.lapses import CAMERA_LOST, UNEXPLAINED, Lapses
from bgsub.scene.learn.lowrank import SolverSummary


class Restart(NamedTuple):
    """A frame from which the old model no longer served."""

    frame: int
    time: float
    reason: str


class Fit(NamedTuple):
    """One run of the solver. A live model has no `first_frame`, since it is renewed in place."""

    summary: SolverSummary
    first_frame: int | None = None

    def as_json(self) -> dict[str, int]:
        start = {} if self.first_frame is None else {"first_frame": self.first_frame}
        return start | self.summary._asdict()


@dataclass
class Diagnostics:
    reported: Span = field(default_factory=Span)  # restarts and lapses outside it are not noted
    restarts: list[Restart] = field(default_factory=list)
    fits: list[Fit] = field(default_factory=list)
    lost: Lapses = field(default_factory=lambda: Lapses(CAMERA_LOST))
    unexplained: Lapses = field(default_factory=lambda: Lapses(UNEXPLAINED))

    def note_restart(self, picture: Picture, reason: str) -> None:
        if picture.time in self.reported:
            self.restarts.append(Restart(picture.index, round(picture.time, 6), reason))

    def begin_at(self, picture: Picture) -> None:
        """Forget the fits that served only earlier frames."""
        while len(self.fits) > 1 and (self.fits[1].first_frame or 0) <= picture.index:
            del self.fits[0]
        self.fits[0] = self.fits[0]._replace(first_frame=picture.index)

    def extend(self, later: "Diagnostics") -> None:
        self.restarts += later.restarts
        self.fits += later.fits
        self.lost.extend(later.lost)
        self.unexplained.extend(later.unexplained)
