"""Which files in a folder are stills, and in what order."""

import os
import re
from pathlib import Path

from bgsub.errors import InputError, reason

SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".dib", ".tif", ".tiff", ".webp", ".gif"),
    *(".pgm", ".ppm", ".pbm", ".pnm", ".jp2", ".avif", ".tga"),
}


def is_litter(path: Path) -> bool:
    """Hidden files, and the folders that archivers and network drives leave."""
    return path.name.startswith(".") or path.name in {"__MACOSX", "@eaDir", "$RECYCLE.BIN"}


def natural_key(path: Path) -> tuple[list[str | int], str]:
    """Sorts img2 before IMG10."""
    parts = re.split(r"(\d+)", os.path.splitext(path)[0].casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)


def list_stills(folder: Path) -> list[Path]:
    try:
        found = [path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES]
    except OSError as error:
        raise InputError(f"{folder}: {reason(error)}") from None
    return sorted(
        (path for path in found if not (is_litter(path) or path.is_dir())), key=natural_key
    )
