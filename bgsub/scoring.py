"""Compare masks and backgrounds with the truth, by the measures of CDnet and SBMnet."""

import math
import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import cv2
import numpy as np

from bgsub.errors import InputError
from bgsub.media.images import read_rgb
from bgsub.media.listing import SUFFIXES, list_pictures
from bgsub.media.opening import open_clip
from bgsub.media.source import Span
from bgsub.media.tiff import TIFF_MAGIC
from bgsub.options.text_files import read_text
from bgsub.scene.planes import as_mask

# CDnet's labels. 0 is background, and 85 and 170 are not scored.
SHADOW_LABEL = 50
FOREGROUND_LABEL = 255
LABELS = np.array([0, 50, 85, 170, 255])
ERROR_LEVELS = 20  # by which a pixel of a background must be off to be wrong, as in SBMnet

# A lossy or video-range copy of the truth leaves labels a little off.
_NEAREST_LABEL = LABELS[np.abs(np.arange(256)[:, None] - LABELS).argmin(axis=1)].astype(np.uint8)

Greys = Generator[np.ndarray, None, None]


@dataclass
class Counts:
    """Pixels, summed over frames."""

    tp: int = 0
    fp: int = 0
    fn: int = 0
    tn: int = 0

    def add(self, found: np.ndarray, labels: np.ndarray) -> None:
        """Count one mask against its truth. `found` is boolean; `labels` are CDnet's."""
        labels = cv2.LUT(labels, _NEAREST_LABEL)
        foreground = labels == FOREGROUND_LABEL
        background = labels <= SHADOW_LABEL
        hits = np.count_nonzero(found & foreground)
        false = np.count_nonzero(found & background)
        self.tp += int(hits)
        self.fp += int(false)
        self.fn += int(np.count_nonzero(foreground) - hits)
        self.tn += int(np.count_nonzero(background) - false)

    def measures(self) -> dict[str, float]:
        """CDnet's seven. One whose denominator is 0 is given as 0."""
        tp = self.tp
        fp = self.fp
        fn = self.fn
        tn = self.tn
        return {
            "recall": tp / max(1, tp + fn),
            "specificity": tn / max(1, tn + fp),
            "fpr": fp / max(1, fp + tn),
            "fnr": fn / max(1, tp + fn),
            "pwc": 100 * (fn + fp) / max(1, tp + fp + fn + tn),
            "precision": tp / max(1, tp + fp),
            "f_measure": 2 * tp / max(1, 2 * tp + fp + fn),
        }


def picture_measures(picture: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """SBMnet's measures, on the grey levels of two RGB pictures. pEPs and pCEPs are percentages."""
    error = cv2.absdiff(*(cv2.cvtColor(one, cv2.COLOR_RGB2GRAY) for one in (picture, truth)))
    wrong = (error > ERROR_LEVELS).view(np.uint8)
    cross = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
    clustered = cv2.erode(wrong, cross, borderValue=0)
    squared = float(np.square(error, dtype=float).mean())
    return {
        "age": float(error.mean()),
        "peps": 100 * float(wrong.mean()),
        "pceps": 100 * float(clustered.mean()),
        "psnr": 10 * math.log10(255**2 / squared) if squared else math.inf,
    }


def evaluate(found: Path, truth: Path) -> dict[str, float]:
    """The measures for two background pictures, or else for two runs of masks."""
    if _is_one_picture(found) and _is_one_picture(truth):
        pictures = read_rgb(found), read_rgb(truth)
        _check_sizes(found, truth, *pictures)
        return picture_measures(*pictures)
    found = _within(found, "mask.mkv", "masks")
    truth = _within(truth, "groundtruth", "truth.mkv")
    scored = _temporal_roi(truth)
    counts = Counts()
    mask_count = 0
    label_count = 0
    with closing(_greys(found)) as masks, closing(_greys(truth)) as labels:
        for number, (mask, label) in enumerate(zip_longest(masks, labels), 1):
            if mask is not None:
                mask_count = number
            if label is not None:
                label_count = number
            if mask is not None and label is not None:
                _check_sizes(found, truth, mask, label)
                if scored is None or number in scored:
                    counts.add(_binary(mask) > 127, _binary(label))
    if mask_count != label_count:
        raise InputError(
            f"frame counts differ: {found} has {mask_count}, {truth} has {label_count}"
        )
    if counts == Counts():
        raise InputError(f"{truth}: no pixel is labelled for scoring")
    return counts.measures()


def _binary(grey: np.ndarray) -> np.ndarray:
    """Where a mask is set. Some tools write masks as 0 and 1."""
    return as_mask(grey) if grey.max() == 1 else grey


def _is_one_picture(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() not in SUFFIXES - {".gif"}:
        return False
    with path.open("rb") as file:
        if file.read(4) not in TIFF_MAGIC:
            return True
    with closing(open_clip(path, Span())) as pages:
        return pages.expected_frames == 1


def _within(path: Path, *names: str) -> Path:
    """The masks that a path stands for. A result folder, or a CDnet clip's, has them inside."""
    return next((path / name for name in names if (path / name).exists()), path)


def _temporal_roi(truth: Path) -> range | None:
    """CDnet's first and last frames to score, counted from 1."""
    if not truth.is_dir():
        return None
    paths = (folder / "temporalROI.txt" for folder in (truth, truth.absolute().parent))
    path = next((one for one in paths if one.exists()), None)
    if path is None:
        return None
    ends = re.fullmatch(r"\s*(\d+)[\s,;]+(\d+)\s*", read_text(path))
    if not ends or int(ends[1]) > int(ends[2]):
        raise InputError(f"{path}: must hold two frame numbers, the first and the last")
    skipped = _frames_before(truth)
    return range(int(ends[1]) - skipped, int(ends[2]) - skipped + 1)


def _frames_before(truth: Path) -> int:
    """How many frames of a whole CDnet clip come before an excerpt.

    The name of its first picture tells that.
    """
    stills = list_pictures(truth)
    digits = re.search(r"gt(\d+)$", stills[0].stem) if stills else None
    return max(int(digits[1]) - 1, 0) if digits else 0


def _greys(path: Path) -> Greys:
    with closing(open_clip(path, Span())) as source, closing(source.frames()) as pictures:
        for picture in pictures:
            if not source.complete:
                break
            yield picture.luma()
        if not source.complete:
            raise InputError(f"cannot be scored: {next(iter(source.warnings))}")


def _check_sizes(found: Path, truth: Path, first: np.ndarray, second: np.ndarray) -> None:
    if first.shape != second.shape:
        sizes = ["{}x{}".format(*picture.shape[1::-1]) for picture in (first, second)]
        raise InputError(f"sizes differ: {found} is {sizes[0]}, {truth} is {sizes[1]}")
