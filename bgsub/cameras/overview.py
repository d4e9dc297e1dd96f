"""index.html over all cameras."""

import json
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bgsub.cameras.post import Post
from bgsub.options.times import shown_clock, timecode
from bgsub.outputs.pages.render import write_page
from bgsub.store import durable
from bgsub.store.event_files import clip_name, snapshot_name
from bgsub.store.folder import check_replaceable

NAME = "index.html"
RENEWAL_SECONDS = 30  # for the pictures' sake, when nothing happens
SHOWN_WARNINGS = 3
_SIGN = "<title>Cameras · bgsub</title>"


def check_free(folder: Path) -> None:
    check_replaceable(folder / NAME, _SIGN, author="`bgsub watch`")


def write_overview(draft: Path, posts: Sequence[Post]) -> None:
    write_page(
        draft / NAME,
        "cameras.html",
        cameras=list(map(_describe, posts)),
        written=time.time(),
        written_at=_shown(time.time()),
        renewal=RENEWAL_SECONDS,
        is_running=not all(post.is_over for post in posts),
    )
    durable.replace(draft / NAME, draft.parent / NAME)


def _describe(post: Post) -> dict[str, Any]:
    cards = map(json.loads, reversed(post.glance.cards))
    return {
        "name": post.camera.name,
        "link": _link(post, "report.html") or f"./{quote(post.camera.name)}/",
        "state": post.state,
        "since": _shown(post.since),
        "problem": post.glance.problem,
        "picture": post.glance.picture,
        "pictured_at": post.pictured_at and _shown(post.pictured_at),
        "warnings": post.glance.warnings[-SHOWN_WARNINGS:],
        "events": [_describe_event(post, card) for card in cards],
    }


def _describe_event(post: Post, card: dict[str, Any]) -> dict[str, Any]:
    clock = card["start_clock"]
    return card | {
        "when": shown_clock(datetime.fromisoformat(clock))
        if clock
        else timecode(card["start_seconds"]),
        "clip": _link(post, clip_name(card["event"])),
        "snapshot": _link(post, snapshot_name(card["event"])),
    }


def _link(post: Post, name: str) -> str | None:
    return f"./{quote(f'{post.camera.name}/{name}')}" if (post.folder / name).exists() else None


def _shown(moment: float) -> str:
    return shown_clock(datetime.fromtimestamp(moment).astimezone())
