"""A pipe on standard input, whose sender may be a camera or a recording."""

import os
import queue
import stat
import threading
import time
from contextlib import suppress

from bgsub.runtime.children import Child
from bgsub.runtime.stopping import POLL_SECONDS, check_stop

STDIN = 0
JPEG_START = b"\xff\xd8"
CHUNK_BYTES = 1 << 16
WAITING_CHUNKS = 16
TRIAL_SECONDS = 1.0  # for which the sender is watched; long enough to outlast a hiccup
TRIAL_BYTES = 32 << 20  # more than a camera sends in that time
FASTEST_RATE = 120.0  # frames a second; a sender that pauses for less is no camera


def is_piped() -> bool:
    try:
        mode = os.fstat(STDIN).st_mode
    except OSError:
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)


class Pipe:
    """Reads standard input, and watches how its first bytes come. Nothing is lost by that.

    A sender `is_paced` if it spends most of its time in pauses, as a camera does between frames.
    """

    def __init__(self) -> None:
        self._chunks: queue.Queue[bytes] = queue.Queue(WAITING_CHUNKS)
        self._held: list[bytes] = []
        self._is_closed = False
        threading.Thread(target=self._read, daemon=True, name="bgsub-stdin").start()
        try:
            self.is_paced = self._watch_sender()
        except BaseException:
            self.close()
            raise
        self.is_jpeg = self._held[0].startswith(JPEG_START)

    def feed(self, program: Child) -> None:
        """Pass all the input on to a program, from the first byte, in a thread."""
        threading.Thread(target=self._write, args=(program,), daemon=True).start()

    def close(self) -> None:
        self._is_closed = True

    def _watch_sender(self) -> bool:
        self._held.append(self._next())
        deadline = time.monotonic() + TRIAL_SECONDS
        paused = 0.0
        size = 0
        while (asked := time.monotonic()) < deadline:
            if not self._held[-1] or size > TRIAL_BYTES:
                return False
            with suppress(queue.Empty):
                self._held.append(self._chunks.get(timeout=deadline - asked))
                size += len(self._held[-1])
            if (pause := time.monotonic() - asked) > 1 / FASTEST_RATE:
                paused += pause
        return paused > TRIAL_SECONDS / 2

    def _next(self) -> bytes:
        """The next bytes. Empty at the end."""
        while not self._is_closed:
            check_stop()
            with suppress(queue.Empty):
                return self._chunks.get(timeout=POLL_SECONDS)
        return b""

    def _read(self) -> None:
        with suppress(OSError):
            while not self._is_closed and (chunk := os.read(STDIN, CHUNK_BYTES)):
                self._put(chunk)
        self._put(b"")

    def _put(self, chunk: bytes) -> None:
        while not self._is_closed:
            with suppress(queue.Full):
                self._chunks.put(chunk, timeout=POLL_SECONDS)
                return

    def _write(self, program: Child) -> None:
        while chunk := self._held.pop(0) if self._held else self._next():
            if not program.pass_on(chunk):
                break
        program.end_input()
