"""Run the examples of a page of the manual.

Blocks marked `python` run. Of blocks marked `sh`, the lines that call `bgsub` or draw a guide's
footage do. Examples that need a camera or a cluster are marked `console`.
"""

import re
import shlex
from pathlib import Path

from videos import examples

ROOT = Path(__file__).parents[1]
GUIDES = [ROOT / "docs" / name for name in ("night.md", "camera-trap.md", "arena.md")]


def run_examples(page, cli, folder):
    """Returns the variables that its Python left."""
    names = {}
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for kind, text in blocks:
        if kind == "python":
            exec(text, names)
        elif kind == "toml":
            (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif kind == "sh":
            examples.main(re.findall(r"python -m videos\.examples (\w+)", text))
            for words in re.findall(r"(?:^|bin/)bgsub (.*)", text, re.MULTILINE):
                done = cli(*shlex.split(words, comments=True))
                assert done.status == 0, f"{page.name}: {done.err}"
    return names
