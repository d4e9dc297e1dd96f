"""Which files in a folder are stills or videos, and in what order."""

import os
import re
from pathlib import Path

from bgsub.errors import InputError, reason

SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".dib", ".tif", ".tiff", ".webp", ".gif"),
    *(".pgm", ".ppm", ".pbm", ".pnm", ".jp2", ".avif", ".tga"),
}
VIDEO_SUFFIXES = {
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".asf", ".flv", ".ogv", ".3gp"),
    *(".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".vob", ".mxf", ".dav", ".y4m", ".nut", ".gif"),
    *(".h264", ".264", ".h265", ".265", ".hevc", ".mjpg", ".mjpeg"),
}


def is_litter(path: Path) -> bool:
    """Hidden files, and the folders that archivers and network drives leave."""
    return path.name.startswith(".") or path.name in {"__MACOSX", "@eaDir", "$RECYCLE.BIN"}


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """Sorts img2 before IMG10."""
    parts = re.split(r"(\d+)", os.path.splitext(path)[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def list_stills(folder: Path) -> list[Path]:
    return _list(folder, SUFFIXES)


def list_videos(folder: Path) -> list[Path]:
    return _list(folder, VIDEO_SUFFIXES)


def _list(folder: Path, suffixes: set[str]) -> list[Path]:
    try:
        found = [path for path in folder.iterdir() if path.suffix.lower() in suffixes]
    except OSError as error:
        raise InputError(f"{folder}: {reason(error)}") from None
    files = [path for path in found if not (is_litter(path) or path.is_dir())]
    return sorted(files, key=natural_key)
