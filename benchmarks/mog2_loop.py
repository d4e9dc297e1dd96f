"""The peer: a plain OpenCV loop from a video to FFV1 masks.

python benchmarks/mog2_loop.py INPUT OUTPUT.mkv
"""

import sys

import cv2
import numpy as np

CLOSING = np.ones((5, 5), np.uint8)


def cleaned(mask: np.ndarray) -> np.ndarray:
    """Shadows dropped, a median of 5 and a 5x5 closing."""
    mask = cv2.threshold(mask, 200, 255, cv2.THRESH_BINARY)[1]
    return cv2.morphologyEx(cv2.medianBlur(mask, 5), cv2.MORPH_CLOSE, CLOSING)


def main(source: str, target: str) -> None:
    video = cv2.VideoCapture(source)
    model = cv2.createBackgroundSubtractorMOG2()
    size = int(video.get(cv2.CAP_PROP_FRAME_WIDTH)), int(video.get(cv2.CAP_PROP_FRAME_HEIGHT))
    rate = video.get(cv2.CAP_PROP_FPS)
    writer = cv2.VideoWriter(target, cv2.VideoWriter.fourcc(*"FFV1"), rate, size, isColor=False)
    while (frame := video.read()[1]) is not None:
        writer.write(cleaned(model.apply(frame)))
    writer.release()


if __name__ == "__main__":
    main(*sys.argv[1:])
