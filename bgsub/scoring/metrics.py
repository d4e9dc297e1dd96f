"""The measures of CDnet for masks, and of SBMnet for background pictures."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

# CDnet's labels. 0 is background, and 85 and 170 are not scored.
SHADOW_LABEL = 50
FOREGROUND_LABEL = 255
LABELS = np.array([0, 50, 85, 170, 255])
ERROR_LEVELS = 20  # by which a pixel of a background must be off to be wrong, as in SBMnet

# A lossy or video-range copy of the truth leaves labels a little off.
_NEAREST_LABEL = LABELS[np.abs(np.arange(256)[:, None] - LABELS).argmin(axis=1)].astype(np.uint8)


@dataclass
class Counts:
    """Pixels, summed over frames."""

    tp: int = 0
    fp: int = 0
    fn: int = 0
    tn: int = 0

    def add(self, found: np.ndarray, labels: np.ndarray) -> None:
        """`found` is boolean; `labels` are CDnet's."""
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
    """On the grey levels of two RGB pictures. pEPs and pCEPs are percentages."""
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
