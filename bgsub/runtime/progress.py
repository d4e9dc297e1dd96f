"""How work reports its progress, and the bars that can show it."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = Callable[[str, int, int | None], object]  # phase, done, expected total


def in_notebook() -> bool:
    return "ipykernel" in sys.modules


@contextmanager
def reporter(wanted: Progress | bool | None, unit: str = "frame") -> Iterator[Progress]:
    """A callback as it is; for True, one bar at a time; for None, bars only in a notebook."""
    if callable(wanted):
        yield wanted
        return
    if not (in_notebook() if wanted is None else wanted):
        yield lambda phase, done, total: None
        return
    with warnings.catch_warnings(action="ignore"):  # without ipywidgets it draws text, and says so
        from tqdm.auto import tqdm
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
