"""The frames of a TIFF file, by the axes and the rate that its writer declared, and its tags."""

import io
import logging
import math
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from bgsub.errors import InputError, reason
from bgsub.media.decoders import upright
from bgsub.media.ffmpeg.process import check_size

MOST_CHANNELS = 8  # a stack of nothing but more "channels" than this is a mislabelled film
_SCANIMAGE_CHANNELS = re.compile(r"state\.acq\.numberOfChannelsSave=([2-4])")
_MOST_PLANES = 1 << 24  # a damaged header may claim any number
_CHANNEL_AXES = "CSE"  # channel, sample and wavelength
_AXES = {"T": "time", "Z": "depth", "R": "position", "P": "phase"}

_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "usec", "\u00b5s", "\u03bcs", "\\u00b5s", "microsecond"), 1e-6),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}
_SCANIMAGE_RATE = re.compile(r"(?:state\.acq\.frameRate|\.scanFrameRate) ?= ?([\d.]+)")

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ORIENTATION = 274  # the tag
FIRST_PRIVATE_TAG = 30_000  # EXIF's tags are all above this


class Plane(NamedTuple):
    page: Any  # may be a `TiffFrame`, as ScanImage's are, whose `keyframe` has its tags
    after: int = 0  # in a truncated file, the count of bare planes between the page and this one
    depth: int = 0  # within a volumetric page


