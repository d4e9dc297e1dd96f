"""Trim a video without encoding it again, and lay sound under it."""

from pathlib import Path

from bgsub.ffmpeg.process import LOCAL_ONLY, Ffmpeg, file_url


def write_excerpt(
    video: Path, target: Path, length: float, sound: Path | None = None, sound_start: float = 0
) -> str | None:
    """The first `length` seconds, as an MP4. Returns why it failed, or None."""
    arguments = ["-f", "mp4", "-i", file_url(video)]
    if sound:
        arguments += [*LOCAL_ONLY, "-ss", f"{sound_start:.6f}", "-i", file_url(sound)]
    arguments += ["-map", "0:v", "-c:v", "copy"]
    if sound:
        arguments += ["-map", "1:a:0", "-c:a", "aac"]
    arguments += ["-t", f"{length:.6f}", "-movflags", "+faststart"]
    with Ffmpeg([*arguments, "-f", "mp4", "-y", file_url(target)]) as ffmpeg:
        return ffmpeg.finish(extra_patience=length)
