"""A stream's folder over months: python -m benchmarks.lasting [soak publishing opening]

`opening` needs Playwright, and Chromium on PATH.
"""

import csv
import json
import random
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from statistics import median

import cv2
import numpy as np
import psutil

from benchmarks.common import BGSUB, bgr_frames, median_seconds, print_table, run, seconds
from benchmarks.scale import minute_with_a_visit
from bgsub.media.ffmpeg import writer
from bgsub.options.values import later_clock
from bgsub.store.archive.journal import Ended, File, Journal
from bgsub.store.archive.retention import bytes_in
from bgsub.store.manifest import read_manifest
from bgsub.store.names import clip_name

DAY = 86_400
DAYS = 30
DAYS_A_ROW = 6
VISITS_APART = 1800  # seconds
FRAMES_APART = 2  # seconds
LIMIT = 5_000_000  # bytes
LIFE = 0.5, 25.0  # the least and most real seconds until a kill
TIMED_VISITS = 12
TURNS = 4
MANY = 100_150  # events, of which the page itself holds the last 150
IN_A_YEAR = 365 * DAY / MANY  # seconds between them
# It notes when it was told, and whether the clip was there.
HOOK = """import json, os, sys, time
alert = json.load(sys.stdin)
is_there = alert["clip"] and os.path.exists(alert["clip"])
line = json.dumps([alert["type"], alert["event"], is_there, time.time()])
print(line, file=open(sys.argv[1], "a"))
"""


def start(out: Path, frames: list[np.ndarray], visits: float, *words: object) -> psutil.Popen:
    """A live run, fed at full speed. Between two visits there are no frames."""
    hook = shlex.join([sys.executable, "-S", "-c", HOOK, str(out.with_suffix(".log"))])
    command = "separate", "--live", "-", "-o", out, "-q", "--on-event", hook, *words
    process = psutil.Popen([*BGSUB, *map(str, command)], stdin=subprocess.PIPE)

    def feed() -> None:
        with suppress(OSError), process.stdin as pipe:
            pipe.write(writer.header(frames[0].shape[1::-1], b"I420", 1 / FRAMES_APART))
            for visit in count():
                if visit >= visits:
                    return
                for number, frame in enumerate(frames):
                    data = cv2.cvtColor(frame, cv2.COLOR_BGR2YUV_I420).tobytes()
                    at = visit * VISITS_APART + number * FRAMES_APART
                    pipe.write(writer.frame_header(at, len(data)) + data)

    threading.Thread(target=feed, daemon=True).start()
    return process


def alerts_of(out: Path) -> list[list]:
    return list(map(json.loads, out.with_suffix(".log").read_text().splitlines()))


def soak(scratch: Path, frames: list[np.ndarray]) -> None:
    """Each kill takes ffmpeg and the alert's command too, as a power cut would."""
    out = scratch / "soak"
    chance = random.Random(0)
    words = "--outputs", "mask,events,report", "--max-disk", LIMIT
    peaks: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(4, int))
    kills = Counter[int]()
    row = 0
    while row < DAYS // DAYS_A_ROW:
        process = start(out, frames, np.inf, *words)
        deadline = time.monotonic() + chance.uniform(*LIFE)
        while time.monotonic() < deadline:
            if process.poll() is not None:
                sys.exit("the live run failed")
            if manifest := read_manifest(out):
                row = int(manifest.seconds[1] / DAY / DAYS_A_ROW)
                memory = process.memory_info().rss
                now = manifest.events, memory, process.num_fds(), bytes_in(out)
                peaks[row] = np.maximum(peaks[row], now)
            time.sleep(0.05)
        for victim in (process, *process.children(recursive=True)):
            with suppress(psutil.Error):
                victim.kill()
        process.wait()
        kills[row] += 1
    start(out, frames, 1, *words).wait()
    print_table(
        ["days", "events so far", "kills", "peak memory", "open files", "peak disk", "an event"],
        soak_rows(peaks, kills, alerts_of(out)),
    )
    check_events(out)


