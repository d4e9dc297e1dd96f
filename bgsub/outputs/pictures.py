"""Outputs that are still pictures."""

import math
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from bgsub.media.images import write_image
from bgsub.outputs.base import Destination, FrameOutput, Job, Output, PiecewiseOutput
from bgsub.outputs.drawing import draw_boxes
from bgsub.outputs.event_buffer import FilmedOutput, Shot
from bgsub.outputs.result import Result
from bgsub.scene.camera.mosaic import Mosaic
from bgsub.scene.geometry import fitted, resample, size_of
from bgsub.store.names import snapshot_name
from bgsub.tracking.records import Event

PANORAMA_SECONDS = 2.0  # between looks at a camera that rests, in case of a cut
SNAPSHOT_WIDTH = 1280
SNAPSHOT_QUALITY = 80
CUT_OFF_MERIT = 0.2  # an object at the picture's edge is seldom all there, so it counts for less


class Plate(Output):
    """One picture of the empty scene. It comes from the model, and not from any one frame."""

    names = ("background.png",)
    needs_background = True

    def checkpoint(self) -> None:
        self.close()
        self.finished.append(self.names[0])

    def close(self) -> None:
        write_image(self.path, self.job.plate())


class Panorama(FrameOutput):
    names = ("panorama.png",)
    needs_background = True

    def __init__(self, job: Job):
        super().__init__(job)
        self._mosaic = Mosaic()
        self._added_at = -math.inf
        self._last: Result | None = None

    def add(self, result: Result) -> None:
        reading = result.reading
        time = result.picture.time
        is_due = time > self._added_at + PANORAMA_SECONDS
        if reading.step is not None and self._mosaic.follow(reading.step, size_of(reading.mask)):
            is_due = True
        if not reading.judged:
            return
        self._last = result
        if is_due:
            self._mosaic.add(reading.background, result.background)
            self._added_at = time

    def end_segment(self) -> None:
        self.close()
        self.finished.append(self.names[0])

    def close(self) -> None:
        if self._last:
            self._mosaic.add(self._last.reading.background, self._last.background)
        has_moved = len(self._mosaic.views) > 1
        write_image(self.path, self._mosaic.picture if has_moved else self.job.plate())


class MaskFrames(PiecewiseOutput):
    names = ("masks",)

    def add(self, result: Result) -> None:
        self.finished.append(_save_mask(result, self.job.folder))

    @classmethod
    def share(cls, destination: Destination) -> "_MaskShare":
        return _MaskShare(destination.folder)

    def join(self, pieces: Sequence[Path], frames: int) -> None:
        self.path.mkdir(exist_ok=True)
        masks = (sorted(piece.glob("masks/*"), key=lambda one: int(one.stem)) for piece in pieces)
        for mask in islice(chain.from_iterable(masks), frames):
            mask.replace(self.path / mask.name)


class _MaskShare(NamedTuple):
    folder: Path

    def add(self, result: Result) -> None:
        _save_mask(result, self.folder)

    def close(self) -> Path:
        return self.folder

    def abort(self) -> None:
        """Do nothing, since it keeps no file open."""


def _save_mask(result: Result, folder: Path) -> str:
    """Write a frame's mask, and return its name within the folder."""
    name = f"masks/{result.picture.index:06}.png"
    (folder / name).parent.mkdir(exist_ok=True)
    write_image(folder / name, result.mask)
    return name


class Snapshots(FilmedOutput):
    """For the report and for alerts: each event's largest object, at its clearest."""

    names = ("snapshots",)
    _best: tuple[float, Shot] | None = None

    def show(self, event: Event, shot: Shot) -> None:
        width, height = self.job.source.size
        for box in shot.boxes:
            inside = 0 < box.x < width - box.width and 0 < box.y < height - box.height
            merit = box.area * (1 if inside else CUT_OFF_MERIT)
            if not self._best or merit > self._best[0]:
                self._best = (merit, shot)
                event.clearest_box = box.rectangle

    def write(self, event: Event) -> None:
        """Write the event's best picture so far."""
        if self._best:
            shot = self._best[1]
            size = fitted(self.job.source.size, SNAPSHOT_WIDTH)
            picture = resample(shot.image, size).copy()
            draw_boxes(picture, shot.boxes, size[0] / shot.picture.size[0])
            self.path.mkdir(exist_ok=True)
            write_image(
                self.job.folder / snapshot_name(event.number),
                resample(picture, (round(size[0] * self.job.source.pixel_aspect), size[1])),
                quality=SNAPSHOT_QUALITY,
            )
            self.finished.append(snapshot_name(event.number))

    def end(self, event: Event) -> None:
        self.write(event)
        self._best = None
