"""Outputs that are still pictures."""

from bgsub.analysis.result import Result
from bgsub.outputs.base import Output
from bgsub.sources.images import write_image


class Plate(Output):
    names = ("background.png",)
    needs_background = True

    def add(self, result: Result) -> None:
        """The plate comes from the model, not from any one frame."""

    def close(self) -> None:
        write_image(self.path, self.job.plate())


class MaskFrames(Output):
    names = ("masks",)

    def add(self, result: Result) -> None:
        self.path.mkdir(exist_ok=True)
        write_image(self.path / f"{result.picture.index:06}.png", result.mask)
