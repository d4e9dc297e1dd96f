"""The analysis of a whole file that is cut into sections."""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from bgsub.options.settings import Settings
from bgsub.pipeline.analysis.analyser import NO_PLATE
from bgsub.pipeline.analysis.diagnostics import Diagnostics
from bgsub.pipeline.analysis.result import Result
from bgsub.pipeline.analysis.sections.cutting import Cut
from bgsub.pipeline.analysis.sections.section import Findings, SectionAnalyser
from bgsub.runtime.progress import silent


class SectionedAnalyser:
    """An `Analyser` whose diagnostics are put together from those of the sections.

    `results` analyses the sections one after another. Whoever has them analysed elsewhere passes
    their findings to `take_in`, in order.
    """

    def __init__(
        self, cut: Cut, settings: Settings, watched: np.ndarray | None, draws_background: bool
    ):
        self.cut = cut
        self.settings = settings
        self.watched = watched
        self.draws_background = draws_background
        self.diagnostics = Diagnostics()
        self._plate = NO_PLATE
        self._plate_frames = 0

    def results(self, cores: int) -> Generator[Result, None, None]:
        for section in self.cut.sections:
            analyser = SectionAnalyser(
                section, self.settings, self.watched, self.draws_background, silent, cores
            )
            with closing(analyser):
                try:
                    yield from analyser.results()
                finally:  # after Ctrl-C too, since what was done by then is kept
                    self.take_in(analyser.findings())

    def take_in(self, findings: Findings) -> None:
        self.diagnostics.extend(findings.diagnostics)
        if findings.plate is not None and findings.plate_frames > self._plate_frames:
            self._plate = findings.plate
            self._plate_frames = findings.plate_frames
        video = self.cut.video
        video.warnings.extend(video.name, findings.warnings)
        video.complete &= findings.complete

    def plate(self) -> np.ndarray:
        return self._plate

    def close(self) -> None:
        """Each section's analysis is closed as it ends."""
