import json

import numpy as np
import pytest
import scipy.io

from benchmarks.problems import gaussian_problem, relative_error
from tests.helpers import error_line, table

FORMATS = {
    ".npy": (np.save, np.load),
    ".npz": (lambda path, m: np.savez(path, M=m), lambda path: np.load(path)["L"]),
    ".mat": (lambda path, m: scipy.io.savemat(path, {"M": m}), lambda p: scipy.io.loadmat(p)["L"]),
    ".csv": (lambda p, m: np.savetxt(p, m, delimiter=";"), lambda p: np.loadtxt(p, delimiter=",")),
}


@pytest.mark.parametrize("suffix", FORMATS)
def test_writes_l_and_s_in_the_inputs_format(suffix, cli, tmp_path):
    (low_rank, sparse) = gaussian_problem(60, 40, 3, 0.1)
    (save, load) = FORMATS[suffix]
    save(tmp_path / f"m{suffix}", low_rank + sparse)
    done = cli("decompose", f"m{suffix}")
    assert done.status == 0 and "rank 3, 240 outliers" in done.out
    assert relative_error(load(tmp_path / f"m-bgsub/L{suffix}"), low_rank) < 1e-4
    assert json.loads((tmp_path / "m-bgsub/summary.json").read_text())["converged"]
    assert "--overwrite" in error_line(cli("decompose", f"m{suffix}").err)


@pytest.mark.parametrize(
    ("array", "cause"), [([[{}]], "pickled"), ([[np.inf]], "infinite"), ([1.0], "2-D")]
)
def test_a_bad_matrix_gets_one_line(array, cause, cli, tmp_path):
    np.save(tmp_path / "m.npy", np.array(array))
    done = cli("decompose", "m.npy", "--quiet")
    assert done.status == 1 and "m.npy" in done.err and cause in error_line(done.err)
    assert not (tmp_path / "m-bgsub").exists()


def test_labels_are_copied_and_what_is_left_out_is_said(cli, tmp_path):
    rows = [
        [f"=site {row}", row, 2 * row, "", 3 * row, 5 * row, 11 * row, "ok"] for row in range(1, 9)
    ]
    lines = ["Visits", "site,a,b,c,d,e,total,note", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "m.csv").write_text("\n".join(lines))
    done = cli("decompose", "m.csv")
    assert (
        "line 1, column 8" in done.out
        and "column 4 is empty" in done.err
        and "last column is the sum" in done.err
    )
    last = table(tmp_path / "m-bgsub/L-labelled.csv")[-1]
    assert (last["site"], float(last["e"])) == ("'=site 8", pytest.approx(40, abs=1e-3))
    assert np.loadtxt(tmp_path / "m-bgsub/L.csv", delimiter=",").shape == (8, 6)


def test_a_csv_of_6000_columns(cli, tmp_path):
    np.savetxt(tmp_path / "m.csv", np.outer(range(1, 4), np.linspace(1, 2, 6000)), delimiter=",")
    assert "3 x 6000: rank 1" in cli("decompose", "m.csv").out


@pytest.mark.parametrize(
    "words", ["--noise 1e300", "--sparsity 5 --a2 1e300", "--sparsity 5 --a1 1e-320"]
)
def test_an_extreme_value_gets_one_line(words, cli, tmp_path):
    np.save(tmp_path / "m.npy", np.random.default_rng(0).random((30, 10)))
    assert len(cli("decompose", "m.npy", *words.split()).err.splitlines()) == 1
