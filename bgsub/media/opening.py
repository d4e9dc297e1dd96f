"""Choose the reader for an input."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bgsub.errors import InputError, SettingsError, reason
from bgsub.media.source import Source, Span
from bgsub.media.stills import Folder, Frames, Tiff
from bgsub.media.tiff import TIFF_MAGIC
from bgsub.media.videofile import VideoFile

Clip = str | os.PathLike[str] | np.ndarray | Sequence[np.ndarray] | Sequence[str | os.PathLike[str]]


def open_clip(clip: Clip, span: Span, threads: int = 1, fps: float | None = None) -> Source:
    """A video file, a folder of stills, a TIFF or frames in memory, told apart by content."""
    if not isinstance(clip, str | os.PathLike):
        is_list = isinstance(clip, list | tuple)
        if is_list and any(isinstance(one, str | os.PathLike) for one in clip):
            raise SettingsError(
                "a list of files needs join=True, which reads them as one recording"
            )
        return Frames(clip, span, fps)  # type: ignore[arg-type]
    path = Path(clip)
    try:
        if path.is_dir():
            return Folder(path, span, fps)
        if path.exists() and not path.is_file():
            raise InputError(
                f"{path}: not a regular file; a pipe is read only live, as standard input"
            )
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}") from None
    if not magic:
        raise InputError(f"{path}: the file is empty")
    return Tiff(path, span, fps) if magic in TIFF_MAGIC else VideoFile(path, span, threads, fps)
