"""Which of a TIFF's pages make up each frame, by the axes that its writer declared."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bgsub.errors import InputError

MOST_CHANNELS = 8  # a stack of nothing but more "channels" than this is a mislabelled film
_SCANIMAGE_CHANNELS = re.compile(r"state\.acq\.numberOfChannelsSave=([2-4])")
_MOST_PLANES = 1 << 24  # a damaged header may claim any number
_CHANNEL_AXES = "CSE"  # channel, sample and wavelength
_AXES = {"T": "time", "Z": "depth", "R": "position", "P": "phase"}


class Plane(NamedTuple):
    page: Any  # may be a `TiffFrame`, as ScanImage's are, whose `keyframe` has its tags
    after: int = 0  # in a truncated file, the count of bare planes between the page and this one
    depth: int = 0  # within a volumetric page


class _Group(NamedTuple):
    """A run of pages, with the names and lengths of the axes that they are laid out on."""

    pages: Sequence[Any]
    axes: str
    shape: Sequence[int]


class Layout:
    """`frames` has the channels of each frame. `is_whole` is false if the file claims more."""

    def __init__(self, path: Path, file: Any, complaints: list[logging.LogRecord]):
        """`complaints` fills with what tifffile logs as it reads."""
        self._path = path
        self._file = file
        self.is_whole = True
        pages = [page for page in file.pages if not page.keyframe.is_reduced] or [file.pages[0]]
        is_broken = any(
            one.levelno >= logging.ERROR or "page offset" in one.getMessage() for one in complaints
        )
        group = self._imagej_group(pages) or _scanimage_group(pages)
        groups = [group] if group else self._series_groups(pages, is_broken)
        self.frames = [frame for group in groups for frame in self._frames_of(group)]
        # ImageJ writes only the first page's tags in a huge file, which tifffile complains of.
        is_bare = len(pages) == 1 and len(self.frames) > 1
        self.is_whole &= is_bare or not is_broken
        if not self.frames:
            raise InputError(f"{path}: cut short before its first frame")

    def _imagej_group(self, pages: list[Any]) -> _Group | None:
        """From ImageJ's own notes, since tifffile drops their axes if the file is cut short."""
        notes = self._file.imagej_metadata
        if not notes:
            return None
        images = notes.get("images", 1)
        shape = [notes.get(name, 1) for name in ("frames", "slices", "channels")]
        if pages[0].keyframe.samplesperpixel > 1 and math.prod(shape) > images:
            shape[2] = 1  # the channels are within each page
        if math.prod(shape) > 1:
            return _Group(pages, "TZC", shape)
        return _Group(pages, "I", [images]) if images > 1 else None

    def _series_groups(self, pages: list[Any], is_broken: bool) -> list[_Group]:
        """By tifffile's series if they have axes, and otherwise a frame for each page."""
        plain = [_Group(pages, "I", [len(pages)])]
        if is_broken and len(pages) > 1 and not self._file.is_ome:
            return plain
        series = [
            one
            for one in self._file.series
            if one.kind not in ("generic", "uniform") and not one.keyframe.is_reduced
        ]
        axes = [_leading_axes(one) for one in series]
        if not any(math.prod(shape) > 1 for _, shape in axes):
            return plain
        if self._file.is_ome and len(series) > 1:
            raise InputError(
                f"{self._path}: holds {len(series)} separate series; save one of them alone"
            )
        return [_Group(list(one.pages), *own) for one, own in zip(series, axes, strict=True)]

    def _frames_of(self, group: _Group) -> Iterator[list[Plane]]:
        planes = self._planes_of(group)
        channels = self._channel_axes(group)
        numbers = np.arange(min(math.prod(group.shape), _MOST_PLANES)).reshape(group.shape)
        numbers = np.moveaxis(numbers, channels, range(-len(channels), 0))
        for row in numbers.reshape(-1, math.prod(group.shape[at] for at in channels)).tolist():
            if not all(at < len(planes) and planes[at] for at in row):
                self.is_whole = False
                return
            for depth in range(planes[row[0]].page.keyframe.imagedepth):
                yield [planes[at]._replace(depth=depth) for at in row]

    def _planes_of(self, group: _Group) -> list[Any]:
        """Each is a `Plane`, or None where its page is missing."""
        first = group.pages[0] and group.pages[0].keyframe
        claimed = math.prod(group.shape)
        if len(group.pages) == 1 and claimed > 1 and first.is_contiguous:
            room = (self._path.stat().st_size - first.dataoffsets[0]) // max(first.nbytes, 1)
            return [Plane(first, at) for at in range(min(claimed, room))]
        return [page and Plane(page) for page in group.pages]

    def _channel_axes(self, group: _Group) -> list[int]:
        """The axes that run within a frame. Raises InputError if more than one other is left."""
        names = group.axes + "Z"  # a page may have a depth of its own
        lengths = [*group.shape, group.pages[0].keyframe.imagedepth]
        long = [at for at, length in enumerate(lengths) if length > 1]
        channels = [at for at in long if names[at] in _CHANNEL_AXES]
        if channels == long and math.prod(group.shape) > MOST_CHANNELS:
            channels = []
        steps = [at for at in long if at not in channels]
        if len(steps) > 1:
            listed = " and ".join(
                f"{_AXES.get(names[at], 'an unnamed axis')} ({lengths[at]})" for at in steps
            )
            raise InputError(
                f"{self._path}: has both {listed}, so its frames are ambiguous; "
                "save one plane or a projection"
            )
        return channels


def _scanimage_group(pages: list[Any]) -> _Group | None:
    if not (saved := _SCANIMAGE_CHANNELS.search(pages[0].keyframe.description)):
        return None
    channels = int(saved[1])
    return _Group(pages, "TC", [math.ceil(len(pages) / channels), channels])


def _leading_axes(series: Any) -> tuple[str, Sequence[int]]:
    """Those of a series that run over its pages, and not within one."""
    count = len(series.shape)
    while count and math.prod(series.shape[count:]) < series.keyframe.size:
        count -= 1
    return series.axes[:count], series.shape[:count]
