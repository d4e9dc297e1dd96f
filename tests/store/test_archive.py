"""Publishing into a stream's folder, and its limits."""

import itertools
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgsub
from bgsub.store import durable
from bgsub.store.archive.journal import Checkpoint, Ended, Journal
from bgsub.store.manifest import Position
from bgsub.store.tables import append_rows, drop_rows
from tests.store.archives import CLIP, MINUTE, events, numbers, opened, publish_event, size_of


class Killed(BaseException):
    pass


def test_a_crash_at_any_step_loses_nothing_and_repeats_nothing(tmp_path, monkeypatch):
    def with_a_fuse(original):
        def step(*arguments, **options):
            if next(steps) == fatal:
                raise Killed
            return original(*arguments, **options)

        return step

    steps = itertools.count()
    fatal = -1
    outcomes = set()
    for owner, name in ((os, "replace"), (Path, "unlink"), (durable, "sync_file")):
        monkeypatch.setattr(owner, name, with_a_fuse(getattr(owner, name)))
    for step in itertools.count():
        folder = tmp_path / str(step)
        is_whole = False
        with opened(folder) as archive, suppress(Killed):
            publish_event(archive)
            steps = itertools.count()
            fatal = step
            publish_event(archive)
            fatal = -1
            is_whole = True
        with opened(folder) as archive:
            publish_event(archive)
            listed = [one.event for one in archive.journal.newest(9)]
        assert events(folder) == numbers(folder, "clips/*") == listed == sorted(set(listed))
        assert events(folder, "boxes.csv") == sorted(listed * 2)
        outcomes.add(len(listed))
        if is_whole:
            break
    assert outcomes == {2, 3}


@given(st.integers(0, 12))
def test_rows_that_were_half_added_are_added_once(tmp_path_factory, written):
    folder = tmp_path_factory.mktemp("rows")
    rows = b"2,b\r\n3,c\r\n"
    (folder / "draft").write_bytes(b"event,x\r\n" + rows)
    (folder / "table").write_bytes(b"event,x\r\n1,a\r\n" + rows[:written])
    append_rows(folder / "draft", folder / "table")
    assert (folder / "table").read_bytes() == b"event,x\r\n1,a\r\n" + rows


@given(st.lists(st.integers(1, 1200)).map(sorted), st.integers(0, 1300))
def test_exactly_the_old_rows_are_dropped(tmp_path_factory, values, below):
    folder = tmp_path_factory.mktemp("rows")
    rows = "".join(f'x,{value},"a\nzone"\r\n' for value in values)
    (folder / "events.csv").write_bytes(f"name,event,zones\r\n{rows}".encode())
    drop_rows(folder / "events.csv", "event", below, folder)
    assert events(folder) == [value for value in values if value >= below]


def test_continuous_video_goes_before_clips_and_the_oldest_first(tmp_path):
    (tmp_path / "mine.mp4").touch()
    with opened(tmp_path, max_disk=15 * CLIP) as archive:
        for count in range(1, 31):
            publish_event(archive, with_mask=True)
            clips = numbers(tmp_path, "clips/*")
            masks = numbers(tmp_path, "mask-*")
            assert size_of(tmp_path) <= 15 * CLIP
            assert clips == list(range(clips[0], count + 1)) and (clips[0] == 1 or not masks)
            assert masks == list(range(count + 1 - len(masks), count + 1))
        assert [one.event for one in archive.journal.newest(99)] == clips
    assert len(clips) > 10 and len(events(tmp_path)) == 30 and (tmp_path / "mine.mp4").exists()


def test_tables_do_not_starve_the_clips(tmp_path):
    with opened(tmp_path, max_disk=15 * CLIP) as archive:
        for _ in range(60):
            publish_event(archive, boxes=400)
            assert size_of(tmp_path) <= 15 * CLIP
    assert len(numbers(tmp_path, "clips/*")) >= 4 and len(events(tmp_path)) == 60
    kept = events(tmp_path, "boxes.csv")
    assert kept == sorted([*range(kept[0], 61)] * 400) and kept[0] > 1


