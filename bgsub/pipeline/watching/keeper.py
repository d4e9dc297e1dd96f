"""Look after a stream's archive and alerts, whether or not there are pictures."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bgsub.errors import reason
from bgsub.media.source import Outage
from bgsub.media.streams import Expectation
from bgsub.options.addresses import public_name, stream_tag
from bgsub.options.settings import Settings, settings_of, zones
from bgsub.pipeline.alerts import Alerts
from bgsub.pipeline.messages import Presence
from bgsub.pipeline.plan import Plan
from bgsub.pipeline.watching.salvage import clear_draft, end_alert, end_open_event
from bgsub.runtime.notices import Notices
from bgsub.store.archive.archive import Archive
from bgsub.store.folder import clear_stale_drafts
from bgsub.store.manifest import Manifest

SHOWN_EVENTS = 6  # to an onlooker
_IN_PIXELS = ("background", "min_area", "min_travel", "max_area")


class CameraStatus(NamedTuple):
    """How a camera is doing."""

    problem: str | None  # why it has no pictures
    picture: str | None  # as a data URL, if there is a new one
    cards: Sequence[str]  # of the latest events, as JSON
    warnings: Sequence[str]


class Onlooker(NamedTuple):
    """Whoever runs several cameras. It is shown a status every few seconds."""

    camera: str
    show: Callable[[CameraStatus], None]


class Keeper:
    def __init__(self, address: str, plan: Plan, draft: Path, onlooker: Onlooker | None):
        self._plan = plan
        self._name = public_name(address)
        self.tag = stream_tag(address)
        self.onlooker = onlooker
        self.camera = onlooker.camera if onlooker else None
        self.earlier = plan.earlier if plan.action == "continue" else None
        self.warnings = Notices()
        self.archive = Archive(draft.parent, draft, plan.settings, self.warnings)
        self.alerts = Alerts(plan.settings, partial(self.warnings.add, self._name), retries=True)
        self.archive.is_alerting = lambda: not self.alerts.is_failing
        self._began = time.monotonic()
        self._presence = Presence(self._name, self.camera)
        self._was_watching = False
        self._sent = 0  # the number of the last alert in the journal that has been queued

    def close(self) -> None:
        self.alerts.close()
        self.archive.close()

    def recover(self) -> None:
        """Finish what an earlier run left undone."""
        if self.earlier:
            self.archive.resume(self.earlier)
            self._presence.is_lost = self.archive.checkpoint.is_lost
            end_open_event(self.archive)
            self.send_owed()
        clear_stale_drafts(self.archive.draft)

    def expectation(self) -> Expectation:
        """How to open the stream. It is scaled to an earlier run's size if zones depend on that."""
        expected = Expectation(self.warnings, on_silence=self._wait_on)
        if self.earlier and _shares_pixels(self._plan.settings, self.earlier):
            size = self.earlier.width, self.earlier.height
            return replace(expected, size=size, pixel_aspect=self.earlier.pixel_aspect)
        return expected

    def send_owed(self) -> None:
        """Queue the journal's alerts. Until they are told, the files that they name stay."""
        for number, alert in self.archive.journal.owed(after=self._sent):
            self._sent = number
            if alert["type"] in self.alerts.kinds:
                self.alerts.send(alert, partial(self._note_told, number))
            else:
                self._note_told(number)

    @property
    def is_lost(self) -> bool:
        return self._presence.is_lost

    def tell_lost(self, why: str) -> None:
        self.alerts.tell(self._presence.lost(why))

    def tell_back(self) -> None:
        """Note a picture. It gives an alert only if the camera was lost."""
        self._was_watching = True
        self.alerts.tell(self._presence.back())

    def tell_of_disk(self, shortage: str) -> None:
        self.alerts.tell([self._presence.describe("disk", shortage)])

    def show(self, problem: str | None, picture: str | None = None) -> None:
        if self.onlooker:
            cards = [event.card for event in self.archive.journal.newest(SHOWN_EVENTS)]
            self.onlooker.show(CameraStatus(problem, picture, cards, list(self.warnings)))

    def settle_after(self, error: Exception) -> None:
        """A run that fails still ends its event, even with no room to write that down."""
        if not self._was_watching:
            return
        archive = self.archive
        with suppress(OSError):
            clear_draft(archive)
            end_open_event(archive)
        with suppress(OSError):
            self.send_owed()
        if (event := archive.checkpoint.open_event) and event.is_announced:
            self.alerts.send(end_alert(event.facts, archive.folder, has_clip=False))
        self.tell_lost(reason(error))
        with suppress(OSError):
            self._note_lost()

    def _wait_on(self, outage: Outage) -> None:
        """Report an outage that comes before the run's first picture."""
        self.tell_lost(outage.reason)
        if self.archive.is_begun:
            self._note_lost()
            waited = time.monotonic() - self._began
            self.archive.keep_limits(self.archive.checkpoint.position.seconds + waited)
        self.show(outage.reason)

    def _note_lost(self) -> None:
        if not self.archive.checkpoint.is_lost:
            self.archive.publish(replace(self.archive.checkpoint, is_lost=True))

    def _note_told(self, number: int) -> None:
        with suppress(OSError):  # then the next run tells it again
            self.archive.journal.told(number)


def _shares_pixels(settings: Settings, earlier: Manifest) -> bool:
    """Whether any place or size that the earlier run was given, in its pixels, is still in use."""
    keys = ("region", "ignore", "zone", *_IN_PIXELS)
    try:
        before = settings_of(
            {key: earlier.settings[key] for key in keys if key in earlier.settings}
        )
    except ValueError:
        return False
    return any(one in _places_and_sizes(before) for one in _places_and_sizes(settings))


def _places_and_sizes(settings: Settings) -> list[object]:
    sizes = [(name, getattr(settings, name)) for name in _IN_PIXELS if getattr(settings, name)]
    return [*settings.region, *settings.ignore, *zones(settings).values(), *sizes]
