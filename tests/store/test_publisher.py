"""As on Windows, where a file that a program has open cannot be replaced, deleted or written."""

import errno
import os

import pytest

import bgsub
from bgsub.store import durable
from tests.helpers import record, table

pytestmark = pytest.mark.usefixtures("shared_start")


def test_results_are_kept_beside_an_open_table_and_the_next_run_tidies_up(
    held, quick_video, cli, tmp_path
):
    out = tmp_path / "out"
    words = "separate", quick_video, "-o", out, "--outputs", "mask,events", "--padding", 0.2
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


def test_an_open_file_that_is_out_of_date_is_named(held, quick_video, tmp_path):
    bgsub.separate(quick_video, tmp_path, outputs="mask,plate")
    held.add(tmp_path / "mask.mkv")
    [warning] = bgsub.separate(quick_video, tmp_path, outputs="plate", overwrite=True).warnings
    assert "mask.mkv" in warning and "out of date" in warning


def test_a_file_moves_to_another_disk_in_one_step(tmp_path, monkeypatch):
    draft = tmp_path / "draft"
    target = tmp_path / "target"
    replace = os.replace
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


def test_an_apostrophe_in_the_folders_name(quick_video, tmp_path):
    folder = tmp_path / "the neighbour's gate"
    assert bgsub.separate(quick_video, folder, outputs="clips,digest").complete
    assert (folder / "digest.mp4").stat().st_size > 1000
