"""index.html over all cameras."""

import json
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bgsub.options.times import shown_clock, timecode
from bgsub.outputs.pages.render import write_page
from bgsub.store.event_files import clip_name, snapshot_name
from bgsub.store.folder import make_way, place
from bgsub.workers.cameras.supervised import SupervisedCamera

NAME = "index.html"
RENEWAL_SECONDS = 30  # for the pictures' sake, when nothing happens
SHOWN_WARNINGS = 3
_SIGN = "<title>Cameras · bgsub</title>"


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
