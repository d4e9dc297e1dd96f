"""Draw synthetic footage for the guides, into this folder: python -m videos.examples

Name some of `recordings`, `card` and `arena` to get only those.
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
import tifffile
from PIL import ExifTags, Image

from videos.make import encode
from videos.scenery import Walker, courtyard, filmed, stage

SIZE = 320, 180

NIGHT_RATE = 5
PART_FRAMES = 100
NIGHT_LIGHT = 0.5
# Each file's start. The recorder was off between the second and the third.
PART_STARTS = ("2026-03-14_23-59-40", "2026-03-15_00-00-00", "2026-03-15_03-10-00")
VISITORS = (
    # Crosses from one file into the next, after waiting where even the shadow is out of view.
    Walker([(75, -0.25), (120, 1.1)], height=0.4),
    Walker([(230, 1.1), (245, 0.7), (260, 1.1)], height=0.4, shirt=(200, 50, 40)),  # turns back
)

FIRST_TRIGGER = datetime(2026, 5, 2, 6, 0)
TRIGGERS = 8  # an hour apart
ANIMAL_TRIGGERS = (1, 4, 6)  # the others were set off by nothing
BURST = 3  # pictures, a second apart

ARENA_SIDE = 240
ARENA_FRAMES = 120
# The radius of each animal's circle, in pixels, and its speed, in pixels a frame.
ORBITS = ((90, 4.0), (45, 2.0))


def draw_recordings(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    scene = courtyard(SIZE)
    for number, start in enumerate(PART_STARTS):
        clip, _ = stage(scene, VISITORS, PART_FRAMES, first=number * PART_FRAMES)
        frames = filmed(clip * np.float32(NIGHT_LIGHT), seed=number)
        coding = "-crf 20 -preset veryfast -pix_fmt yuv420p"
        encode(folder / f"yard_{start}.mp4", frames, coding, NIGHT_RATE)


def draw_card(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    scene = courtyard(SIZE)
    for number in range(TRIGGERS * BURST):
        trigger, shot = divmod(number, BURST)
        picture = scene.copy()
        if trigger in ANIMAL_TRIGGERS:
            _draw_fox(picture, x=30 + 25 * trigger + 35 * shot, y=145)
        daylight = np.float32(0.8 + 0.02 * trigger)
        taken = FIRST_TRIGGER + timedelta(hours=trigger, seconds=shot)
        exif = Image.Exif()
        exif[ExifTags.IFD.Exif] = {ExifTags.Base.DateTimeOriginal: f"{taken:%Y:%m:%d %H:%M:%S}"}
        photo = Image.fromarray(filmed(picture * daylight, seed=number))
        photo.save(folder / f"IMG_{number + 1:04}.JPG", quality=92, exif=exif)


def _draw_fox(picture: np.ndarray, x: int, y: int) -> None:
    fur = 190, 80, 20
    for leg in (-12, -7, 8, 13):
        cv2.line(picture, (x + leg, y), (x + leg, y + 16), (50, 30, 20), 2)
    cv2.line(picture, (x - 16, y - 2), (x - 32, y + 5), fur, 5)
    cv2.ellipse(picture, (x, y), (18, 8), 0, 0, 360, fur, cv2.FILLED)
    cv2.circle(picture, (x + 20, y - 7), 6, fur, cv2.FILLED)


def draw_arena(path: Path) -> None:
    """Two dark animals that circle in a bright dish, as a camera of 12 bits would see them."""
    middle = ARENA_SIDE // 2
    clip = np.full((ARENA_FRAMES, ARENA_SIDE, ARENA_SIDE), 900, np.uint16)
    for number, frame in enumerate(clip):
        cv2.circle(frame, (middle, middle), middle - 8, 3000, cv2.FILLED)
        for radius, speed in ORBITS:
            angle = speed * number / radius
            x = round(middle + radius * np.cos(angle))
            y = round(middle + radius * np.sin(angle))
            cv2.ellipse(frame, (x, y), (9, 5), np.degrees(angle) + 90, 0, 360, 1200, cv2.FILLED)
    noise = np.random.default_rng(0).normal(0, 30, clip.shape)
    stack = (clip + noise).astype(np.uint16)
    tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TYX"})


def main(names: list[str]) -> None:
    if "recordings" in names:
        draw_recordings(Path("recordings"))
    if "card" in names:
        draw_card(Path("card"))
    if "arena" in names:
        draw_arena(Path("arena.tif"))


if __name__ == "__main__":
    main(sys.argv[1:] or ["recordings", "card", "arena"])
