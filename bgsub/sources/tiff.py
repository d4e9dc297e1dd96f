"""The frames of a TIFF file, by its own axes, upright and in grey or RGB."""

import io
import logging
import math
import re
import struct
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from bgsub.errors import InputError, reason
from bgsub.ffmpeg.limits import check_size
from bgsub.sources.decoders import decode_with_opencv, upright

TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
WHITE_IS_ZERO, GREY, RGB, PALETTE, CMYK, YCBCR, MOSAIC = 0, 1, 2, 3, 5, 6, 32803
JPEG = 7
OPENCV_CODECS = {1, 2, 3, 4, 5, JPEG, 8, 32773, 32946}  # none, fax, LZW, Deflate and PackBits
MOST_CHANNELS = 8  # a stack of nothing but more "channels" than this is a mislabelled film
_SCANIMAGE_CHANNELS = re.compile(r"state\.acq\.numberOfChannelsSave=([2-4])")
_AXES = {"T": "time", "Z": "depth", "R": "position", "P": "phase"}


class _Plane(NamedTuple):
    page: Any  # may be a `TiffFrame`, as ScanImage's are, whose `keyframe` has its tags
    after: int = 0  # in a truncated file, the count of bare planes between the page and this one
    depth: int = 0  # within a volumetric page


class TiffStack:
    """`is_whole` is false if the file holds fewer frames than it claims."""

    def __init__(self, path: Path):
        import tifffile

        self._path, self.is_whole = path, True
        self._lock = threading.Lock()  # the quick look reads from another thread
        self._last: tuple[_Plane, np.ndarray] | None = None
        try:
            with _quiet() as complaints:
                self._file = tifffile.TiffFile(path, **_flags_for(path))
                try:
                    self._frames = self._list_frames(complaints)
                except BaseException:
                    self.close()
                    raise
        except InputError:
            raise
        except Exception as error:  # a broken TIFF can fail in many ways
            raise InputError(f"{path}: not a TIFF that can be read ({reason(error)})") from None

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
        channels += channels[:1] * (len(channels) == 2)
        return np.dstack([np.max(channels[colour::3], axis=0) for colour in range(3)])

    def _list_frames(self, complaints: list[logging.LogRecord]) -> list[list[_Plane]]:
        pages = [page for page in self._file.pages if not page.keyframe.is_reduced]
        pages = pages or [self._file.pages[0]]
        is_broken = any(
            one.levelno >= logging.ERROR or "page offset" in one.getMessage() for one in complaints
        )
        groups = list(self._groups(pages, is_broken))
        frames = [frame for group in groups for frame in self._frames_of(*group)]
        is_bare = len(pages) == 1 and len(frames) > 1
        self.is_whole &= is_bare or not is_broken
        if not frames:
            raise InputError(f"{self._path}: cut short before its first frame")
        return frames

    def _groups(
        self, pages: list[Any], is_broken: bool
    ) -> Iterator[tuple[Sequence[Any], str, Sequence[int]]]:
        """Runs of pages, each with the names and lengths of the axes that they are laid out on."""
        if (
            notes := self._file.imagej_metadata
        ):  # tifffile drops these axes if the file is cut short
            shape: Sequence[int] = [notes.get(name, 1) for name in ("frames", "slices", "channels")]
            if pages[0].keyframe.samplesperpixel > 1 and math.prod(shape) > notes.get("images", 1):
                shape = [*shape[:2], 1]
            if math.prod(shape) > 1 or notes.get("images", 1) > 1:
                yield (
                    (pages, "TZC", shape)
                    if math.prod(shape) > 1
                    else (pages, "I", [notes["images"]])
                )
                return
        if saved := _SCANIMAGE_CHANNELS.search(pages[0].keyframe.description):
            yield pages, "TC", [math.ceil(len(pages) / int(saved[1])), int(saved[1])]
            return
        series = [] if is_broken and len(pages) > 1 and not self._file.is_ome else self._file.series
        series = [
            one
            for one in series
            if one.kind not in ("generic", "uniform") and not one.keyframe.is_reduced
        ]
        layouts = [(one, _leading_axes(one)) for one in series]
        if not any(math.prod(shape) > 1 for _, (_, shape) in layouts):
            yield pages, "I", [len(pages)]
            return
        if self._file.is_ome and len(series) > 1:
            raise InputError(
                f"{self._path}: holds {len(series)} separate series; save one of them alone"
            )
        for one, (axes, shape) in layouts:
            yield list(one.pages), axes, shape

    def _frames_of(
        self, pages: Sequence[Any], axes: str, shape: Sequence[int]
    ) -> Iterator[list[_Plane]]:
        first, claimed = pages[0] and pages[0].keyframe, math.prod(shape)
        planes = [page and _Plane(page) for page in pages]
        if len(pages) == 1 < claimed and first.is_contiguous:
            room = (self._path.stat().st_size - first.dataoffsets[0]) // max(first.nbytes, 1)
            planes = [_Plane(first, at) for at in range(min(claimed, room))]
        lengths = dict(enumerate(shape)) | {len(shape): first.imagedepth}
        long = [at for at, length in lengths.items() if length > 1]
        channels = [at for at in long if (axes + "Z")[at] in "CSE"]
        if channels == long and claimed > MOST_CHANNELS:
            channels = []
        if len(steps := [at for at in long if at not in channels]) > 1:
            names = " and ".join(
                f"{_AXES.get((axes + 'Z')[at], 'an unnamed axis')} ({lengths[at]})" for at in steps
            )
            raise InputError(
                f"{self._path}: has both {names}, so its frames are ambiguous; "
                "save one plane or a projection"
            )
        numbers = np.arange(min(claimed, 1 << 24)).reshape(shape)
        numbers = np.moveaxis(numbers, channels, range(-len(channels), 0))
        for row in numbers.reshape(-1, math.prod(shape[at] for at in channels)).tolist():
            if not all(at < len(planes) and planes[at] for at in row):
                self.is_whole = False
                return
            for depth in range(planes[row[0]].page.keyframe.imagedepth):
                yield [planes[at]._replace(depth=depth) for at in row]

    def _picture(self, plane: _Plane) -> np.ndarray:
        page, whole = plane.page.keyframe, plane._replace(depth=0)
        check_size(str(self._path), page.imagewidth, page.imagelength)
        if (
            not self._last
            or self._last[0].page is not plane.page
            or self._last[0].after != plane.after
        ):
            self._last = whole, self._samples(whole)
        separate = self._last[1][:, plane.depth]
        image = separate[0] if len(separate) == 1 else np.moveaxis(separate[..., 0], 0, -1)
        return upright(self._in_colour(page, image), int(page.tags.valueof(274, 1)))

    def _samples(self, plane: _Plane) -> np.ndarray:
        """As (separate planes, depth, height, width, interleaved samples)."""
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
            with _quiet():
                return plane.page.asarray().reshape(page.shaped)
        except MemoryError:
            raise
        except Exception as error:
            if page.compression not in OPENCV_CODECS:
                codec = getattr(page.compression, "name", page.compression)
                raise InputError(
                    f"{self._path}: needs the {codec} codec, which `pip install imagecodecs` adds"
                ) from None
            if isinstance(error, NotImplementedError | ImportError) or "imagecodecs" in str(error):
                planes = [
                    decode_with_opencv(
                        self._plain_copy(plane.page.aspage(), at), cv2.IMREAD_UNCHANGED
                    )
                    for at in range(page.shaped[0])
                ]
                if all(one is not None for one in planes):
                    return _as_samples(page, np.array(planes))
            raise InputError(f"{self._path}: the page cannot be read ({reason(error)})") from None

    def _plain_copy(self, page: Any, plane: int) -> bytes:
        """One plane as a TIFF of its own, without the tags that OpenCV would act on wrongly.

        tifffile cannot unpack LZW or JPEG by itself.
        """
        count, order, handle = (
            len(page.dataoffsets) // page.shaped[0],
            self._file.byteorder,
            self._file.filehandle,
        )
        body, offsets = bytearray(8), []
        sizes = page.databytecounts[plane * count :][:count]
        for offset, size in zip(page.dataoffsets[plane * count :], sizes, strict=False):
            offsets.append(len(body))
            handle.seek(offset)
            body += handle.read(size)
        samples = page.shaped[-1]
        kind = GREY if samples < 3 else YCBCR if _comes_as_rgb(page) else RGB
        tags: dict[int, Any] = {
            code: np.ravel(page.tags.valueof(code))
            for code in (256, 257, 259, 266, 278, 292, 317, 322, 323, 530)
            if code in page.tags
        }
        tags |= {
            258: [page.bitspersample] * samples,
            262: [kind],
            277: [samples],
            339: [page.sampleformat] * samples,
        }
        tags |= dict(
            zip((324, 325) if page.is_tiled else (273, 279), (offsets, sizes), strict=True)
        )
        tags |= {338: [1]} if samples in (2, 4) else {}  # premultiplied, so that it is left alone
        values = {
            code: (4, len(one), struct.pack(f"{order}{len(one)}I", *one))
            for code, one in tags.items()
        }
        values |= {347: (7, len(page.jpegtables), page.jpegtables)} if page.jpegtables else {}
        directory = struct.pack(f"{order}H", len(values))
        for code, (form, length, data) in sorted(values.items()):
            directory += struct.pack(f"{order}HHI", code, form, length)
            directory += (
                data.ljust(4, b"\0") if len(data) <= 4 else struct.pack(f"{order}I", len(body))
            )
            body += data
        body[:8] = TIFF_MAGIC[order == ">"] + struct.pack(f"{order}I", len(body))
        return bytes(body + directory + bytes(4))

    def _in_colour(self, page: Any, image: np.ndarray) -> np.ndarray:
        kind, whole = page.photometric, image.dtype.kind != "f"
        white = 2**page.bitspersample - 1 if whole else 1
        if kind == PALETTE:
            colours = page.colormap.T >> (8 if page.colormap.max() > 255 else 0)
            return colours.astype(np.uint8)[image[..., 0].astype(int)]
        if kind == WHITE_IS_ZERO:
            image = ~image if image.dtype.kind in "bi" else white - image
        elif kind == CMYK:
            light = 1 - image[..., :4] / np.float32(white)
            image = (light[..., :3] * light[..., 3:] * white + whole / 2).astype(image.dtype)
        elif kind == YCBCR and not _comes_as_rgb(page):
            image = cv2.cvtColor(np.ascontiguousarray(image[..., [0, 2, 1]]), cv2.COLOR_YCrCb2RGB)
        elif kind not in (GREY, RGB, YCBCR, MOSAIC):
            raise InputError(
                f"{self._path}: its {getattr(kind, 'name', kind)} colours cannot be read"
            )
        if page.bitspersample < 8:
            image = image.astype(np.uint8) * np.uint8(255 // white)
        return image[..., 0] if image.shape[2] < 3 else image[..., :3]


def _flags_for(path: Path) -> dict[str, bool]:
    """tifffile guesses where an old ScanImage file's pages lie, and can miss the last.

    Only beyond 2 GiB, where that program's own offsets break, is the guess needed.
    """
    with path.open("rb") as file:
        is_classic = file.read(4) in TIFF_MAGIC[:2]
    return {"is_scanimage": False} if is_classic and path.stat().st_size < 1 << 31 else {}


def _comes_as_rgb(page: Any) -> bool:
    """Whether the decoder itself turns this page's YCbCr into RGB."""
    is_subsampled = tuple(page.subsampling or (1, 1)) != (1, 1)
    return bool(
        page.photometric == YCBCR
        and page.shaped[0] == 1
        and (page.compression == JPEG or is_subsampled)
    )


def _as_samples(page: Any, planes: np.ndarray) -> np.ndarray:
    """Undo OpenCV's order of colours, and its stretching of samples to whole bytes."""
    planes = planes.reshape(*page.shaped[:-1], -1)
    if planes.shape[-1] >= 3:
        planes[..., :3] = planes[..., 2::-1].copy()
    spare = 8 * planes.itemsize - page.bitspersample
    return planes >> spare if spare > 0 and planes.dtype.kind == "u" else planes


def _leading_axes(series: Any) -> tuple[str, Sequence[int]]:
    """Those of a series that run over its pages, and not within one."""
    count = len(series.shape)
    while count and math.prod(series.shape[count:]) < series.keyframe.size:
        count -= 1
    return series.axes[:count], series.shape[:count]


@contextmanager
def _quiet() -> Iterator[list[logging.LogRecord]]:
    """tifffile logs what is broken, and carries on."""
    records: list[logging.LogRecord] = []
    logger, thread = logging.getLogger("tifffile"), threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        """What other threads log is not ours to hide."""
        if is_ours := threading.get_ident() == thread:
            records.append(record)
        return not is_ours

    logger.addFilter(keep)
    try:
        yield records
    finally:
        logger.removeFilter(keep)


def exif_tags(data: bytes | Path) -> dict[str, Any]:
    """Of a TIFF file, or of another format's EXIF block, which has the same form."""
    import tifffile

    try:
        with (
            _quiet(),
            tifffile.TiffFile(
                data if isinstance(data, Path) else io.BytesIO(data.removeprefix(b"Exif\0\0"))
            ) as file,
        ):
            tags = {
                tag.name: tag.value
                for tag in file.pages[0].tags
                if tag.code > 30000 or tag.code == 274
            }
    except Exception:
        return {}
    return tags | (tags["ExifTag"] if isinstance(tags.get("ExifTag"), dict) else {})
