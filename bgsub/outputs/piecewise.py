"""One section's share of the outputs that are drawn frame by frame."""

from collections.abc import Iterable

from bgsub.media.ffmpeg.writing.pieces import Piece, PieceWriter
from bgsub.outputs.base import Destination
from bgsub.outputs.pictures import MaskFrames
from bgsub.outputs.registry import output_class
from bgsub.outputs.videos import PlainVideo
from bgsub.pipeline.analysis.result import Result


class PiecewiseOutputs:
    """Those among the outputs of these `names`. End with `close`; `abort` follows in any case."""

    def __init__(self, destination: Destination, names: Iterable[str]):
        kinds = list(map(output_class, names))
        self._destination = destination
        self._saves_masks = MaskFrames in kinds
        self._writers = {kind: self._writer(kind) for kind in kinds if issubclass(kind, PlainVideo)}

    def add(self, result: Result) -> None:
        time = self._destination.source.playback_time(result.picture)
        for kind, writer in self._writers.items():
            writer.write(kind.draw(result), time)
        if self._saves_masks:
            MaskFrames.save(result, self._destination.folder)

    def close(self) -> dict[str, Piece]:
        """By the names of their videos."""
        pieces = {kind.names[0]: writer.close() for kind, writer in self._writers.items()}
        return {name: piece for name, piece in pieces.items() if piece}

    def abort(self) -> None:
        for writer in self._writers.values():
            writer.abort()

    def _writer(self, kind: type[PlainVideo]) -> PieceWriter:
        name = kind.names[0]
        encoding = kind.encoding
        path = self._destination.folder / name
        return PieceWriter(path, encoding, self._destination.video(name, encoding))
