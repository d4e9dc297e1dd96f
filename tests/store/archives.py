"""A stream's folder, with files of made-up bytes."""

from contextlib import closing, contextmanager

import bgsub
from bgsub.options.values import later_clock
from bgsub.pipeline.plan import plan_for
from bgsub.runtime.deletion import Warrant
from bgsub.runtime.notices import Notices
from bgsub.store.archive.archive import Archive
from bgsub.store.archive.journal import Checkpoint, Ended
from bgsub.store.folder import drafted, drafting
from bgsub.store.manifest import Manifest, Position
from tests.helpers import contents, table

CLIP = 10_000  # bytes
MINUTE = 60


@contextmanager
def opened(folder, warnings=None, **limits):
    settings = bgsub.Settings(**limits)
    warnings = Notices(is_logged=False) if warnings is None else warnings
    with drafting(folder) as draft, closing(Archive(folder, draft, settings, warnings)) as archive:
        plan = plan_for("-", folder, settings)
        plan.check(folder)
        if plan.earlier:
            archive.resume(plan.earlier)
        else:
            archive.begin(None, Warrant.SCRATCH, Manifest(next=Position()))
        yield archive


def publish_event(archive, boxes=2, with_mask=False, alerts=False, after=None, seconds=MINUTE):
    """The next one, so many seconds after the last, or `after` another position."""
    last = after or archive.checkpoint.position
    number = last.event
    time = last.seconds + seconds
    position = Position(number, time, later_clock(last.clock, seconds), number + 1)
    draft = archive.draft
    (draft / "clips").mkdir(exist_ok=True)
    (draft / f"clips/event-{number:04}.mp4").write_bytes(bytes(CLIP))
    if with_mask:
        (draft / f"mask-{number:09}.mkv").write_bytes(bytes(CLIP))
    row = {"event": number, "start_seconds": time, "end_seconds": time, "duration": 0}
    row |= {"start_clock": position.clock, "peak_area": 1}
    (draft / "events.csv").write_text(f"{','.join(row)}\n{','.join(map(str, row.values()))}\n")
    rows = "".join(f"{box},{time:g},{number}\n" for box in range(boxes))
    (draft / "boxes.csv").write_text(f"frame,time,event\n{rows}")
    ended = Ended.of(row | {"zones": [], "moving": 1, "box": None, "paths": {}})
    owed = [{"type": "end", "event": number}] * alerts
    archive.publish(Checkpoint(position), drafted(draft), [ended], owed)
    archive.describe(Manifest(next=position, settings={"max_disk": None}))
    archive.keep_limits(time)


def numbers(folder, pattern):
    return sorted(int(path.stem.rpartition("-")[2]) for path in folder.glob(pattern))


def events(folder, name="events.csv"):
    return [int(row["event"]) for row in table(folder / name)]


def size_of(folder):
    return sum(map(len, contents(folder).values()))
