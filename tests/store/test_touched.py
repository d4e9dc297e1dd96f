"""A camera's folder that its user, or a failing disk, has changed."""

import csv
import io
import json
import math
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgsub.runtime.notices import Notices
from bgsub.store.archive.journal import UNSOUND, Checkpoint
from bgsub.store.manifest import Position
from tests.helpers import contents, encode, quick_crossing, record, table
from tests.media.web import serving
from tests.store.archives import CLIP, events, numbers, opened, publish_event, size_of

NOTE = 'Пётр, with a 5" nail'


def with_events(folder, count, **options):
    with opened(folder) as archive:
        for _ in range(count):
            publish_event(archive, **options)
    return folder


def saved(rows, encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def noted(rows, place):
    return [[*row[:place], NOTE if at else "note", *row[place:]] for at, row in enumerate(rows)]


def with_commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


EDITS = {
    "no line end": lambda rows: saved(rows).rstrip(),
    "a mark and blank lines": lambda rows: saved([*rows, [], [""] * 6], "utf-8-sig"),
    "a first column": lambda rows: saved(noted(rows, 0)),
    "a middle column": lambda rows: saved(noted(rows, 2)).rstrip(),
    "a last column": lambda rows: saved(noted(rows, 99), quoting=csv.QUOTE_ALL),
    "another order": lambda rows: saved([row[::-1] for row in rows]),
    "sorted downwards": lambda rows: saved([rows[0], *rows[:0:-1]]),
    "a column less": lambda rows: saved([row[:3] + row[4:] for row in rows]),
    "semicolons": lambda rows: saved(with_commas(noted(rows, 1)), delimiter=";"),
    "Unicode text": lambda rows: saved(noted(rows, 1), "utf-16", delimiter="\t"),
    "an old Mac's": lambda rows: saved(rows, lineterminator="\r"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_no_row_is_lost_or_shifted(edit, tmp_path):
    path = with_events(tmp_path, 3) / "events.csv"
    path.write_bytes(EDITS[edit](list(csv.reader(path.read_text().splitlines()))))
    has_notes = "note" in path.read_bytes().replace(b"\0", b"").decode("latin-1")
    with opened(tmp_path, max_age="150s") as archive:
        publish_event(archive, seconds=1)
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = {int(row["event"]): row for row in csv.DictReader(file) if row["event"]}
    assert {one: float(row["end_seconds"]) for one, row in rows.items()} == {
        1: 60,
        2: 120,
        3: 180,
        4: 181,
    }
    assert [rows[one].get("note") for one in (3, 4)] == ([NOTE, ""] if has_notes else [None] * 2)
    with opened(tmp_path, max_age="50s") as archive:
        publish_event(archive, seconds=1)
    assert {"3", "4", "5"} <= {
        row["event"] for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())
    }


def test_a_note_in_a_code_page_keeps_its_bytes(tmp_path):
    path = with_events(tmp_path, 2) / "events.csv"
    path.write_bytes(
        saved(noted(list(csv.reader(path.read_text().splitlines())), 1), "cp1251", delimiter=";")
    )
    with_events(tmp_path, 1)
    assert path.read_bytes().count("Пётр".encode("cp1251")) == 2


def test_a_table_without_its_header_is_set_aside(tmp_path):
    path = with_events(tmp_path, 2) / "events.csv"
    path.write_text(text := f"My visitors\n{path.read_text()}")
    assert events(with_events(tmp_path, 1)) == [3]
    assert (tmp_path / "events.old.csv").read_text() == text


@pytest.fixture(scope="module")
def thirty_events(tmp_path_factory):
    return with_events(tmp_path_factory.mktemp("archive"), 30, alerts=True, with_mask=True)


@given(st.floats(0, 1), st.sampled_from([1, 8, 1024]), st.sampled_from([0, 0x41, 0xFF, None]))
def test_a_journal_that_is_damaged_anywhere(thirty_events, tmp_path_factory, place, length, byte):
    folder = shutil.copytree(thirty_events, tmp_path_factory.mktemp("copy") / "camera")
    data = (folder / ".bgsub-journal").read_bytes()
    at = int(place * (len(data) - length))
    rest = b"" if byte is None else bytes([byte]) * length + data[at + length :]
    (folder / ".bgsub-journal").write_bytes(data[:at] + rest)
    with opened(folder) as archive:
        publish_event(archive)
        assert [one.event for one in archive.journal.newest(99)] == list(range(1, 32))
    assert events(folder) == numbers(folder, "clips/*") == list(range(1, 32))


@pytest.mark.parametrize("frame", ["7", None, math.nan, 10**400])
def test_a_checkpoint_that_counts_on_from_no_number_is_damage(frame):
    text = Checkpoint(position=Position(frame=frame)).as_text()
    with pytest.raises(UNSOUND):
        Checkpoint.of_text(text)


def test_a_rebuilt_journal_keeps_the_owed_alerts_and_the_limit(thirty_events, tmp_path):
    folder = shutil.copytree(thirty_events, tmp_path / "camera")
    journal = folder / ".bgsub-journal"
    journal.write_bytes(damaged := journal.read_bytes().replace(b'"event":7,', b'"\xffvent":7,'))
    with opened(folder, warnings := Notices(is_logged=False), max_disk=12 * CLIP) as archive:
        assert len(archive.journal.owed()) == 30 and "is damaged" in next(iter(warnings))
        archive.is_alerting = lambda: False
        publish_event(archive)
    assert (folder / ".bgsub-journal.old").read_bytes() == damaged
    assert size_of(folder) <= 12 * CLIP + len(damaged)


HARMS = {
    "empty": lambda path: path.write_bytes(b""),
    "zeros": lambda path: path.write_bytes(bytes(3000)),
    "missing": Path.unlink,
    "half": lambda path: path.write_bytes(path.read_bytes()[:900]),
    "odd value": lambda path: path.write_text(json.dumps(record(path.parent) | {"seconds": "x"})),
}


@pytest.fixture
def camera(pipe_in, tmp_path, shared_start):
    """Runs it for one visit, and returns what it warned of."""
    feed = encode(tmp_path / "feed.ts", quick_crossing()[0], rate="25/3")

    def run(*words):
        done = pipe_in(feed, "-o", "out", "-q", "--outputs", "events,report,mask", *words)
        assert done.status == 0, done.err
        return done.err

    return run


@pytest.mark.parametrize(
    ("harm", "with_journal"), [*((one, False) for one in HARMS), ("zeros", True)]
)
def test_a_lost_run_json_is_rebuilt(harm, with_journal, camera, quick_video, cli, tmp_path):
    out = tmp_path / "out"
    camera()
    clip = (out / "clips/event-0001.mp4").read_bytes()
    for name in ("run.json", ".bgsub-journal")[: 1 + with_journal]:
        HARMS[harm](out / name)
    assert cli("separate", quick_video, "-o", "out").status == 1
    assert "run.json" in camera() and camera() == ""
    assert (out / "clips/event-0001.mp4").read_bytes() == clip
    assert [row["track"] for row in table(out / "tracks.csv")] == ["1", "2", "3"]
    frames = [int(row["frame"]) for row in table(out / "boxes.csv")]
    assert frames == sorted(set(frames)) and events(out) == [1, 2, 3]
    assert "event-0001.mp4" in (out / "report.html").read_text(encoding="utf-8")
    assert [path.name for path in out.rglob("*.old*") if "journal" not in path.name] in (
        [],
        ["run.old.json"],
    )


def test_no_file_of_the_users_stops_the_camera_or_is_lost(camera, tmp_path):
    out = tmp_path / "out"
    camera()
    names = "report-files/Thumbs.db", "clips/event-0001 - Copy.mp4", "clips/event-0002.mp4"
    for name in (*names, "snapshots/event-0001 (2).jpg", "preview.mp4"):
        (out / name).write_text("mine")
    assert "event-0002.old.mp4" in camera("--outputs", "preview")
    camera("--max-age", "1s")
    camera("--overwrite")
    assert list(contents(out).values()).count(b"mine") == 5


def test_nor_does_a_damaged_page_of_cameras(cli, tmp_path):
    feed = encode(tmp_path / "feed.mkv", quick_crossing()[0], rate="25/3")
    with serving({"/cam": feed}) as address:
        (tmp_path / "cameras.toml").write_text(f'[cameras.door]\ninput = "{address}/cam"')
        for _ in range(2):
            assert cli("watch", "cameras.toml", "-o", "out").status == 0
            (tmp_path / "out/index.html").write_bytes(b"")
    assert events(tmp_path / "out/door") == [1, 2]


@pytest.mark.parametrize("edit", ["a first column", "a last column", "semicolons"])
def test_notes_in_a_batchs_summary_are_kept(edit, quick_video, cli, tmp_path, shared_start):
    words = "separate", quick_video, "--recursive", "-o", "out", "--outputs", "events"
    cli(*words)
    path = tmp_path / "out/summary.csv"
    path.write_bytes(notes := EDITS[edit](list(csv.reader(path.read_text().splitlines()))))
    assert cli("report", "out").status == 0
    done = cli(*words)
    assert done.status == 0 and "summary.old.csv" in done.err
    assert (tmp_path / "out/summary.old.csv").read_bytes() == notes
