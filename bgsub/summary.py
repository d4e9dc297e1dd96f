"""What `separate` returns, in words and in a notebook."""

import html
from dataclasses import dataclass, field
from pathlib import Path

import cv2
import numpy as np

from bgsub.analysis.result import Result
from bgsub.outputs.drawing import data_url, marked


@dataclass(frozen=True)
class Summary:
    """`events` is their number, or None if no output asked for them."""

    folder: Path
    files: tuple[Path, ...]
    frames: int
    width: int
    height: int
    complete: bool
    warnings: tuple[str, ...]
    events: int | None
    dropped_frames: int
    _pictures: tuple[np.ndarray, ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        facts = [f"{_count(self.frames, 'frame')} of {self.width}x{self.height}"]
        if self.events is not None:
            facts.append(_count(self.events, "event") if self.events else "no events")
        if self.dropped_frames:
            facts.append(f"{self.dropped_frames} dropped")
        if not self.complete:
            facts.append("NOT complete")
        return (
            f"{', '.join(facts)}\nWrote to {self.folder}: {', '.join(p.name for p in self.files)}"
        )

    def _repr_html_(self) -> str:
        lines = [*(f"Warning: {warning}" for warning in self.warnings), *str(self).splitlines()]
        figures = (
            f'<figure style="display:inline-block;margin:0 8px 0 0"><img src="{data_url(picture)}" '
            f'alt="{title}"><figcaption>{title}</figcaption></figure>'
            for title, picture in zip(("Busiest frame", "Background"), self._pictures, strict=False)
        )
        return f"<p>{'<br>'.join(map(html.escape, lines))}</p>{''.join(figures)}"


class Highlight:
    """Remembers the frame with the most foreground."""

    def __init__(self) -> None:
        self._best: tuple[int, Result] | None = None

    def add(self, result: Result) -> None:
        area = cv2.countNonZero(result.reading.mask)
        if self._best is None or area > self._best[0]:
            self._best = area, result

    def pictures(self) -> tuple[np.ndarray, ...]:
        if self._best is None:
            return ()
        result = self._best[1]
        background = result.picture.colours.to_rgb(result.reading.background)
        return marked(
            result.image, background.shape[1::-1], result.watched, result.mask
        ), background


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"
