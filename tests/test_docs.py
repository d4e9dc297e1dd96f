"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
from importlib import import_module

import pytest

from tests.helpers import H264, ffmpeg
from tests.manual import GUIDES, ROOT, run_examples
from tests.test_promises import FLAGS

pytestmark = pytest.mark.usefixtures("shared_start")

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
# It depends on the sample clip as it is. An eighth of its frames will do for the other pages.
EXACT_PAGE = ROOT / "docs/python.md"


def test_examples_run_in_order(cli, tmp_path):
    """All in one folder, in the order of the README's list. The guides have tests of their own."""
    thinned = tmp_path / "thinned"
    thinned.mkdir()
    for name, encoding in (("courtyard.mp4", H264), ("courtyard-truth.mkv", ("-c:v", "ffv1"))):
        ffmpeg("-i", ROOT / "videos" / name, "-vf", "fps=2.5", *encoding, thinned / name)
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", PAGES[0].read_text("utf-8"))
    pages = [PAGES[0], *(ROOT / name for name in listed)]
    assert set(pages) == set(PAGES)
    for page in pages:
        if page not in GUIDES:
            videos = ROOT / "videos" if page == EXACT_PAGE else thinned
            shutil.copytree(videos, tmp_path / "videos", dirs_exist_ok=True)
            run_examples(page, cli, tmp_path)


def test_the_picture_of_the_stages_can_be_drawn_again(tmp_path, monkeypatch):
    """It reaches into the analysis, so a change there can break it unnoticed."""
    pytest.importorskip("matplotlib")
    figures = import_module("videos.figures")
    monkeypatch.setattr(figures, "PICTURES", tmp_path)
    figures.draw_stages()
    assert (tmp_path / "stages.jpg").stat().st_size > 20_000


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_flag_is_in_the_manual():
    listed = set(re.findall(r"--[\w-]+", (ROOT / "docs/command-line.md").read_text("utf-8")))
    assert set(re.findall(r"--[\w-]+", " ".join(FLAGS.values()))) <= listed
