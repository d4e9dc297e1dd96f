"""Clips whose frames can be read in any order: folders, multi-page TIFFs, and arrays."""

import logging
import math
from abc import abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import InputError, reason
from bgsub.ffmpeg.limits import DEFAULT_RATE, check_size
from bgsub.sources.images import read_image
from bgsub.sources.levels import Levels
from bgsub.sources.listing import list_stills
from bgsub.sources.picture import Picture
from bgsub.sources.source import Source, Span

LEVEL_SAMPLES = 24
SIZE_VOTES = 5


class Stills(Source):
    """A still that cannot be read is replaced by the one before, so that numbers do not slip."""

    def __init__(self, name: str, count: int, span: Span, fps: float | None):
        super().__init__(name, span)
        self.rate = fps or DEFAULT_RATE
        self._count = count
        first = math.ceil(span.start * self.rate - 1e-6)
        self._wanted = range(first, math.ceil(min(span.end * self.rate, count) - 1e-6), span.every)
        self.expected_frames = len(self._wanted)
        # By vote, since the first picture may be the odd one.
        sizes = [(image.shape[1], image.shape[0]) for image in self._spread(SIZE_VOTES)]
        if not sizes:
            sizes = [(image.shape[1], image.shape[0]) for image in self._spread(count)]
        if not sizes:
            self._read(0)  # for its error
        self.size = max(sizes, key=sizes.count)
        check_size(name, *self.size)
        self._levels = Levels.of(self._spread(LEVEL_SAMPLES))

    @abstractmethod
    def _read(self, index: int) -> np.ndarray:
        """One picture as stored. Raises InputError, naming it."""

    def _label(self, index: int) -> str:
        return f"frame {index}"

    def _check_present(self) -> None:
        """Raise if the whole input is gone, not just one picture."""

    def frames(self, stride: int = 1, quick_look: bool = False) -> Generator[Picture, None, None]:
        last = None
        for index in self._wanted[::stride]:
            try:
                image = self._levels.to_rgb(self._read(index))
            except InputError as error:
                self._check_present()
                if quick_look:
                    continue
                cause = str(error).rpartition(": ")[2]
                self.report_damage(f"{self._label(index)}: {cause}; its neighbour stands in")
                image = self._levels.to_rgb(self._next_readable(index)) if last is None else last
            if image.shape[1::-1] != self.size:
                if quick_look:
                    continue
                self.report_damage(
                    "{}: is {}x{}, not {}x{}, and was resized".format(
                        self._label(index), *image.shape[1::-1], *self.size
                    )
                )
                image = cv2.resize(image, self.size, interpolation=cv2.INTER_AREA)
            last = image
            yield Picture(index, index / self.rate, image)

    def _spread(self, count: int) -> Iterator[np.ndarray]:
        for index in np.unique(np.linspace(0, self._count - 1, count).astype(int)):
            with suppress(InputError):
                yield self._read(int(index))

    def _next_readable(self, index: int) -> np.ndarray:
        for other in (*range(index + 1, self._count), *range(index - 1, 0, -1)):
            with suppress(InputError):
                return self._read(other)
        return self._read(0)


class Folder(Stills):
    def __init__(self, path: Path, span: Span, fps: float | None):
        self._path, self._files = path, list_stills(path)
        if not self._files:
            raise InputError(f"{path}: the folder holds no pictures (for videos, use --recursive)")
        super().__init__(str(path), len(self._files), span, fps)

    def _read(self, index: int) -> np.ndarray:
        return read_image(self._files[index])

    def _label(self, index: int) -> str:
        return f"{self._files[index].name} (frame {index})"

    def _check_present(self) -> None:
        if not self._path.is_dir():
            raise InputError(f"{self.name}: the folder vanished while it was being read")


class Tiff(Stills):
    def __init__(self, path: Path, span: Span, fps: float | None):
        import tifffile

        self._path = path
        problems = _Problems()
        logger = logging.getLogger("tifffile")
        logger.addFilter(problems)
        try:
            self._tiff = tifffile.TiffFile(path)
            self._tiff.filehandle.set_lock(True)  # the look ahead reads from another thread
            self._pages = [page for page in self._tiff.pages if not page.is_reduced]
            first = self._pages[0]
            # Past 4 GB, ImageJ writes one page and then the bare pixels of the rest.
            claimed = (self._tiff.imagej_metadata or {}).get("images", 1)
            self._bare = len(self._pages) == 1 and claimed > 1 and first.is_contiguous
            room = (path.stat().st_size - first.dataoffsets[0]) // max(first.nbytes, 1)
        except Exception as error:  # a broken TIFF can fail in many ways
            raise InputError(f"{path}: not a TIFF that can be read ({reason(error)})") from None
        finally:
            logger.removeFilter(problems)
        count = min(claimed, room) if self._bare else len(self._pages)
        super().__init__(str(path), count, span, fps)
        if count < claimed or (problems.broken_chain and not self._bare):
            self.report_damage(f"cut short after page {count}")

    def close(self) -> None:
        self._tiff.close()

    def _read(self, index: int) -> np.ndarray:
        page = self._pages[0 if self._bare else index]
        check_size(self.name, page.imagewidth, page.imagelength)
        try:
            if self._bare:
                offset = page.dataoffsets[0] + index * page.nbytes
                dtype = page.dtype.newbyteorder(self._tiff.byteorder)
                image = np.fromfile(self._path, dtype, page.size, offset=offset).reshape(page.shape)
            else:
                image = page.asarray()
        except Exception as error:
            return self._read_with_opencv(index, reason(error))
        if page.colormap is not None and page.photometric == 3:
            return (page.colormap.T[image] >> 8).astype(np.uint8)
        return np.moveaxis(image, 0, -1) if page.axes.startswith("S") else image

    def _read_with_opencv(self, index: int, failure: str) -> np.ndarray:
        """For LZW and JPEG, which tifffile cannot unpack by itself."""
        pages: Sequence[np.ndarray] = ()
        if "imagecodecs" in failure:
            data, page = np.memmap(self._path, mode="r"), self._pages[index].index
            with suppress(cv2.error):
                pages = cv2.imdecodemulti(data, cv2.IMREAD_UNCHANGED, range=(page, page + 1))[1]
        if not pages:
            raise InputError(f"{self.name}: the page cannot be read ({failure})")
        return pages[0] if pages[0].ndim == 2 else pages[0][..., 2::-1]


class _Problems(logging.Filter):
    """tifffile logs a broken chain of pages and carries on."""

    broken_chain = False

    def filter(self, record: logging.LogRecord) -> bool:
        self.broken_chain |= record.levelno >= logging.ERROR or "page offset" in record.getMessage()
        return False


class Frames(Stills):
    """Frames already in memory."""

    def __init__(self, frames: Sequence[np.ndarray] | np.ndarray, span: Span, fps: float | None):
        self._frames = frames
        shapes = {np.shape(frame) for frame in frames} if np.iterable(frames) else set()
        shape = shapes.pop() if len(shapes) == 1 else ()
        if not (len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)) or 0 in shape:
            raise InputError(
                "frames must have the shape (n, height, width) or (n, height, width, 3)"
            )
        if np.asarray(frames[0]).dtype.kind not in "biuf":
            raise InputError("frames must hold real numbers")
        super().__init__("frames", len(frames), span, fps)

    def _read(self, index: int) -> np.ndarray:
        return np.asarray(self._frames[index])
