"""Keep every camera running, and the page over all of them up to date."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bgsub.errors import OutputError, reason
from bgsub.options.values import shown_clock, timecode
from bgsub.outputs.pages.render import write_page
from bgsub.pipeline.plan import plan_for
from bgsub.runtime.notices import Notices
from bgsub.runtime.stopping import stoppable, wait_while
from bgsub.runtime.threads import available_cores
from bgsub.store.folder import clear_stale_drafts, drafting, make_way, place, refuse_an_archive
from bgsub.store.names import clip_name, snapshot_name
from bgsub.workers.camera import SupervisedCamera
from bgsub.workers.camera_config import Camera

TICK_SECONDS = 0.25
START_SECONDS = 6.0  # a new model costs twice as much for this long, so cameras start in turn
CLOSING_SECONDS = 60.0  # for the files and the last alerts; systemd allows 90

NAME = "index.html"
RENEWAL_SECONDS = 30  # for the pictures' sake, when nothing happens
SHOWN_WARNINGS = 3
_SIGN = "<title>Cameras · bgsub</title>"


def check_folders(cameras: Sequence[Camera], folder: Path) -> None:
    """Refuse at the start what no restart could mend."""
    refuse_an_archive(folder)
    has_recordings = False
    for camera in cameras:
        own = folder / camera.name
        plan = plan_for(camera.address, own, camera.settings)
        if plan.action not in ("create", "continue"):
            raise OutputError(
                f"{own}: holds the results of another input; give this camera another name"
            )
        plan.check(own)
        has_recordings |= plan.action == "continue"
    make_way_for_page(folder, has_recordings)


def watch_cameras(cameras: Sequence[Camera], folder: Path) -> None:
    """Keep the cameras running until all have ended.

    After Ctrl-C, their files are closed before that is raised again.
    """
    cores = available_cores()
    threads = max(1, cores // len(cameras))
    supervised = [
        SupervisedCamera(
            _sharing(camera, threads), folder / camera.name, delay=turn * START_SECONDS / cores
        )
        for turn, camera in enumerate(cameras)
    ]
    with stoppable() as stop, drafting(folder) as draft:
        clear_stale_drafts(draft)
        page = _Page(supervised, draft)
        try:
            while not stop.is_requested and _supervise(supervised, page, TICK_SECONDS):
                pass
        finally:
            _stop(supervised, page)


def _sharing(camera: Camera, threads: int) -> Camera:
    settings = replace(camera.settings, threads=camera.settings.threads or threads)
    return camera._replace(settings=settings)


class _Page:
    """The page over all cameras. A failure to write it must not stop the cameras."""

    def __init__(self, supervised: Sequence[SupervisedCamera], draft: Path):
        self._supervised = supervised
        self._draft = draft
        self._changes = -1
        self._written = 0.0
        self._warnings = Notices()

    def keep_up(self) -> None:
        changes = sum(one.changes for one in self._supervised)
        now = time.monotonic()
        if changes != self._changes or now - self._written > RENEWAL_SECONDS:
            self._changes = changes
            self._written = now
            try:
                write_overview(self._draft, self._supervised)
            except OSError as error:
                page = self._draft.parent / NAME
                self._warnings.add(str(page), f"cannot be written ({reason(error)})")


def _supervise(supervised: Sequence[SupervisedCamera], page: _Page, pause: float) -> bool:
    """Wait up to `pause` seconds for messages, and take them in. Returns whether any still run."""
    if lines := [one.line for one in supervised if one.line]:
        wait(lines, pause)
    else:
        time.sleep(pause)
    for one in supervised:
        one.poll()
    page.keep_up()
    return not all(one.is_over for one in supervised)


def _stop(supervised: Sequence[SupervisedCamera], page: _Page) -> None:
    """Stop the cameras, and wait for their files.

    A second Ctrl-C does not wait for them. The next run then finishes their events.
    """
    for one in supervised:
        one.stop()
    try:
        wait_while(partial(_supervise, supervised, page), CLOSING_SECONDS)
    finally:
        for one in supervised:
            one.kill()


def make_way_for_page(folder: Path, has_recordings: bool) -> None:
    make_way(folder / NAME, _SIGN, has_recordings, author="`bgsub watch`")


def write_overview(draft: Path, supervised: Sequence[SupervisedCamera]) -> None:
    write_page(
        draft / NAME,
        "cameras.html",
        cameras=list(map(_describe, supervised)),
        written=time.time(),
        written_at=_shown(time.time()),
        renewal=RENEWAL_SECONDS,
        is_running=not all(watched.is_over for watched in supervised),
    )
    place(draft, draft.parent, [NAME])


def _describe(watched: SupervisedCamera) -> dict[str, Any]:
    cards = map(json.loads, reversed(watched.status.cards))
    return {
        "name": watched.camera.name,
        "link": _link(watched, "report.html") or f"./{quote(watched.camera.name)}/",
        "state": watched.state,
        "since": _shown(watched.since),
        "problem": watched.status.problem,
        "picture": watched.status.picture,
        "pictured_at": watched.pictured_at and _shown(watched.pictured_at),
        "warnings": watched.status.warnings[-SHOWN_WARNINGS:],
        "events": [_describe_event(watched, card) for card in cards],
    }


def _describe_event(watched: SupervisedCamera, card: dict[str, Any]) -> dict[str, Any]:
    clock = card["start_clock"]
    when = shown_clock(datetime.fromisoformat(clock)) if clock else timecode(card["start_seconds"])
    return card | {
        "when": when,
        "clip": _link(watched, clip_name(card["event"])),
        "snapshot": _link(watched, snapshot_name(card["event"])),
    }


def _link(watched: SupervisedCamera, name: str) -> str | None:
    return (
        f"./{quote(f'{watched.camera.name}/{name}')}" if (watched.folder / name).exists() else None
    )


def _shown(moment: float) -> str:
    return shown_clock(datetime.fromtimestamp(moment).astimezone())
