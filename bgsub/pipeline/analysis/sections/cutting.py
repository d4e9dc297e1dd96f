"""Where a file's seams lie. That depends on the file and the settings, and never on the cores."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bgsub.media.ffmpeg.index import Index, Landing
from bgsub.media.source import Span
from bgsub.media.videofile import VideoFile
from bgsub.options.settings import Settings, seconds
from bgsub.pipeline.analysis.sections.section import Section
from bgsub.scene.adapt.stretches import OVERLAP_SECONDS, STRETCH_SECONDS

# A seam costs two more models and some 300 frames, so sections are long in both seconds and frames.
SECTION_SECONDS = 300.0
SECTION_FRAMES = 1500
# A section reads every frame from this long before its first, so that its tracks are under way.
LEAD_SECONDS = 5.0
LEAD_FRAMES = 15  # the least, at a low frame rate
SETTLING_SECONDS = 10.0  # by which a thing may take longer than `absorb` to join the background
# Samples begin this long before that, so whatever is still resting at the seam is in few of them.
EMPTY_SECONDS = STRETCH_SECONDS - OVERLAP_SECONDS


@dataclass(frozen=True)
class Cut:
    """A file in sections."""

    video: VideoFile
    sections: list[Section]


def may_be_cut(length: float, frames: float, settings: Settings) -> bool:
    """For so many seconds and frames. The longer things may rest, the more a seam costs."""
    is_long = _count(length, frames) > 1
    return is_long and not settings.live and seconds(settings.absorb) <= SECTION_SECONDS


def cut_into_sections(video: VideoFile, settings: Settings) -> Cut | None:
    """None if the file is to be analysed in one piece."""
    frames = video.expected_frames or 0
    span = video.span
    if not may_be_cut(frames * video.interval, frames, settings):
        return None
    index = video.index
    landings = _landings(index, span)
    if not (landings and video.can_land(landings[0])):
        return None
    # Half a frame more, so that no rounding of a frame's time can take it across a seam.
    lead = max(LEAD_SECONDS, LEAD_FRAMES * video.interval) + 0.5 / video.rate
    seams = [span.start, *(landing.time + lead for landing in landings), span.end]
    # Samples reach beyond a section as they do beyond any stretch, to show what moves on.
    overlap = max(OVERLAP_SECONDS, lead)
    sections = []
    for landing, (start, end) in zip([None, *landings], pairwise(seams), strict=True):
        read_from = landing.time if landing else span.start
        read_until = min(end + overlap, span.end)
        glance_from = max(read_from - seconds(settings.absorb) - SETTLING_SECONDS, span.start)
        sample_from = max(glance_from - EMPTY_SECONDS, span.start)
        section = Section(
            sampled=video.excerpt(Span(sample_from, read_until, span.every)),
            glanced=video.excerpt(Span(glance_from, read_from, span.every)) if landing else None,
            video=video.excerpt(Span(read_from, read_until, span.every)),
            own=Span(start, end),
            sees_the_start=sample_from == span.start,
        )
        sections.append(section)
    return Cut(video, sections)


def _count(length: float, frames: float) -> int:
    """The number of sections. It is even, so that two cores have as much to do."""
    return 2 * round(min(length / SECTION_SECONDS, frames / SECTION_FRAMES) / 2)


def _landings(index: Index, span: Span) -> list[Landing]:
    """The key frames at which the later sections start to read. They share the frames evenly."""
    first = index.number_at(span.start)
    last = index.number_at(span.end)
    count = _count((last - first) / index.rate, (last - first) / span.every)
    marks = map(index.time_of, np.linspace(first, last, count + 1, dtype=int)[1:-1])
    landings = dict.fromkeys(index.landing(mark) for mark in marks)
    return [one for one in landings if one and one.time > span.start]
