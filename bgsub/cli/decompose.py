"""Split a matrix into low-rank L and sparse S, written in the format it came in."""

import argparse
import itertools
import warnings
from pathlib import Path

from bgsub.cli import console
from bgsub.errors import InputError, OutputError, quoted

EXAMPLES = """\
examples:
  bgsub decompose readings.csv                 L.csv and S.csv in readings-bgsub/
  bgsub decompose M.npy --noise 0 -o out
  bgsub decompose data.mat --variable M --sparsity 24000

Empty cells and NaN are missing entries, which L fills."""


def _noise(word: str) -> float | str:
    try:
        return word if word == "auto" else float(word)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a number or 'auto', not {quoted(word)}"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "bgsub decompose MATRIX [options]"
    add = parser.add_argument
    add("matrix", type=Path, metavar="MATRIX", help="a .npy, .npz, .mat or .csv file")
    add("-o", "--output", type=Path, metavar="DIR", help="where to write (default: <name>-bgsub)")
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

    add = parser.add_argument_group("the paper's algorithms").add_argument
    add("--sparsity", type=int, metavar="N", help="the number of outliers: Algorithm 2")
    add("--lam", type=float, metavar="X", help="lambda; with --mu, Algorithm 1")
    add("--mu", type=float, metavar="X", help="the penalty parameter")
    add("--a1", type=float, metavar="X", help="a for singular values (default: 1)")
    add("--a2", type=float, metavar="X", help="a for entries (default: 1)")
    add("--rho", type=float, metavar="X", help="the growth of mu")
    add("--epsilon", type=float, metavar="X", help="the margin in equation 31 (default: 0.01)")


def run(given: argparse.Namespace) -> int:
    from bgsub.rpca.decompose import decompose
    from bgsub.runtime.progress import reporter
    from bgsub.store import durable
    from bgsub.store.folder import clear_stale_drafts, drafting, refuse_an_archive
    from bgsub.tables.files import read_matrix

    options = vars(given)  # those that are left after these go to the solver
    path = options.pop("matrix")
    folder = options.pop("output", Path(f"{path.stem}-bgsub"))
    quiet = options.pop("quiet", False)
    overwrite = options.pop("overwrite", False)
    file = read_matrix(path, options.pop("variable", None))
    names = file.names
    with drafting(folder) as draft:
        refuse_an_archive(folder)
        clear_stale_drafts(draft)
        for target in (folder / name for name in names if (folder / name).exists()):
            if target.samefile(path):
                raise OutputError(f"{target}: is the input; choose another folder with -o")
            if not overwrite:
                raise OutputError(f"{target}: exists; use --overwrite to replace it")
        steps = itertools.count(1)
        with (
            reporter(console.shows_bars(quiet), unit="it") as progress,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            try:
                result = decompose(
                    file.matrix,
                    callback=lambda _: progress("solving", next(steps), None),
                    **options,
                )
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        notes = [str(one.message) for one in caught]
        for column in file.table.empty_columns if file.table else ():
            notes.append(f"column {column} is empty, so L and S are 0 there")
        for line in file.table.empty_lines if file.table else ():
            notes.append(f"line {line} is empty, so L and S are 0 there")
        file.write_result(draft, result, notes)
        for name in names:
            durable.replace(draft / name, folder / name)
    for note in notes:
        console.complain("warning", f"{path}: {note}")
    if not quiet:
        if file.table and file.table.left_out:
            console.say(f"Left out of the matrix: {', '.join(file.table.left_out)}")
        console.say(f"{path.name}: {result}\nWrote to {folder}: {', '.join(names)}")
    return console.DONE
