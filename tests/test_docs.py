"""The manual's examples run, and its links lead somewhere."""

import re
import shutil

from tests.manual import GUIDES, ROOT, run_examples
from tests.test_promises import FLAGS

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def test_examples_run_in_order(cli, tmp_path):
    """All in one folder, in the order of the README's list. The guides have tests of their own."""
    shutil.copytree(ROOT / "videos", tmp_path / "videos")
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", PAGES[0].read_text("utf-8"))
    pages = [PAGES[0], *(ROOT / name for name in listed)]
    assert set(pages) == set(PAGES)
    for page in pages:
        if page not in GUIDES:
            run_examples(page, cli, tmp_path)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_flag_is_in_the_manual():
    listed = set(re.findall(r"--[\w-]+", (ROOT / "docs/command-line.md").read_text("utf-8")))
    assert set(re.findall(r"--[\w-]+", " ".join(FLAGS.values()))) <= listed
