"""Videos of the events, with the input's sound: a clip of each, and a digest of all."""

from bgsub.errors import OutputError
from bgsub.media.ffmpeg.editing import Chapter, Soundtrack, assemble
from bgsub.media.ffmpeg.writer import FOOTAGE, FRAGMENTED
from bgsub.options.values import shown_clock, timecode
from bgsub.outputs.base import Job
from bgsub.outputs.drawing import draw_boxes, draw_caption
from bgsub.outputs.event_buffer import FilmedOutput, Shot
from bgsub.store.names import clip_name, open_clip_name
from bgsub.tracking.records import Event


class Film:
    """Events, one after another, in one video. It takes its form from the `first` shot."""

    def __init__(
        self, job: Job, draft: str, first: Shot, annotated: bool, is_fragmented: bool = False
    ):
        self._job = job
        self._annotated = annotated
        self._is_fragmented = is_fragmented
        self._video = job.folder / draft
        encoding = FRAGMENTED if is_fragmented else FOOTAGE
        # With nothing to draw, the decoder's own planes go to the encoder, and not by way of RGB.
        self._colours = None if annotated or first.picture.data.ndim == 3 else first.picture.colours
        if self._colours:
            encoding = encoding.for_planar(self._colours.name)
        self._writer = job.video(draft, encoding)
        self._sound = Soundtrack(self._video.with_suffix(".pcm"))
        self.chapters: list[Chapter] = []
        self._shift: float | None = None  # from the open event's times to the film's
        self._start = 0.0  # of that event, in the film
        self._end = 0.0

    @property
    def is_between_events(self) -> bool:
        return self._shift is None

    def show(self, shot: Shot) -> None:
        time = self._job.source.playback_time(shot.picture)
        image = shot.picture.planar(self._colours) if self._colours else shot.image
        if self._shift is None:
            self._start = self._end
            self._shift = self._end - time
        if self._annotated:
            image = image.copy()
            draw_boxes(image, shot.boxes)
            draw_caption(image, self._when(shot.picture.time))
        self._writer.write(image, time + self._shift)
        self._end = time + self._shift + 1 / self._job.source.playback_rate

    def end(self, event: Event) -> None:
        self._shift = None
        source = self._job.source
        self.chapters.append(
            (self._start, self._end, f"Event {event.number} at {self._when(event.start.time)}")
        )
        for piece in source.sounds(event.start.time, self._end - self._start):
            if not self._sound.add(*piece):
                source.warn("the sound cannot be read, so some events are silent")

    def save(self, name: str, with_chapters: bool = False) -> None:
        self._writer.close()
        chapters = self.chapters if with_chapters else []
        target = self._job.folder / name
        if failure := assemble(self._video, self._sound, chapters, target, self._is_fragmented):
            raise OutputError(f"cannot write {name}: {failure}")

    def abort(self) -> None:
        self._writer.abort()

    def _when(self, time: float) -> str:
        clock = self._job.source.locate(time).clock
        return shown_clock(clock) if clock else timecode(time)[:-2]


class _Filmed(FilmedOutput):
    film: Film | None = None

    def abort(self) -> None:
        if self.film:
            self.film.abort()


class Clips(_Filmed):
    names = ("clips",)

    def __init__(self, job: Job):
        super().__init__(job)
        self.path.mkdir(exist_ok=True)

    def show(self, event: Event, shot: Shot) -> None:
        if not self.film:
            annotated = bool(self.job.settings.annotate)
            draft = open_clip_name(event.number)
            self.film = Film(self.job, draft, shot, annotated, is_fragmented=bool(self.job.archive))
        self.film.show(shot)

    def end(self, event: Event) -> None:
        if self.film:
            self.film.end(event)
            self.film.save(clip_name(event.number))
            self.film = None
            self.finished.append(clip_name(event.number))


class Digest(_Filmed):
    """All events in one video.

    With no events there is no file. A segment ends only between two events.
    """

    names = ("digest.mp4",)
    _first_frame = 0
    _in_segments = False
    _segment_is_over = False

    def show(self, event: Event, shot: Shot) -> None:
        if not self.film:
            annotated = self.job.settings.annotate is not False
            self.film = Film(self.job, ".digest.mp4", shot, annotated)
            self._first_frame = shot.picture.index
            self._segment_is_over = False
        self.film.show(shot)

    def end(self, event: Event) -> None:
        if self.film:
            self.film.end(event)
        if self._segment_is_over:
            self.close()

    def end_segment(self) -> None:
        self._in_segments = True
        self._segment_is_over = True
        if self.film and self.film.is_between_events:
            self.close()

    def close(self) -> None:
        if self.film:
            name = self.names[0]
            if self._in_segments or self.job.is_continued:
                name = self.job.segment_name(name, self._first_frame)
            self.film.save(name, with_chapters=True)
            self.film = None
            self.finished.append(name)
