"""A queue of byte strings on disk, which leaves no file behind."""

import tempfile
from collections import deque
from pathlib import Path
from typing import IO

CHUNK_BYTES = 32 << 20  # a file is freed only when all of it has been taken


class Spool:
    def __init__(self, folder: Path):
        self._folder = folder
        self._entries: deque[tuple[IO[bytes], int, int]] = deque()  # a file, a start and a length

    @property
    def size(self) -> int:
        """Of its files."""
        ends = {id(file): start + length for file, start, length in self._entries}
        return sum(ends.values())

    def put(self, data: bytes) -> None:
        file, start, length = self._entries[-1] if self._entries else (None, 0, 0)
        start += length
        if file is None or start > CHUNK_BYTES:
            file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            start = 0
        self._entries.append((file, start, len(data)))
        file.seek(start)
        file.write(data)

    def peek(self) -> bytes:
        """The oldest entry."""
        file, start, length = self._entries[0]
        file.seek(start)
        return file.read(length)

    def drop(self) -> None:
        """Forget the oldest entry."""
        file = self._entries.popleft()[0]
        if not self._entries or self._entries[0][0] is not file:
            file.close()

    def close(self) -> None:
        while self._entries:
            self.drop()
