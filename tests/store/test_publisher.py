"""As on Windows, where a file that a program has open cannot be replaced, deleted or written."""

import errno
import os
from pathlib import Path

import pytest

import bgsub
from bgsub.sources.source import Span
from bgsub.sources.stills import Frames
from bgsub.store import durable
from bgsub.store.publisher import Publisher
from tests.helpers import crossing, record, table


@pytest.fixture
def held(monkeypatch):
    """The paths that are open in another program."""
    paths = set()

    def guard(owner, name, place):
        original = getattr(owner, name)

        def guarded(*arguments, **options):
            if arguments[place] in paths and (name != "open" or "+" in str(arguments[1:])):
                raise PermissionError(errno.EACCES, "used by another process")
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, guarded)

    guard(os, "replace", 1)
    guard(Path, "unlink", 0)
    guard(Path, "open", 0)
    monkeypatch.setattr(durable, "RETRY_PAUSES", ())
    return paths


def test_results_are_kept_beside_an_open_table_and_the_next_run_tidies_up(
    held, video, cli, tmp_path
):
    out = tmp_path / "out"
    words = "separate", video, "-o", out, "--outputs", "mask,events", "--padding", 0.2
    cli(*words[:-2])
    before = (out / "events.csv").read_bytes()
    held.add(out / "events.csv")
    done = cli(*words, "--overwrite")
    assert done.status == 3 and "close it" in done.err and "events.new.csv" in done.err
    assert (out / "events.csv").read_bytes() == before
    new = table(out / "events.new.csv")
    held.clear()
    assert cli(*words).status == 0 and record(out)["complete"]
    assert table(out / "events.csv") == new and not (out / "events.new.csv").exists()


def test_an_open_file_that_is_out_of_date_is_named(held, video, tmp_path):
    bgsub.separate(video, tmp_path, outputs="mask,plate")
    held.add(tmp_path / "mask.mkv")
    [warning] = bgsub.separate(video, tmp_path, outputs="plate", overwrite=True).warnings
    assert "mask.mkv" in warning and "out of date" in warning


def test_a_live_table_catches_up_once_it_is_closed(held, tmp_path):
    (draft := tmp_path / "draft").mkdir()
    source = Frames(crossing()[0], Span(), None)
    publisher = Publisher(draft, tmp_path, None, lambda name: False, source)
    for row in range(3):
        held.clear() if row != 1 else held.add(tmp_path / "events.csv")
        with (draft / "events.csv").open("a") as file:
            file.write("event\n" * (file.tell() == 0) + f"{row}\n")
        publisher.publish(["events.csv"], {})
    assert [row["event"] for row in table(tmp_path / "events.csv")] == ["0", "1", "2"]
    assert source.complete and len(source.warnings) == 1


def test_a_file_moves_to_another_disk_in_one_step(tmp_path, monkeypatch):
    draft, target, replace = tmp_path / "draft", tmp_path / "target", os.replace
    draft.write_text("new")
    target.write_text("old")

    def across_disks(one, other):
        if one == draft:
            raise OSError(errno.EXDEV, "another disk")
        assert target.read_text() == "old"
        replace(one, other)

    monkeypatch.setattr(os, "replace", across_disks)
    durable.move(draft, target)
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "new"


def test_an_apostrophe_in_the_folders_name(video, tmp_path):
    folder = tmp_path / "the neighbour's gate"
    assert bgsub.separate(video, folder, outputs="clips,digest").complete
    assert (folder / "digest.mp4").stat().st_size > 1000
