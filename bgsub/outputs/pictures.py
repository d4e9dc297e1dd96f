"""Outputs that are still pictures."""

import math

from bgsub.analysis.result import Result
from bgsub.events.records import Event
from bgsub.outputs.base import Job, Output
from bgsub.outputs.drawing import draw_boxes, fitted
from bgsub.outputs.reel import EventOutput, Shot
from bgsub.scene.camera.mosaic import Mosaic
from bgsub.scene.planes import size_of
from bgsub.scene.resample import resample
from bgsub.sources.images import write_image
from bgsub.store.event_files import snapshot_name

PANORAMA_SECONDS = 2.0  # between looks at a camera that rests, in case of a cut
SNAPSHOT_WIDTH = 1280
CUT_OFF_MERIT = 0.2  # of an object at the picture's edge, which is seldom all there


class Plate(Output):
    names = ("background.png",)
    needs_background = True

    def add(self, result: Result) -> None:
        """The plate comes from the model, not from any one frame."""

    def checkpoint(self) -> None:
        self.close()
        self.finished.append(self.names[0])

    def close(self) -> None:
        write_image(self.path, self.job.plate())


class Panorama(Output):
    names = ("panorama.png",)
    needs_background = True

    def __init__(self, job: Job):
        super().__init__(job)
        self._mosaic, self._added_at = Mosaic(), -math.inf
        self._last: Result | None = None

    def add(self, result: Result) -> None:
        reading, time = result.reading, result.picture.time
        is_due = reading.step is not None and self._mosaic.follow(
            reading.step, size_of(reading.mask)
        )
        self._last = result if reading.judged else self._last
        if reading.judged and (is_due or time > self._added_at + PANORAMA_SECONDS):
            self._mosaic.add(reading.background, result.background)
            self._added_at = time

    def end_segment(self) -> None:
        self.close()
        self.finished.append(self.names[0])

    def close(self) -> None:
        if self._last:
            self._mosaic.add(self._last.reading.background, self._last.background)
        write_image(
            self.path, self._mosaic.picture if len(self._mosaic.views) > 1 else self.job.plate()
        )


class MaskFrames(Output):
    names = ("masks",)

    def add(self, result: Result) -> None:
        self.path.mkdir(exist_ok=True)
        name = f"masks/{result.picture.index:06}.png"
        write_image(self.job.folder / name, result.mask)
        self.finished.append(name)


class Snapshots(EventOutput):
    """For the report and for alerts: each event's largest object, at its clearest."""

    names = ("snapshots",)
    _best: tuple[float, Shot] | None = None

    def show(self, event: Event, shot: Shot) -> None:
        for box in shot.boxes:
            inside = (
                0 < box.x < self.job.source.size[0] - box.width
                and 0 < box.y < self.job.source.size[1] - box.height
            )
            merit = box.area * (1 if inside else CUT_OFF_MERIT)
            if not self._best or merit > self._best[0]:
                self._best, event.clearest_box = (merit, shot), box.rectangle

    def write(self, event: Event) -> None:
        """The best picture so far."""
        if self._best:
            shot, size = self._best[1], fitted(self.job.source.size, SNAPSHOT_WIDTH)
            picture = resample(shot.image, size).copy()
            draw_boxes(picture, shot.boxes, size[0] / shot.picture.size[0])
            self.path.mkdir(exist_ok=True)
            write_image(
                self.job.folder / snapshot_name(event.number),
                resample(picture, (round(size[0] * self.job.source.pixel_aspect), size[1])),
                quality=80,
            )
            self.finished.append(snapshot_name(event.number))

    def end(self, event: Event) -> None:
        self.write(event)
        self._best = None
