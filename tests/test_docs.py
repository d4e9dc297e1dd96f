"""The manual's examples run, and its links lead somewhere.

Blocks marked `python` run, as do the `bgsub` lines of blocks marked `sh`: all in one folder, in the
order of the README's list of pages. Examples that need a camera or a cluster are marked `console`.
"""

import re
import shlex
import shutil
from pathlib import Path

from tests.test_promises import FLAGS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [(kind, text) for kind, text in blocks if kind in ("python", "sh", "toml")]


def test_examples_run_in_order(cli, tmp_path):
    shutil.copytree(ROOT / "videos", tmp_path / "videos")
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", PAGES[0].read_text("utf-8"))
    pages = [PAGES[0], *(ROOT / name for name in listed)]
    assert set(pages) == set(PAGES)
    for page in pages:
        run_examples(page, cli, tmp_path)


def run_examples(page, cli, folder):
    names = {}
    for kind, text in examples(page):
        if kind == "python":
            exec(text, names)
        elif kind == "toml":
            (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)
        else:
            for words in re.findall(r"(?:^|bin/)bgsub (.*)", text, re.MULTILINE):
                done = cli(*shlex.split(words, comments=True))
                assert done.status == 0, f"{page.name}: {done.err}"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_every_flag_is_in_the_manual():
    listed = set(re.findall(r"--[\w-]+", (ROOT / "docs/command-line.md").read_text("utf-8")))
    assert set(re.findall(r"--[\w-]+", " ".join(FLAGS.values()))) <= listed
