"""Keep a stream's model on disk, so that the next run need not learn it again."""

import cv2

from bgsub.errors import InputError, reason
from bgsub.media.picture import Picture
from bgsub.options.settings import seconds
from bgsub.pipeline.analysis.live_analyser import LiveAnalyser
from bgsub.pipeline.watching.schedule import Schedule
from bgsub.runtime.notices import Notices
from bgsub.store import durable
from bgsub.store.archive.archive import Archive
from bgsub.store.archive.names import MODEL
from bgsub.store.model_file import read_model, write_model

FIRST_SECONDS = 4.0  # a younger model is no better than a new one
_RELEARNT = "a restart will learn it again"


class SavedModel:
    """Use it only from the thread that runs the analysis. No failure of it ends a run."""

    def __init__(self, archive: Archive, live: LiveAnalyser, warnings: Notices):
        self._archive = archive
        self._live = live
        self._warnings = warnings
        self._path = archive.folder / MODEL
        self._schedule = Schedule(seconds(live.settings.segment), FIRST_SECONDS)

    def load(self, like: Picture) -> None:
        """A model that is missing, damaged or of another size is simply learnt again."""
        try:
            facts, arrays = read_model(self._path)
            if facts["size"] == list(like.size):
                self._live.restore(arrays, like.colours)
        except (InputError, KeyError, ValueError, TypeError, IndexError, cv2.error):
            self._live.forget()

    def keep_up(self, time: float) -> None:
        if self._schedule.is_due(time):
            self._save()

    def close(self) -> None:
        if self._path.exists():
            self._save()

    def _save(self) -> None:
        if not self._archive.is_begun:
            return
        state = self._live.state()
        if not state:
            return
        draft = self._archive.draft / MODEL
        size = sum(array.nbytes for array in state.values())
        if not self._archive.retention.has_room_for_model(size):
            self._warn(f"--max-disk leaves no room to save the model; {_RELEARNT}")
            return
        try:
            # Compressing it would hold up the stream.
            write_model(draft, {"size": self._live.size}, state, compressed=False)
            durable.move(draft, self._path)
        except OSError as error:
            self._warn(f"{reason(error).removeprefix(f'{draft}: ')}; {_RELEARNT}")

    def _warn(self, what: str) -> None:
        self._warnings.add(str(self._archive.folder), what)