def soak_rows(peaks: dict[int, np.ndarray], kills: Counter[int], alerts: list) -> Iterator[list]:
    ends = {event: at for kind, event, _, at in alerts if kind == "end"}
    first = 1
    for row in range(DAYS // DAYS_A_ROW):
        last, memory, files, disk = peaks[row].tolist()
        pace = median(ends[event + 1] - ends[event] for event in range(first, last))
        first = last
        days = f"{row * DAYS_A_ROW + 1} to {(row + 1) * DAYS_A_ROW}"
        figures = f"{memory / 1e6:.0f} MB", files, f"{disk / LIMIT:.0%}", f"{1000 * pace:.0f} ms"
        yield [days, last, kills[row], *figures]


def check_events(out: Path) -> None:
    with (out / "events.csv").open(newline="") as file:
        rows = [int(row["event"]) for row in csv.DictReader(file)]
    alerts = alerts_of(out)
    told = Counter((kind, event) for kind, event, *_ in alerts)
    if rows != list(range(1, len(rows) + 1)):
        sys.exit("an event's row is missing or repeated")
    if set(told) != {(kind, event) for kind in ("start", "end") for event in rows}:
        sys.exit("an event has no start or no end")
    if any(is_there is False for _, _, is_there, _ in alerts):
        sys.exit("an alert named a clip that was gone")
    unfilmed = {event for kind, event, is_there, _ in alerts if kind == "end" and not is_there}
    print(f"\n{len(rows)} events, each with one row, a start and an end")
    print(f"{told.total() - len(told)} alerts came twice; {len(unfilmed)} events have no clip")


def with_a_past(
    out: Path, frames: list[np.ndarray], events: int, apart: float, *words: object
) -> None:
    """One real event, and copies of it in the journal, the table and the folder of clips.

    By the clock, they lie so many seconds `apart`.
    """
    start(out, frames, 1, *words).wait()
    header, row = (out / "events.csv").read_bytes().splitlines(keepends=True)[:2]
    numbers = range(1, events + 1)
    rows = (b"%d,%s" % (number, row.partition(b",")[2]) for number in numbers)
    (out / "events.csv").write_bytes(header + b"".join(rows))
    for number in numbers:
        (out / clip_name(number)).touch()
    with closing(Journal(out)) as journal:
        card = json.loads(journal.newest(1)[0].card)
        checkpoint = journal.checkpoint
        clock = card["start_clock"]
        journal.append(
            replace(checkpoint, position=checkpoint.position._replace(event=events + 1)),
            (File(clip_name(number), 0, 0) for number in numbers),
            (
                Ended.of(card | {"event": number, "start_clock": later_clock(clock, ago * -apart)})
                for ago, number in enumerate(reversed(numbers))
            ),
        )
    out.with_suffix(".log").unlink()


def publishing_rows(scratch: Path, frames: list[np.ndarray]) -> Iterator[list[str]]:
    """The time from one event's end to the next, which includes the analysis of its tiny frames."""
    for outputs in ("events,clips", "events,report"):
        words = "--outputs", outputs, "--max-disk", "1T", "--max-age", "9999d"
        waits = {scratch / f"{outputs}-{events}": [] for events in (10, MANY)}
        for out, events in zip(waits, (10, MANY), strict=True):
            with_a_past(out, frames, events, IN_A_YEAR, *words)
        for out in [*waits] * TURNS:  # so that a slow spell of the machine falls on both
            start(out, frames, TIMED_VISITS, *words).wait()
            waits[out] += np.diff([at for kind, *_, at in alerts_of(out) if kind == "end"]).tolist()
            out.with_suffix(".log").unlink()
        few, many = map(median, waits.values())
        yield [outputs, f"{1000 * few:.0f} ms", f"{1000 * many:.0f} ms", f"{many / few:.2f}"]


def opening_rows(scratch: Path, frames: list[np.ndarray]) -> Iterator[list[str]]:
    """Until the first events are listed, and until all of the first choice are loaded."""
    from playwright.sync_api import sync_playwright

    def visit(out: Path, condition: str) -> None:
        with browser.new_page() as page:
            page.goto((out / "report.html").as_uri(), wait_until="commit")
            page.wait_for_function(f"document.querySelector('.events li') && {condition}")

    conditions = "true", "!byId('count').textContent.includes('loading')"
    cases = (10, "a day", DAY / 10), (MANY, "a year", IN_A_YEAR), (MANY, "an hour", 3600 / MANY)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for events, span, apart in cases:
            out = scratch / span
            with_a_past(out, frames, events, apart, "--outputs", "events,report")
            making = seconds(partial(run, *BGSUB, "report", out))
            times = median_seconds(*(partial(visit, out, one) for one in conditions))
            yield [f"{events:,} in {span}", *(f"{one:.1f} s" for one in (*times, making))]


def main(parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        frames = list(bgr_frames(minute_with_a_visit(Path(name))))
        if "soak" in parts:
            soak(Path(name), frames)
        if "publishing" in parts:
            head = ["outputs", "after 10 events", f"after {MANY:,}", "ratio"]
            print_table(head, publishing_rows(Path(name), frames))
        if "opening" in parts:
            head = ["events", "first shown", "all of the day loaded", "bgsub report"]
            print_table(head, opening_rows(Path(name), frames))


if __name__ == "__main__":
    main(sys.argv[1:] or ["soak", "publishing", "opening"])
