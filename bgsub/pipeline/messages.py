"""What each kind of alert holds."""

import os
from datetime import datetime
from pathlib import Path

from bgsub.options.times import clock_text
from bgsub.outputs.tables import EVENT_COLUMNS, PART_COLUMNS, SCORE_COLUMN, describe_event
from bgsub.pipeline.alerts import Alert
from bgsub.pipeline.analysis.analysed_source import AnalysedSource
from bgsub.store.event_files import clip_name, snapshot_name
from bgsub.tracking.records import Event, News

_UNKNOWN_UNTIL_THE_END = ("end_frame", "end_seconds", "end_timecode", "end_clock", "duration")
_OF_AN_EVENT = (*EVENT_COLUMNS, *PART_COLUMNS, *SCORE_COLUMN, "box", "snapshot", "clip")


class Messages:
    """`folder` holds the snapshots and clips, if any are written. `watch` names the `camera`."""

    def __init__(self, analysed: AnalysedSource, folder: Path | None, camera: str | None = None):
        self._analysed = analysed
        self._folder = folder
        self._camera = camera
        self._entered: set[str] = set()  # the zones of the open event that have been told of

    def about(self, news: News) -> list[Alert]:
        """Of every kind, in the order in which things happened."""
        activity = self._analysed.activity
        alerts = []
        for event in filter(None, (*news.ended, activity.timeline.current)):
            if event in news.started:
                alerts.append(self.describe(event, "start"))
            for zone in activity.zones:
                if zone in event.zones and zone not in self._entered:
                    self._entered.add(zone)
                    alerts.append(self.describe(event, "zone") | {"zone": zone})
            if event in news.ended:
                self._entered.clear()
                alerts.append(self.describe(event, "end"))
        return alerts

    def describe(self, event: Event, kind: str) -> Alert:
        source = self._analysed.source
        folder = self._folder
        alert = _heading(kind, source.name, self._camera)
        alert |= describe_event(event, source, self._analysed.activity.zones)
        box = event.clearest_box or event.peak_box
        alert["box"] = dict(zip(("x", "y", "width", "height"), box, strict=True))
        for key, name in (("snapshot", snapshot_name), ("clip", clip_name)):
            alert[key] = os.path.abspath(folder / name(event.number)) if folder else None
        if kind != "end":
            alert |= dict.fromkeys((*_UNKNOWN_UNTIL_THE_END, "clip"))
        return {key: None if value == "" else value for key, value in alert.items()}


class Presence:
    """Whether a stream has pictures. Each method returns the alert that is due, if one is."""

    def __init__(self, name: str, camera: str | None = None):
        self._name = name
        self._camera = camera
        self.is_lost = False

    def lost(self, reason: str) -> list[Alert]:
        was_lost = self.is_lost
        self.is_lost = True
        return [] if was_lost else [self.describe("lost", reason)]

    def back(self) -> list[Alert]:
        was_lost = self.is_lost
        self.is_lost = False
        return [self.describe("back", None)] if was_lost else []

    def describe(self, kind: str, reason: str | None) -> Alert:
        """An alert about the stream. It has an event's keys too, so that one script takes all."""
        alert = _heading(kind, self._name, self._camera) | dict.fromkeys(_OF_AN_EVENT)
        return alert | {"clock": clock_text(datetime.now().astimezone()), "reason": reason}


def _heading(kind: str, name: str, camera: str | None) -> Alert:
    return {"type": kind, "input": name} | ({"camera": camera} if camera else {})
