import mpmath
import numpy as np
import pytest

import fastrel as fr
from fastrel.kernels import least_squares, weighted_least_squares
from fastrel.kernels.streaming_fit import StreamingFit

pytestmark = pytest.mark.usefixtures("each_path")


def noisy_rows(rows, columns):
    rng = np.random.default_rng([rows, columns])
    x = rng.normal(size=(rows, columns))
    return x, 3 + x @ rng.uniform(1, 2, columns) + 0.1 * rng.normal(size=rows), rng.uniform(0.1, 3, rows)


def by_lapack(x, y, weights):
    roots = np.sqrt(weights)
    return np.linalg.lstsq(np.insert(x, 0, 1, axis=1) * roots[:, None], y * roots)[0]


def in_high_precision(x, y, weights):
    with mpmath.workdps(120):
        z = np.vectorize(mpmath.mpf, otypes=[object])(np.column_stack([np.ones(len(x)), x, y]))
        sums = mpmath.matrix(((z[:, :-1].T * weights) @ z).tolist())
        size = sums.rows
        return np.array([float(c) for c in mpmath.lu_solve(sums[:, :size], sums[:, size])])


@pytest.fixture
def in_one_pass(monkeypatch):
    """Keeps the QR factorisation from covering for a fault of the kernel."""
    monkeypatch.delattr(least_squares, "_by_qr")


@pytest.mark.usefixtures("in_one_pass")
@pytest.mark.parametrize("columns", [0, 1, 2, 3, 8, 13])
def test_it_agrees_with_lapack_at_the_edges_of_vectors_and_tiles(columns):
    for rows in [31, 32, 33, 255, 256, 257, 519, 3000]:
        data = noisy_rows(rows, columns)
        assert weighted_least_squares(*data) == pytest.approx(by_lapack(*data), rel=1e-12)


@pytest.mark.usefixtures("in_one_pass")
def test_scales_and_offsets_cost_no_accuracy():
    u, y, weights = noisy_rows(100, 5)
    x = (u + np.array([10, -1e3, 0, 1e6, 30])) * [1e-2, 1, 1e2, 1e-2, 1e6]
    assert weighted_least_squares(x, y, weights) == pytest.approx(
        in_high_precision(x, y, weights), rel=1e-13, abs=0
    )


@pytest.mark.parametrize(
    ("x_unit", "y_unit", "weight_unit"),
    [(1e200, 1, 1), (1e-170, 1e-170, 1), (1, 1e200, 1e305), (1, 1, 1e-305)],
)
def test_squares_may_be_beyond_double_precision(x_unit, y_unit, weight_unit):
    x, y, weights = noisy_rows(5000, 2)
    expected = by_lapack(x, y, weights) * y_unit / [1, x_unit, x_unit]
    plane = weighted_least_squares(x * x_unit, y * y_unit, weights * weight_unit)
    assert plane == pytest.approx(expected, rel=1e-12, abs=0)


def test_nearly_dependent_columns_lose_the_condition_and_not_its_square():
    x, _, weights = noisy_rows(100, 3)
    x[:, 2] = x[:, 0] + 1e-7 * x[:, 2]
    y = 1 + x @ [1, 2, 3]
    assert weighted_least_squares(x, y, weights) == pytest.approx(in_high_precision(x, y, weights), rel=1e-7)


def test_one_heavy_row_pins_the_plane():
    x, y, weights = noisy_rows(100, 2)
    weights[70] = 1e16
    assert weighted_least_squares(x, y, weights) == pytest.approx(in_high_precision(x, y, weights), rel=1e-10)


def test_rows_of_no_weight_have_no_effect_even_where_the_centre_is_taken_from():
    x, y, weights = noisy_rows(2048, 3)
    expected = by_lapack(x[1::2], y[1::2], weights[1::2])
    x[::2], weights[::2] = 1e9, 0
    assert weighted_least_squares(x, y, weights) == pytest.approx(expected, rel=1e-12)


@pytest.mark.usefixtures("in_one_pass")
def test_any_layout_and_real_type_will_do():
    x, y, weights = noisy_rows(700, 4)
    expected = pytest.approx(by_lapack(x, y, weights), rel=1e-12)
    records = np.zeros(700, dtype=[("flag", "u1"), ("x", "f8", 4), ("y", "f8")])
    records["x"], records["y"] = x, y
    assert weighted_least_squares(np.asfortranarray(x), y, weights) == expected
    assert weighted_least_squares(np.repeat(x, 2, axis=1)[:, ::2], y, weights) == expected
    assert weighted_least_squares(x[::-1], y[::-1], weights[::-1]) == expected
    assert weighted_least_squares(records["x"], records["y"], weights) == expected
    assert weighted_least_squares([[0], [1]], [1, 3], np.broadcast_to(1.0, 2)) == pytest.approx([1, 2])


