"""The frames of a TIFF file, upright and in grey or RGB."""

import threading
from contextlib import closing
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bgsub.errors import InputError, reason
from bgsub.media.decoders import upright
from bgsub.media.ffmpeg.limits import check_size
from bgsub.media.tiff.layout import Layout, Plane
from bgsub.media.tiff.tags import ORIENTATION, TIFF_MAGIC, quiet
from bgsub.media.tiff.timing import stated_rate


class TiffStack:
    """`is_whole` is false if the file holds fewer frames than it claims. `rate` may be None."""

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
            if _is_subsampled(page):
                return self._by_libtiff(plane.page).reshape(page.shaped)
            with quiet():
                return plane.page.asarray().reshape(page.shaped)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(f"{self._path}: the page cannot be read ({reason(error)})") from None

    def _by_libtiff(self, page: Any) -> np.ndarray:
        """As RGB, the way it is stored."""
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
    """tifffile guesses where an old ScanImage file's pages lie, and can miss the last.

    Only beyond 2 GiB, where that program's own offsets break, is the guess needed.
    """
    with path.open("rb") as file:
        is_classic = file.read(4) in TIFF_MAGIC[:2]
    return {"is_scanimage": False} if is_classic and path.stat().st_size < 1 << 31 else {}
