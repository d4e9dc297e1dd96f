import tracemalloc

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgsub
from benchmarks.problems import gaussian_problem, paper_problem, relative_error
from bgsub.rpca.penalty import Prox
from tests.helpers import decode, encode, scene, staged
from videos.scenery import Walker, filmed

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("a", "rank", "iterations"), [(1, 35, 26), (5, 40, 29), (10, 50, 33)])
def test_algorithm_2_gives_rows_of_the_papers_first_table(a, rank, iterations):
    low_rank, sparse = paper_problem(400, rank, 0.15)
    result = bgsub.decompose(low_rank + sparse, sparsity=24000, a1=a, a2=a)
    assert (result.rank, result.outliers, result.converged) == (rank, 24000, True)
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert abs(result.iterations - iterations) <= 4


def test_algorithm_1_is_equation_26():
    matrix = sum(gaussian_problem(30, 20, 2, 0.1))
    lam = 0.3
    mu = 2.0
    sparse = 0
    multiplier = 0
    for _ in range(5):
        u, values, vt = np.linalg.svd(matrix - sparse + multiplier / mu, full_matrices=False)
        low_rank = u * Prox(0.5, 1 / mu)(values) @ vt
        sparse = Prox(2, lam / mu)(matrix - low_rank + multiplier / mu)
        multiplier = multiplier + mu * (matrix - low_rank - sparse)
    with pytest.warns(RuntimeWarning):
        result = bgsub.decompose(matrix, lam=lam, mu=mu, a1=0.5, a2=2, max_iter=5, tol=1e-15)
    assert result.low_rank == pytest.approx(low_rank, abs=1e-8)
    assert result.sparse == pytest.approx(sparse, abs=1e-8)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: paper_problem(300, 30, 0.25),
        lambda: gaussian_problem(200, 200, 50, 0.25),
        lambda: gaussian_problem(200, 200, 10, 0.5),
        lambda: gaussian_problem(2000, 60, 4, 0.2),
        lambda: gaussian_problem(60, 2000, 4, 0.2),
    ],
    ids=["paper", "high rank", "half outliers", "tall", "wide"],
)
def test_needs_no_parameters(problem):
    low_rank, sparse = problem()
    result = bgsub.decompose(low_rank + sparse)
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert result.converged and result.rank == np.linalg.matrix_rank(low_rank)


@settings(max_examples=10)
@given(st.integers(0, 100), st.floats(-4, 6))
def test_commutes_with_scaling_transposing_and_permuting(seed, exponent):
    matrix = sum(gaussian_problem(60, 40, 3, 0.1, seed))
    scale = 10**exponent
    order = np.ix_(*(np.random.default_rng(seed).permutation(side) for side in matrix.shape))
    plain = bgsub.decompose(matrix).low_rank
    assert relative_error(bgsub.decompose(matrix * scale).low_rank, plain * scale) < 1e-5
    assert relative_error(bgsub.decompose(matrix.T).low_rank, plain.T) < 1e-5
    assert relative_error(bgsub.decompose(matrix[order]).low_rank, plain[order]) < 1e-5


@pytest.mark.parametrize("noise", [0.05, "auto", None])
def test_noise_stays_out_of_both_parts(noise):
    low_rank, sparse = gaussian_problem(200, 150, 5, 0.1)
    sparse += np.sign(sparse)
    matrix = low_rank + sparse + np.random.default_rng(1).normal(0, 0.05, sparse.shape)
    result = bgsub.decompose(matrix, noise=noise)
    assert result.rank == 5
    assert np.count_nonzero((result.sparse != 0) != (sparse != 0)) <= 3
    assert result.noise == pytest.approx(0.05, rel=0.1)


def test_an_exact_split_of_noise_says_what_to_do():
    matrix = sum(gaussian_problem(80, 60, 3, 0.1)) + np.random.default_rng(1).normal(
        0, 0.1, (80, 60)
    )
    with pytest.warns(RuntimeWarning, match="leave out noise"):
        assert bgsub.decompose(matrix, noise=0).noise == 0


def test_fills_missing_entries_and_leaves_the_input_alone():
    low_rank, sparse = gaussian_problem(120, 100, 4, 0.1)
    missing = np.random.default_rng(1).random(sparse.shape) < 0.2
    matrix = np.where(missing, np.nan, low_rank + sparse)
    matrix.flags.writeable = False
    result = bgsub.decompose(matrix)
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert not result.sparse[missing].any()


def test_history_callback_and_warning_when_cut_short():
    seen = []
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = bgsub.decompose(
            sum(gaussian_problem(50, 40, 2, 0.1)), max_iter=3, callback=seen.append
        )
    assert not result.converged and list(result.history) == seen and len(seen) == 3
    assert seen[0]._fields == ("residual", "rank", "outliers", "mu", "lam")
    assert "<polyline" in result._repr_html_()