def test_open_files_count(tmp_path):
    with opened(tmp_path, max_disk=15 * CLIP) as archive:
        for _ in range(10):
            publish_event(archive)
        (archive.draft / ".event-11.mp4").write_bytes(bytes(8 * CLIP))
        archive.keep_limits(0)
        assert size_of(tmp_path) <= 15 * CLIP


def test_a_clip_stays_until_its_alert_is_told(tmp_path):
    with opened(tmp_path, max_disk=2 * CLIP) as archive:
        for _ in range(4):
            publish_event(archive, alerts=True)
        assert numbers(tmp_path, "clips/*") == [1, 2, 3, 4]
        for number, _ in archive.journal.owed():
            archive.journal.told(number)
        archive.keep_limits(0)
    assert numbers(tmp_path, "clips/*") == [4]


def test_what_is_too_old_goes_with_its_rows(tmp_path):
    with opened(tmp_path, max_age="4m30s") as archive:
        for _ in range(12):
            publish_event(archive, with_mask=True)
        left = numbers(tmp_path, "clips/*"), numbers(tmp_path, "mask-*"), events(tmp_path)
        assert left == ([8, 9, 10, 11, 12],) * 3
        archive.keep_limits(20 * MINUTE)  # with nothing new, as in an outage
    assert not (numbers(tmp_path, "clips/*") or events(tmp_path) or events(tmp_path, "boxes.csv"))


def test_publishing_asks_no_more_of_a_long_journal(tmp_path):
    def steps_with(count):
        """Those of SQLite's machine, which grow with every row that it looks at."""
        steps = itertools.count()
        with opened(tmp_path / str(count), max_disk="1T", max_age="9999d") as archive:
            ended = [Ended(number, 0, 0, "{}") for number in range(1, count)]
            archive.journal.append(Checkpoint(Position(event=count)), ended=ended)
            archive.journal._db.set_progress_handler(lambda: next(steps) * 0, 1)
            publish_event(archive)
        return next(steps)

    assert steps_with(5000) == steps_with(10)


def test_a_table_catches_up_once_excel_lets_go_of_it(held, tmp_path):
    with opened(tmp_path) as archive:
        publish_event(archive)
        held.add(tmp_path / "events.csv")
        publish_event(archive)
        publish_event(archive)
    assert events(tmp_path) == [1] and events(tmp_path, "events.new.csv") == [2, 3]
    held.clear()
    with opened(tmp_path) as archive:
        publish_event(archive)
    assert events(tmp_path) == [1, 2, 3, 4] and not (tmp_path / "events.new.csv").exists()


def test_a_later_journal_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / ".bgsub-journal")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(bgsub.OutputError, match="newer bgsub"):
        Journal(tmp_path)


def test_alerts_that_keep_failing_do_not_fill_the_disk(tmp_path):
    with opened(tmp_path, max_disk=5 * CLIP) as archive:
        archive.is_alerting = lambda: False
        for _ in range(9):
            publish_event(archive, alerts=True)
        assert size_of(tmp_path) <= 5 * CLIP and len(archive.journal.owed()) == 9


@pytest.mark.parametrize(("model", "is_saved_again"), [(4 * CLIP, False), (CLIP // 4, True)])
def test_the_model_costs_no_footage(model, is_saved_again, tmp_path):
    for folder in (tmp_path / "with", tmp_path / "without"):
        with opened(folder, max_disk=20 * CLIP) as archive:
            if folder.name == "with":
                (folder / ".bgsub-model").write_bytes(bytes(model))
            for _ in range(25):
                publish_event(archive)
                assert size_of(folder) <= 20 * CLIP
            assert archive.retention.has_room_for_model(model) == is_saved_again
    assert numbers(tmp_path / "with", "clips/*") == numbers(tmp_path / "without", "clips/*")
