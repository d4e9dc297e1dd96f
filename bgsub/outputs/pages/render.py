"""Fill the HTML templates, escaping every value, and lay out the axis of a timeline."""

from collections.abc import Iterable
from datetime import datetime
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bgsub.options.values import shown_clock, shown_duration, timecode
from bgsub.version import VERSION

Interval = tuple[float, float]  # seconds

SHORTEST_CUT = 18 * 3600  # a quiet day or night is worth seeing, so it is drawn to scale
CROWDING = 2  # a gap is cut only if it is this many times as long as all that stays
MOST_CUTS = 8  # more gaps are routine, as with a camera that is woken once a day
CUT_WIDTH = 3.0  # percent of the axis
SHORTEST_SECTION = 3600  # seconds beside a cut, so that a moment is not blown up to look like hours
LEAST_SHARE = 0.2  # of the longest section, for each of the others


@cache
def _templates() -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bgsub.outputs.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["timecode"] = timecode
    templates.filters["duration"] = shown_duration
    templates.filters["clock"] = lambda text: shown_clock(datetime.fromisoformat(text))
    templates.globals["scripts"] = _scripts
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


@cache
def _scripts(*names: str) -> str:
    """Files of the folder `scripts` in one element, since a page must need no others to run."""
    from jinja2.runtime import Markup

    folder = resources.files("bgsub.outputs.pages") / "scripts"
    texts = (folder.joinpath(f"{name}.js").read_text(encoding="utf-8") for name in names)
    return Markup('<script>\n"use strict";\n{}</script>'.format("\n".join(texts)))


def write_page(path: Path, template: str, **values: object) -> None:
    page = _templates().get_template(template).render(version=VERSION, **values)
    path.write_text(page, encoding="utf-8", errors="replace")


class AxisPiece(NamedTuple):
    """The seconds from `start` to `end` lie evenly over `width` percent of the axis."""

    start: float
    end: float
    left: float
    width: float


class Axis:
    def __init__(self, intervals: Iterable[Interval]):
        """Lay out an axis that shows these intervals, of which there must be at least one."""
        parts = _between_cuts(_joined(intervals))
        if len(parts) > 1:
            least = max(SHORTEST_SECTION, LEAST_SHARE * max(end - start for start, end in parts))
            parts = [_widened(part, least) for part in parts]
        lengths = [max(end - start, 1e-3) for start, end in parts]
        scale = (100 - CUT_WIDTH * (len(parts) - 1)) / sum(lengths)
        self.sections: list[AxisPiece] = []
        left = 0.0
        for (start, _), length in zip(parts, lengths, strict=True):
            self.sections.append(AxisPiece(start, start + length, left, length * scale))
            left += length * scale + CUT_WIDTH
        self._times = np.ravel([(one.start, one.end) for one in self.sections])
        self._places = np.ravel([(one.left, one.left + one.width) for one in self.sections])

    def steps(self, count: int) -> np.ndarray:
        """The times between so many equal parts of the axis."""
        return np.interp(np.linspace(0, 100, count + 1)[1:-1], self._places, self._times)

    def place(self, times: np.ndarray | Interval) -> np.ndarray:
        """Where these times lie on it, in percent."""
        return np.interp(times, self._times, self._places)


def _joined(intervals: Iterable[Interval]) -> list[Interval]:
    """The intervals in order, with none that meet."""
    joined: list[Interval] = []
    for start, end in sorted(intervals):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def _between_cuts(intervals: list[Interval]) -> list[Interval]:
    starts, ends = np.array(intervals).T
    gaps = starts[1:] - ends[:-1]
    longest = np.argsort(-gaps)[:MOST_CUTS]
    staying = ends[-1] - starts[0] - np.cumsum(gaps[longest])
    crowds = gaps[longest] > np.maximum(CROWDING * staying, SHORTEST_CUT)
    count = np.flatnonzero(crowds)[-1] + 1 if crowds.any() else 0
    cuts = np.sort(longest[:count])
    firsts = starts[[0, *(cuts + 1)]]
    lasts = ends[[*cuts, -1]]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def _widened(part: Interval, least: float) -> Interval:
    margin = max(least - (part[1] - part[0]), 0) / 2
    return part[0] - margin, part[1] + margin