def test_float32_stays_so_and_a_tall_matrix_forms_no_square_one():
    low_rank, sparse = gaussian_problem(30_000, 40, 2, 0.05)
    matrix = (low_rank + sparse).astype(np.float32)
    tracemalloc.start()
    result = bgsub.decompose(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.low_rank.dtype == result.sparse.dtype == np.float32
    assert relative_error(result.low_rank, low_rank) < 1e-4
    assert peak < 5 * matrix.nbytes


@pytest.mark.parametrize(
    "matrix", [np.zeros((4, 3)), [[1, 2, 3]], [[1], [2]], [[5]], np.outer(range(9), range(1, 9))]
)
def test_degenerate_matrices_just_work(matrix):
    result = bgsub.decompose(matrix)
    assert result.converged
    assert result.low_rank + result.sparse == pytest.approx(np.array(matrix), abs=1e-4)


@pytest.mark.parametrize(
    ("matrix", "options", "cause"),
    [
        ([[1, np.inf]], {}, "infinite"),
        ([[1j]], {}, "complex"),
        (np.empty((0, 3)), {}, "empty"),
        ([1, 2], {}, "2-D"),
        ([[np.nan]], {}, "missing"),
        (np.eye(3), {"sparsity": 10}, "sparsity"),
        (np.eye(3), {"sparsity": 1, "a1": 0}, "a1"),
        (np.eye(3), {"lam": 1}, "both lam and mu"),
        (np.eye(3), {"noise": "much"}, "noise"),
        (np.eye(3), {"max_iter": 0}, "max_iter"),
    ],
)
def test_refuses_with_the_cause(matrix, options, cause):
    with pytest.raises(bgsub.BgsubError, match=cause):
        bgsub.decompose(matrix, **options)


NOISES = {
    "rounded": lambda clean, random: np.round(clean),
    "heavy-tailed": lambda clean, random: clean + 0.2 * random.standard_t(3, clean.shape),
    "by row": lambda clean, random: (
        clean + random.normal(0, np.geomspace(0.01, 1, len(clean)), clean.T.shape).T
    ),
    "with gaps": lambda clean, random: np.where(
        random.random(clean.shape) < 0.15, np.nan, np.round(clean)
    ),
}


@pytest.mark.parametrize("shape", [(200, 150), (4000, 40), (40, 4000)])
@pytest.mark.parametrize("kind", NOISES)
def test_any_kind_of_noise_needs_no_argument(kind, shape):
    low_rank, sparse = (5 * part for part in gaussian_problem(*shape, 4, 0.06))
    matrix = NOISES[kind](low_rank + sparse + 10 * np.sign(sparse), np.random.default_rng(1))
    result = bgsub.decompose(matrix)
    assert (
        result.rank == 4 and result.noise > 0 and relative_error(result.low_rank, low_rank) < 0.02
    )
    assert (result.sparse[(sparse != 0) & (matrix == matrix)] != 0).mean() > 0.99


def test_whole_numbers_that_split_exactly_still_do():
    random = np.random.default_rng(0)
    low_rank = random.integers(0, 5, (120, 3)) @ random.integers(0, 5, (3, 80))
    result = bgsub.decompose(
        low_rank + random.choice([0, 1, -9], low_rank.shape, p=[0.9, 0.05, 0.05])
    )
    assert result.noise == 0 and relative_error(result.low_rank, low_rank) < 1e-5


def test_in_encoded_video_someone_who_lingers_stays_in_s(tmp_path):
    clip, labels = staged(
        Walker([(15, -0.2), (25, 0.5), (55, 0.5), (65, 1.2)], height=0.7), frames=100
    )
    light = np.where(np.arange(100)[:, None, None] < 50, 1, np.linspace(0.6, 0.9, 192))
    clip *= light[..., None]
    frames = decode(encode(tmp_path / "a.mp4", filmed(clip), "-c:v", "libx264"))
    result = bgsub.decompose(bgsub.to_matrix(frames))
    found = np.abs(bgsub.to_frames(result.sparse, frames.shape[1:])) > 25
    visible = np.abs(frames - cv2.cvtColor(scene(), cv2.COLOR_RGB2GRAY) * light) > 25
    assert result.converged and 2 <= result.rank <= 10
    assert (
        found[labels == 255].mean() > 0.95 * visible[labels == 255].mean()
        and found[labels == 0].mean() < 0.005
    )


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("shape", [(150, 90), (60, 300)])
def test_factors_and_new_columns(shape, noise):
    low_rank, sparse = gaussian_problem(*shape, 3, 0.08)
    matrix = low_rank + sparse + np.random.default_rng(1).normal(0, noise, shape)
    result = bgsub.decompose(matrix[:, 10:])
    assert result.components * result.singular_values @ result.scores == pytest.approx(
        result.low_rank, abs=1e-4
    )
    assert result.components.T @ result.components == pytest.approx(np.eye(3))
    new = result.transform(np.ma.masked_array(matrix[:, :10], np.eye(shape[0], 10)))
    assert relative_error(new.low_rank, low_rank[:, :10]) < 1e-5 + noise / 2
    assert np.abs(new.sparse - sparse[:, :10])[10:].max() < 1e-4 + 8 * noise
    with pytest.raises(bgsub.InputError, match="rows"):
        result.transform(matrix[1:])


def test_a_data_frame_of_nullable_types():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(np.outer(range(1, 13), [1, 3, 4, 9, 5])).astype("Int64")
    table.iloc[2, 1] = pandas.NA
    assert bgsub.decompose(table).low_rank[2, 1] == pytest.approx(9, abs=1e-3)
    with pytest.raises(bgsub.InputError, match="column 'site'"):
        bgsub.decompose(table.assign(site="north"))


@pytest.mark.parametrize("sparsity", ["2.5%", "2,5 %", 0.025, 50])
def test_sparsity_is_a_share_or_a_count(sparsity):
    random = np.random.default_rng(0)
    matrix = np.outer(random.random(50), random.random(40))
    matrix.flat[random.choice(2000, 50, replace=False)] += 5
    assert bgsub.decompose(matrix, sparsity=sparsity).outliers == 50


@pytest.mark.parametrize("sparsity", ["100%", "-1%", "many", 2.5])
def test_any_other_sparsity_is_refused(sparsity):
    with pytest.raises(bgsub.SettingsError, match="sparsity"):
        bgsub.decompose(np.eye(9), sparsity=sparsity)
