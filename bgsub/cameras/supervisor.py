"""Keep every camera running, and their page up to date."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from multiprocessing.connection import wait
from pathlib import Path

from bgsub.cameras import overview
from bgsub.cameras.config import Camera
from bgsub.cameras.post import Post
from bgsub.errors import OutputError, reason
from bgsub.runtime.notices import Notices
from bgsub.runtime.signals import SignalGate
from bgsub.runtime.threads import available_cores
from bgsub.separation.plan import plan_for
from bgsub.store.folder import clear_stale_drafts, drafting, refuse_an_archive

TICK_SECONDS = 0.25
START_SECONDS = 6.0  # a new model costs twice as much for this long, so cameras start in turn
CLOSING_SECONDS = 60.0  # for the files and the last alerts; systemd allows 90


def check_folders(cameras: Sequence[Camera], folder: Path) -> None:
    """Refuse at the start what no restart could mend."""
    refuse_an_archive(folder)
    overview.check_free(folder)
    for camera in cameras:
        own = folder / camera.name
        if plan_for(camera.address, own, camera.settings).action not in ("create", "continue"):
            raise OutputError(
                f"{own}: holds the results of another input; give this camera another name"
            )


def watch_cameras(cameras: Sequence[Camera], folder: Path) -> None:
    """Until all have ended. After Ctrl-C, their files are closed before that is raised again."""
    cores = available_cores()
    threads = max(1, cores // len(cameras))
    posts = [
        Post(_sharing(camera, threads), folder / camera.name, delay=turn * START_SECONDS / cores)
        for turn, camera in enumerate(cameras)
    ]
    with SignalGate() as gate, drafting(folder) as draft:
        clear_stale_drafts(draft)
        page = _Page(posts, draft)
        try:
            _tend(posts, page, gate)
        finally:
            _stop(posts, page, gate)


def _sharing(camera: Camera, threads: int) -> Camera:
    settings = replace(camera.settings, threads=camera.settings.threads or threads)
    return camera._replace(settings=settings)


class _Page:
    """A failure to write it must not stop the cameras."""

    def __init__(self, posts: Sequence[Post], draft: Path):
        self._posts, self._draft = posts, draft
        self._changes, self._written = -1, 0.0
        self._warnings = Notices()

    def keep_up(self) -> None:
        changes, now = sum(post.changes for post in self._posts), time.monotonic()
        if changes != self._changes or now - self._written > overview.RENEWAL_SECONDS:
            self._changes, self._written = changes, now
            try:
                overview.write_overview(self._draft, self._posts)
            except OSError as error:
                page = self._draft.parent / overview.NAME
                self._warnings.add(str(page), f"cannot be written ({reason(error)})")


def _tend(posts: Sequence[Post], page: _Page, gate: SignalGate, seconds: float = math.inf) -> None:
    """Ctrl-C gets through only while it waits, so that no message is read in half."""
    deadline = time.monotonic() + seconds
    while not all(post.is_over for post in posts) and time.monotonic() < deadline:
        gate.open()
        if lines := [post.line for post in posts if post.line]:
            wait(lines, TICK_SECONDS)
        else:
            time.sleep(TICK_SECONDS)
        gate.shut()
        for post in posts:
            post.tend()
        page.keep_up()


def _stop(posts: Sequence[Post], page: _Page, gate: SignalGate) -> None:
    """A second Ctrl-C does not wait for them. The next run then finishes their events."""
    gate.shut()
    for post in posts:
        post.stop()
    time.sleep(TICK_SECONDS)  # `timeout` sends its signal twice
    try:
        gate.reopen()
        _tend(posts, page, gate, CLOSING_SECONDS)
    finally:
        gate.shut()
        for post in posts:
            post.kill()
    page.keep_up()