def test_a_constant_y_gives_a_level_plane():
    x, _, weights = noisy_rows(50, 2)
    assert weighted_least_squares(x, np.full(50, 7.0), weights) == pytest.approx([7, 0, 0], abs=1e-14)


@pytest.mark.parametrize(
    ("third", "message"),
    [
        (lambda x: 0, "column 2 of x is constant"),
        (lambda x: 0.1, "column 2 of x is constant"),
        (lambda x: x[:, 0] + 0.3 - x[:, 0], "column 2 of x is constant"),
        (lambda x: 3 * x[:, 0] + 1, "columns 0, 2 of x .* rank is 3 of 4"),
        (lambda x: x[:, 0] + x[:, 1], "columns 0, 1, 2 of x"),
    ],
)
def test_rank_deficiency_names_the_columns(third, message):
    x, y, weights = noisy_rows(9000, 3)
    x[:, 1] += 1e4
    x[:, 2] = third(x)
    with pytest.raises(fr.InputError, match=message):
        weighted_least_squares(x, y, weights)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [1, 2, 3]}, r"shapes .* got \(3,\)"),
        ({"y": [1, 2]}, "shapes"),
        ({"weights": 1}, "shapes"),
        ({"x": np.eye(3)}, "4 coefficients need as many rows"),
        ({"x": np.empty((0, 1)), "y": [], "weights": []}, "got 0"),
        ({"weights": [0, 0, 1]}, "positive weight, got 1"),
        ({"weights": [0, 0, 0]}, "positive weight, got 0"),
        ({"weights": [1, -1e-9, 1]}, r"weights\[1\] is -1e-09"),
        ({"weights": [1, np.inf, 1]}, r"weights\[1\] is inf"),
        ({"x": [[1], [2], [np.nan]], "weights": [1, 1, 0]}, r"x\[2, 0\] is nan"),
        ({"y": [-np.inf, 1, 2]}, r"y\[0\] is -inf"),
        ({"y": [1j, 1, 2]}, "real numbers"),
        ({"x": [[1], [2, 3], [4]]}, "real numbers"),
        ({"y": np.ma.masked_less([1, 2, 3], 2)}, "masked"),
        ({"x": [[0], [1e-300], [2e-300]], "y": [0, 1e300, 2e300]}, "beyond double precision"),
    ],
)
def test_bad_input_is_reported(change, message):
    with pytest.raises(fr.InputError, match=message):
        weighted_least_squares(**{"x": [[1], [2], [4]], "y": [1, 2, 3], "weights": [1, 1, 1]} | change)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
@pytest.mark.parametrize("growing", [False, True])
@pytest.mark.parametrize("apart", [False, True])
def test_streaming_gives_the_stored_fit(apart, growing, unit):
    x, y, _ = noisy_rows(4000, 4)
    g = -np.exp(y / 3)
    if growing:  # every block then brings a new maximum
        order = np.argsort(-g)
        x, g = x[order], g[order]
    stream = empty = StreamingFit.of_no_rows(4)
    for rows in np.split(np.arange(4000), [0, 1, 4, 300, 301, 2000]):
        block = x[rows], unit * g[rows]
        stream = stream.merged(empty.with_rows(*block)) if apart else stream.with_rows(*block)
    weights = np.exp(1 - g / g.min())
    plane = by_lapack(x, g, weights)
    residual = np.average((g - plane[0] - x @ plane[1:]) ** 2, weights=weights)
    fit = stream.solved()
    assert fit.coefficients / unit == pytest.approx(plane, rel=1e-12)
    assert fit.r_squared == pytest.approx(1 - residual / np.cov(g, aweights=weights, ddof=0), rel=1e-12)


def test_streaming_reports_rank_deficiency():
    x, y, _ = noisy_rows(100, 2)
    stream = StreamingFit.of_no_rows(2)
    assert stream.solved() is None
    assert stream.with_rows(x[:, [0, 0]], -np.exp(y)).solved() is None
