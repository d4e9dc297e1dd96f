"""How work reports its progress, and the bars that can show it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

Progress = Callable[[str, int, int | None], object]  # phase, done, expected total


def silent(phase: str, done: int, total: int | None) -> None:
    """A `Progress` that reports to nobody."""


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


@contextmanager
def reporter(wanted: Progress | bool | None, unit: str = "frame") -> Iterator[Progress]:
    """A `Progress`: a callback as it is, bars for True, and for None bars in a notebook."""
    if callable(wanted):
        yield wanted
        return
    shows_bars = in_notebook() if wanted is None else wanted
    if not shows_bars:
        yield silent
        return
    if in_notebook() and find_spec("ipywidgets"):  # without them, `auto` would warn
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    bar: Any = None

    def draw(phase: str, done: int, total: int | None) -> None:
        nonlocal bar
        if bar is None or bar.desc != phase:
            if bar is not None:
                bar.close()
            bar = tqdm(
                desc=phase,
                total=total,
                initial=done,
                unit=unit,
                leave=False,
                mininterval=0.2,
            )
        bar.total = total and max(total, done)
        bar.update(done - bar.n)

    try:
        yield draw
    finally:
        if bar is not None:
            bar.close()
