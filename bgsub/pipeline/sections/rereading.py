"""Decode the pictures of the events once more, since a section's log holds none."""

from collections.abc import Generator
from dataclasses import replace

from bgsub.errors import InputError
from bgsub.media.picture import Picture
from bgsub.media.source import Span
from bgsub.media.videofile import SEEK_FRAMES
from bgsub.pipeline.analysis.sections.cutting import Cut


class Rereader:
    """It is asked for frames in order. Close it after use."""

    def __init__(self, cut: Cut):
        self._cut = cut
        self._pictures: Generator[Picture, None, None] | None = None
        self._last_number = 0

    def filled(self, blank: Picture) -> Picture:
        """The picture of a frame of which only the number and time are known."""
        cut = self._cut
        landing = cut.video.index.landing(blank.time)
        is_far_ahead = landing is not None and landing.number > self._last_number + SEEK_FRAMES
        if not self._pictures or is_far_ahead:
            self.close()
            self._pictures = cut.video.excerpt(
                Span(cut.video.index.time_of(min(blank.index, cut.video.index.frames - 1)))
            ).frames()
        for picture in self._pictures:
            if picture.index >= blank.index:
                self._last_number = picture.index
                return replace(blank, data=picture.data, colours=picture.colours)
        raise InputError(f"{cut.video.name}: the file changed while it was being read")

    def close(self) -> None:
        if self._pictures:
            self._pictures.close()
