"""Where a file's seams lie. That depends on the file and the settings, and never on the cores."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bgsub.analysis.sections.section import Section
from bgsub.ffmpeg.index import Index, Landing
from bgsub.options.settings import Settings, seconds
from bgsub.scene.adapt.stretches import OVERLAP_SECONDS
from bgsub.sources.source import Span
from bgsub.sources.videofile import VideoFile

# A seam costs as much as some 300 frames, and what rests across one is timed less exactly, so
# sections are long in both seconds and frames.
SECTION_SECONDS = 300.0
SECTION_FRAMES = 1500
# A section starts reading this long before its first frame, so that ghosts clear and tracks settle.
LEAD_SECONDS = 5.0
LEAD_FRAMES = 15  # the least, at a low frame rate
EARLIER_KEYS = 5  # key frames from before a section, which show what has only just come to rest


@dataclass(frozen=True)
class Cut:
    """A file in sections."""

    video: VideoFile
    sections: list[Section]


def may_be_cut(length: float, frames: float, settings: Settings) -> bool:
    """For so many seconds and frames. A thing that may rest for long could be lost at a seam."""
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
        read = Span(read_from, min(end + overlap, span.end), span.every)
        earlier_keys = _earlier_keys(index, read_from, span.start, settings) if landing else []
        earlier = [video.excerpt(Span(key.time, key.time + 1 / video.rate)) for key in earlier_keys]
        excerpt = video.excerpt(read)
        excerpt.key_spacing = index.widest_gap(read.start, read.end)
        sections.append(Section(excerpt, Span(start, end), earlier, follows_one=bool(landing)))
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


def _earlier_keys(index: Index, until: float, start: float, settings: Settings) -> list[Landing]:
    """Key frames that reach as far back as a thing must rest for, to become background."""
    times = np.linspace(until - seconds(settings.absorb), until, EARLIER_KEYS)
    landings = dict.fromkeys(index.landing(time) for time in times)
    return [one for one in landings if one and one.time >= start]
