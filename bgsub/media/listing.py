"""Which files in a folder are stills, films or neither, and in what order."""

import os
import re
from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bgsub.errors import InputError, reason
from bgsub.media.ffmpeg.contents import VIDEO_SUFFIXES
from bgsub.media.tiff import is_stack

SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".dib", ".tif", ".tiff", ".webp", ".gif"),
    *(".pgm", ".ppm", ".pbm", ".pnm", ".jp2", ".avif", ".tga"),
}
CDNET_SIGNS = ("groundtruth", "temporalROI.txt", "ROI.bmp", "ROI.jpg")
_LITTER = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}


class NoPicturesError(InputError):
    """A folder was taken for a clip of stills, but has none."""


class Holdings(NamedTuple):
    """What a folder holds, each in natural order."""

    stills: list[Path]
    films: list[Path]  # videos, and TIFFs or GIFs of several frames
    folders: list[Path]
    others: list[Path]
    fault: str | None = None  # why it could not be listed


def is_litter(path: Path) -> bool:
    """Whether it is a hidden file, or a folder that an archiver or a network drive has left."""
    return path.name.startswith(".") or path.name in _LITTER


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """A key that sorts img2 before IMG10."""
    parts = re.split(r"(\d+)", os.path.splitext(path)[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def holdings(folder: Path, without: Container[Path] = ()) -> Holdings:
    """What a folder holds, by kind. A CDnet clip's folder stands for its `input`."""
    found = Holdings([], [], [], [])
    for path in _entries(_meant(folder)):
        suffix = path.suffix.lower()
        if path in without:
            continue
        if os.path.isdir(path):
            found.folders.append(path)
        elif suffix in SUFFIXES and not _has_several_frames(path):
            found.stills.append(path)
        elif suffix in SUFFIXES | VIDEO_SUFFIXES:
            found.films.append(path)
        else:
            found.others.append(path)
    return found


def list_pictures(folder: Path) -> list[Path]:
    """A folder's picture files, by their names alone, so with those of several frames."""
    return _files(_meant(folder), SUFFIXES)


def list_videos(folder: Path) -> list[Path]:
    return _files(folder, VIDEO_SUFFIXES)


def _meant(folder: Path) -> Path:
    is_of_cdnet = any(os.path.exists(folder / sign) for sign in CDNET_SIGNS)
    return folder / "input" if is_of_cdnet and os.path.isdir(folder / "input") else folder


def _files(folder: Path, suffixes: set[str]) -> list[Path]:
    named = (path for path in _entries(folder) if path.suffix.lower() in suffixes)
    return [path for path in named if not path.is_dir()]


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted((path for path in folder.iterdir() if not is_litter(path)), key=natural_key)
    except OSError as error:
        raise InputError(f"{folder}: {reason(error)}") from None


def _has_several_frames(path: Path) -> bool:
    """Whether a picture file is a film.

    One that cannot be read is taken for a still, whose reader names the cause.
    """
    import imageio.v3 as iio

    with suppress(Exception):  # each codec has its own
        if path.suffix.lower() == ".gif":
            return (iio.improps(path.read_bytes(), plugin="pillow").n_images or 1) > 1
        if path.suffix.lower() in (".tif", ".tiff"):
            return is_stack(path)
    return False