class TiffStack:
    """Reads the frames of a TIFF file.

    `is_whole` is false if the file holds fewer frames than it claims. `rate` may be None.
    """

    def __init__(self, path: Path):
        import tifffile

        self._path = path
        self._lock = threading.Lock()  # the quick look reads from another thread
        self._last: tuple[Plane, np.ndarray] | None = None
        try:
            with quiet() as complaints:
                self._file = tifffile.TiffFile(path, **_flags_for(path))
                try:
                    layout = Layout(path, self._file, complaints)
                    self.rate = stated_rate(self._file)
                except BaseException:
                    self.close()
                    raise
        except InputError:
            raise
        except Exception as error:  # a broken TIFF can fail in many ways
            raise InputError(f"{path}: not a TIFF that can be read ({reason(error)})") from None
        self._frames = layout.frames
        self.is_whole = layout.is_whole

    def __len__(self) -> int:
        return len(self._frames)

    def close(self) -> None:
        self._file.close()

    def read(self, index: int) -> np.ndarray:
        with self._lock:
            channels = [self._picture(plane) for plane in self._frames[index]]
        if len(channels) == 1 or channels[0].ndim == 3:
            return channels[0]
        # Two are shown as magenta and green. Beyond three, channels share a colour.
        if len(channels) == 2:
            channels.append(channels[0])
        return np.dstack([np.max(channels[colour::3], axis=0) for colour in range(3)])

    def _picture(self, plane: Plane) -> np.ndarray:
        page = plane.page.keyframe
        whole = plane._replace(depth=0)
        check_size(str(self._path), page.imagewidth, page.imagelength)
        if not (self._last and _is_same_page(self._last[0], plane)):
            self._last = whole, self._samples(whole)
        separate = self._last[1][:, plane.depth]
        image = separate[0] if len(separate) == 1 else np.moveaxis(separate[..., 0], 0, -1)
        return upright(self._in_colour(page, image), int(page.tags.valueof(ORIENTATION, 1)))

    def _samples(self, plane: Plane) -> np.ndarray:
        """A page's values as (separate planes, depth, height, width, interleaved samples)."""
        page = plane.page.keyframe
        try:
            if plane.after:
                offset = page.dataoffsets[0] + plane.after * page.nbytes
                stored = page.dtype.newbyteorder(self._file.byteorder)
                return (
                    np.fromfile(self._path, stored, page.size, offset=offset)
                    .astype(page.dtype)
                    .reshape(page.shaped)
                )
            if _is_subsampled(page):
                return self._by_libtiff(plane.page).reshape(page.shaped)
            with quiet():
                return plane.page.asarray().reshape(page.shaped)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(f"{self._path}: the page cannot be read ({reason(error)})") from None

    def _by_libtiff(self, page: Any) -> np.ndarray:
        """A page as RGB, the way it is stored."""
        import imagecodecs

        rgba = imagecodecs.tiff_decode(np.memmap(self._path, mode="r"), page.index, asrgb=True)
        orientation = int(page.keyframe.tags.valueof(ORIENTATION, 1))
        return upright(rgba[..., :3], (orientation - 1) % 4 + 1)  # libtiff mirrors, but never turns

    def _in_colour(self, page: Any, image: np.ndarray) -> np.ndarray:
        kind = getattr(page.photometric, "name", page.photometric)
        is_whole = image.dtype.kind != "f"
        white = 2**page.bitspersample - 1 if is_whole else 1
        if kind == "PALETTE":
            colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            return colours.astype(np.uint8)[image[..., 0].astype(int)]
        if kind == "MINISWHITE":
            image = ~image if image.dtype.kind in "bi" else white - image
        elif kind == "SEPARATED":
            light = 1 - image[..., :4] / np.float32(white)
            rounding = 0.5 if is_whole else 0
            image = (light[..., :3] * light[..., 3:] * white + rounding).astype(image.dtype)
        elif kind == "YCBCR" and not _comes_as_rgb(page):
            image = cv2.cvtColor(np.ascontiguousarray(image[..., [0, 2, 1]]), cv2.COLOR_YCrCb2RGB)
        elif kind not in ("MINISBLACK", "RGB", "YCBCR", "CFA"):
            raise InputError(f"{self._path}: its {kind} colours cannot be read")
        if page.bitspersample < 8:
            image = image.astype(np.uint8) * np.uint8(255 // white)
        return image[..., 0] if image.shape[2] < 3 else image[..., :3]


def is_stack(path: Path) -> bool:
    """Whether it has several frames. A single page is seen to be one without a look at its axes."""
    import tifffile

    with quiet(), tifffile.TiffFile(path) as file:
        has_bare_planes = path.stat().st_size > 2 * sum(file.pages[0].databytecounts)
        if len(file.pages) == 1 and not (has_bare_planes and file.is_imagej):
            return False
    with closing(TiffStack(path)) as stack:
        return len(stack) > 1


def _is_subsampled(page: Any) -> bool:
    """Whether it has chroma at a lower resolution, as ffmpeg writes, which tifffile cannot read."""
    return bool(page.is_subsampled and "JPEG" not in page.compression.name)


def _comes_as_rgb(page: Any) -> bool:
    """Whether the decoder itself turns this page's YCbCr into RGB."""
    return _is_subsampled(page) or (page.shaped[0] == 1 and "JPEG" in page.compression.name)


def _is_same_page(one: Plane, other: Plane) -> bool:
    return one.page is other.page and one.after == other.after


def _flags_for(path: Path) -> dict[str, bool]:
    """The options with which tifffile should open a file.

    tifffile guesses where an old ScanImage file's pages lie, and can miss the last. Only beyond 2
    GiB, where that program's own offsets break, is the guess needed.
    """
    with path.open("rb") as file:
        is_classic = file.read(4) in TIFF_MAGIC[:2]
    return {"is_scanimage": False} if is_classic and path.stat().st_size < 1 << 31 else {}


class _Group(NamedTuple):
    """A run of pages, with the names and lengths of the axes that they are laid out on."""

    pages: Sequence[Any]
    axes: str
    shape: Sequence[int]


class Layout:
    """Which of a TIFF's pages make up each frame.

    `frames` has the channels of each frame. `is_whole` is false if the file claims more.
    """

    def __init__(self, path: Path, file: Any, complaints: list[logging.LogRecord]):
        """Find the frames of a file. `complaints` fills with what tifffile logs as it reads."""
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
        """The pages' axes by ImageJ's own notes, if it has left any.

        tifffile drops those axes if the file is cut short.
        """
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
        """The groups by tifffile's series if they have axes, or else a frame for each page."""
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
        """A group's planes, with None where a page is missing."""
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
    """The axes of a series that run over its pages, and not within one."""
    count = len(series.shape)
    while count and math.prod(series.shape[count:]) < series.keyframe.size:
        count -= 1
    return series.axes[:count], series.shape[:count]


def stated_rate(file: Any) -> float | None:
    """Frames a second, by ImageJ's, OME's or ScanImage's notes. ImageJ's `fps` is only for show."""
    page = file.pages[0]
    try:
        if scanned := _SCANIMAGE_RATE.search(f"{page.description} {page.software}"):
            interval = 1 / float(scanned[1])
        elif file.is_ome:
            interval = _ome_interval(file.ome_metadata)
        else:
            notes = file.imagej_metadata or {}
            interval = notes["finterval"] * _seconds(notes.get("tunit", "s"))
        return 1 / interval if 0 < interval < math.inf else None
    except (LookupError, ValueError, TypeError, ZeroDivisionError):
        return None


def _ome_interval(xml: str) -> float:
    """OME's stated step in time, or else the mean one between its planes."""
    unit = re.search(r'\b(?:TimeIncrement|DeltaT)Unit="(.*?)"', xml)
    scale = _seconds(unit[1] if unit else "s")
    if step := re.search(r'\bTimeIncrement="(.*?)"', xml):
        return scale * float(step[1])
    times: dict[int, float] = {}
    for plane in re.findall(r"<(?:\w+:)?Plane\b[^>]*>", xml):
        facts = dict(re.findall(r'(\w+)="(.*?)"', plane))
        times.setdefault(int(facts["TheT"]), float(facts["DeltaT"]))
    return scale * (times[max(times)] - times[min(times)]) / (max(times) - min(times))


def _seconds(unit: object) -> float:
    name = str(unit).lower()
    return _SECONDS.get(name) or _SECONDS[name.removesuffix("s")]


@contextmanager
def quiet() -> Iterator[list[logging.LogRecord]]:
    """Gather what tifffile logs, since it only logs what is broken, and carries on."""
    records: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        """Gather a record, unless another thread has logged it."""
        if is_ours := threading.get_ident() == thread:
            records.append(record)
        return not is_ours

    logger.addFilter(keep)
    try:
        yield records
    finally:
        logger.removeFilter(keep)


def exif_tags(data: bytes | Path) -> dict[str, object]:
    """The tags of a TIFF file, or of another format's EXIF block, which has the same form."""
    import tifffile

    source = data if isinstance(data, Path) else io.BytesIO(data.removeprefix(b"Exif\0\0"))
    try:
        with quiet(), tifffile.TiffFile(source) as file:
            tags = {
                tag.name: tag.value
                for tag in file.pages[0].tags
                if tag.code > FIRST_PRIVATE_TAG or tag.code == ORIENTATION
            }
    except Exception:  # a broken TIFF can fail in many ways
        return {}
    return tags | (tags["ExifTag"] if isinstance(tags.get("ExifTag"), dict) else {})
