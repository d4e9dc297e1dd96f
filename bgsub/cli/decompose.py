"""Split a matrix or a video into low-rank L and sparse S, by the paper's method alone."""

import argparse
import itertools
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bgsub.cli import console
from bgsub.errors import InputError, OutputError, SettingsError, quoted
from bgsub.options.values import check_number

if TYPE_CHECKING:
    import numpy as np

    from bgsub.pipeline.video_matrix import VideoMatrix
    from bgsub.rpca.decomposition import Decomposition
    from bgsub.runtime.progress import Progress

SUMMARY = "summary.json"
VIDEO_OPTIONS = "start", "end", "every", "width"

EXAMPLES = """\
examples:
  bgsub decompose readings.csv                 L.csv and S.csv in readings-bgsub/
  bgsub decompose M.npy --noise 0 -o out
  bgsub decompose data.mat --variable M --sparsity 24000
  bgsub decompose clip.mp4 --every 3           L.mp4, S.mp4 and mask.mkv in clip-decomposed/
  bgsub decompose clip.mp4 --width 320 --sparsity 2.5%

Empty cells and NaN are missing entries, which L fills."""


def _noise(word: str) -> float | str:
    try:
        return word if word == "auto" else float(word)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a number or 'auto', not {quoted(word)}"
        ) from None


def _sparsity(word: str) -> float | str:
    """A count or a share. `decompose` reads a percentage itself, and refuses other words."""
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    return word


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "bgsub decompose INPUT [options]"
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a .npy, .npz, .mat or .csv file, or a video")
    add("-o", "--output", type=Path, metavar="DIR", help="where to write (default: by INPUT)")
    add("--variable", metavar="NAME", help="which array of an .npz or .mat")
    add(
        "--noise",
        type=_noise,
        metavar="SIGMA",
        help="of dense noise; 0 for none (default: measured)",
    )
    add("--tol", type=float, metavar="X", help="the relative residual to stop at")
    add("--max-iter", type=int, metavar="N", help="the iteration limit (default: 1000)")
    add("--overwrite", action="store_true", help="replace earlier results")
    add("-q", "--quiet", action="store_true", help="no progress or summary; warnings still show")

    add = parser.add_argument_group("a video").add_argument
    add("--start", metavar="TIME", help="begin here")
    add("--end", metavar="TIME", help="stop here")
    add("--every", type=int, metavar="N", help="use every Nth frame")
    add("--width", type=int, metavar="PIXELS", help="make the frames no wider than this")

    add = parser.add_argument_group("the paper's algorithms").add_argument
    add("--sparsity", type=_sparsity, metavar="N", help="how many outliers, or 2.5%%: Algorithm 2")
    add("--lam", type=float, metavar="X", help="lambda; with --mu, Algorithm 1")
    add("--mu", type=float, metavar="X", help="the penalty parameter")
    add("--a1", type=float, metavar="X", help="a for singular values (default: 1)")
    add("--a2", type=float, metavar="X", help="a for entries (default: 1)")
    add("--rho", type=float, metavar="X", help="the growth of mu")
    add("--epsilon", type=float, metavar="X", help="the margin in equation 31 (default: 0.01)")


def run(given: argparse.Namespace) -> int:
    from bgsub.api import input_stem
    from bgsub.media.matrices import MATRIX_SUFFIXES, MatrixFile, read_matrix, write_summary
    from bgsub.runtime.progress import reporter
    from bgsub.store.folder import clear_stale_drafts, drafting, place

    options = vars(given)  # those that are left after these go to the solver
    path = options.pop("input")
    is_matrix = path.suffix.lower() in MATRIX_SUFFIXES and not path.is_dir()
    for name in VIDEO_OPTIONS if is_matrix else ("variable",):
        if name in options:
            raise SettingsError(
                f"{path}: --{name} is not for a {'matrix' if is_matrix else 'video'}"
            )
    # A video's own name is taken by the results of `separate`.
    default = Path(input_stem(path) + ("-bgsub" if is_matrix else "-decomposed"))
    folder = options.pop("output", default)
    quiet = options.pop("quiet", False)
    overwrite = options.pop("overwrite", False)
    with reporter(console.shows_bars(quiet), unit="it") as progress:
        file: MatrixFile | VideoMatrix
        if is_matrix:
            file = read_matrix(path, options.pop("variable", None))
        else:
            file = _read_video(path, options, progress)
        names = [*file.names, SUMMARY]
        with drafting(folder) as draft:
            _check_way(folder, names, path, overwrite)
            clear_stale_drafts(draft)
            result, notes = _solved(path, file.matrix, options, progress)
            file.write_result(draft, result)
            write_summary(draft / SUMMARY, result, [*notes, *file.notes])
            place(draft, folder, names)
    if isinstance(file, MatrixFile):  # a video's were shown as it was read
        notes += file.notes
    for note in notes:
        console.complain("warning", f"{path}: {note}")
    if not quiet:
        if isinstance(file, MatrixFile) and file.table and file.table.left_out:
            console.say(f"Left out of the matrix: {', '.join(file.table.left_out)}")
        console.say(f"{path.name}: {result}\nWrote to {folder}: {', '.join(names)}")
    is_whole = isinstance(file, MatrixFile) or file.source.complete
    return console.DONE if is_whole else console.PARTLY_DONE


def _read_video(path: Path, options: dict[str, Any], progress: "Progress") -> "VideoMatrix":
    """Read a video into a matrix, by those `options` that concern it. They are taken out."""
    from bgsub.media.source import Span
    from bgsub.options.settings import seconds, settings_of
    from bgsub.pipeline.video_matrix import read_video

    own = {name: options.pop(name) for name in VIDEO_OPTIONS if name in options}
    width = own.pop("width", None)
    check_number("width", width, least=1, whole=True)
    settings = settings_of(own)
    span = Span(seconds(settings.start), seconds(settings.end), settings.every)
    is_automatic = options.keys().isdisjoint({"sparsity", "lam"}) and options.get("noise") != 0
    return read_video(path, span, width, is_automatic, progress)


def _check_way(folder: Path, names: list[str], given: Path, overwrite: bool) -> None:
    from bgsub.store.folder import owned_names, refuse_an_archive
    from bgsub.store.manifest import manifest_if_readable

    refuse_an_archive(folder)
    separated = owned_names(folder, manifest_if_readable(folder))
    for target in (folder / name for name in names if (folder / name).exists()):
        if target.samefile(given):
            raise OutputError(f"{target}: is the input; choose another folder with -o")
        if target.name in separated:
            raise OutputError(f"{target}: is a result of separate; choose another folder with -o")
        if not overwrite:
            raise OutputError(f"{target}: exists; use --overwrite to replace it")


def _solved(
    path: Path, matrix: "np.ndarray", options: dict[str, Any], progress: "Progress"
) -> tuple["Decomposition", list[str]]:
    """The decomposition, with the solver's warnings."""
    from bgsub.rpca.decompose import decompose

    steps = itertools.count(1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = decompose(
                matrix, callback=lambda _: progress("solving", next(steps), None), **options
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return result, [str(one.message) for one in caught]
