"""report.html: one page that needs no server and no network."""

from pathlib import PurePath

import cv2
import numpy as np

from bgsub.analysis.result import Result
from bgsub.outputs.activity import Event
from bgsub.outputs.base import Job, Output
from bgsub.outputs.clips import clip_name
from bgsub.outputs.drawing import data_url, fitted, marked
from bgsub.outputs.pages import write_page
from bgsub.scene.resample import resample

SCENE_WIDTH, PICTURE_WIDTH, HEAT_WIDTH = 960, 320, 320
PICTURE_QUALITY = 70
PICTURE_GAIN = 1.1  # an event's picture is retaken when its area grows by this factor
TIMELINE_STEPS = 600


class Report(Output):
    names = ("report.html",)
    needs_background = needs_events = True

    def __init__(self, job: Job):
        super().__init__(job)
        self._heat = np.zeros(fitted(job.source.size, HEAT_WIDTH)[::-1], np.float64)
        self._pictures: dict[Event, tuple[int, str]] = {}  # with the area that each shows
        self._areas: list[int] = []  # the largest in each step of time
        self._step = 0.02
        self._first: float | None = None
        self._last, self._frames = 0.0, 0

    def add(self, result: Result) -> None:
        self._last, self._frames = result.picture.time, self._frames + 1
        self._first = self._last if self._first is None else self._first
        area, event = int(result.objects[:, 4].sum()), self.job.activity.current
        self._add_to_timeline(self._last - self._first, area)
        if not (area and event):
            return
        self._heat += resample(result.mask, self._heat.shape[::-1])
        if event not in self._pictures:
            self._pictures = {one: seen for one, seen in self._pictures.items() if one.number}
        if area > PICTURE_GAIN * self._pictures.get(event, (0, ""))[0]:
            picture = marked(
                result.image, self._shown(PICTURE_WIDTH), self.job.watched, result.mask
            )
            self._pictures[event] = area, data_url(picture, PICTURE_QUALITY)

    def _add_to_timeline(self, time: float, area: int) -> None:
        while time / self._step >= 2 * TIMELINE_STEPS:
            self._areas = [max(self._areas[at : at + 2]) for at in range(0, len(self._areas), 2)]
            self._step *= 2
        step = int(time / self._step)
        self._areas += self._areas[-1:] * (step - len(self._areas))  # a frame lasts until the next
        self._areas[step:] = [max([area, *self._areas[step:]])]

    def _shown(self, width: int) -> tuple[int, int]:
        return fitted(self.job.source.size, width, self.job.source.pixel_aspect)

    def close(self) -> None:
        plate = marked(self.job.plate(), self._shown(SCENE_WIDTH), self.job.watched)
        source, events, first = self.job.source, self.job.activity.events, self._first or 0.0
        peak = max(*self._areas, 1)
        write_page(
            self.path,
            "report.html",
            name=PurePath(source.name).name or source.name,
            source=source,
            frames=self._frames,
            first=first,
            length=max(self._last - first, 1e-3),
            has_regions=self.job.watched is not None,
            plate=data_url(plate),
            heat=data_url(self._heat_map(plate)),
            levels=[round(100 * (area / peak) ** 0.5) for area in self._areas],
            events=[(event, self._pictures[event][1], clip_name(event)) for event in events],
            moving=sum(event.moving for event in events),
            picture_size=self._shown(PICTURE_WIDTH),
        )

    def _heat_map(self, plate: np.ndarray) -> np.ndarray:
        share = cv2.resize(np.sqrt(self._heat / max(self._heat.max(), 1)), plate.shape[1::-1])
        colours = cv2.applyColorMap(np.uint8(255 * share), cv2.COLORMAP_INFERNO)[..., ::-1]
        cover = np.minimum(3 * share, 0.8)[..., None]
        grey = 0.7 * plate.mean(axis=2, keepdims=True)
        return (grey * (1 - cover) + colours * cover).astype(np.uint8)
