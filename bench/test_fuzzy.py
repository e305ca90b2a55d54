"""Fuzzy parameters: the truss against NumPy's counting, the two estimators, and the growth with the parameters."""

import numpy as np
import pytest
from baselines import numpy_counter
from scipy import stats
from support import assert_estimates
from support import case as problem

import fastrel as fr
from fastrel.algorithms.fuzzy.quadrature import RULES, areas_between, level_nodes, value_nodes

SECONDS = ("s", 1)


@pytest.mark.parametrize("contender", ["fastrel", "NumPy, 10^8 samples of product"])
@pytest.mark.parametrize("lap", range(2))
def test_the_truss_s_main_indices(race, lap, contender):
    truss = problem("roof_truss")

    def ours():
        return fr.fuzzy_importance(truss, target_cov=0.01, rng=1, workers=1).main["q.std"] / 9.012e-3

    def theirs():
        return numpy_counter("product")(10**8) / 10**8 / 1.176882e-3

    ratio = race(
        "Six main indices",
        "roof truss",
        contender,
        ours if contender == "fastrel" else theirs,
        unit=SECONDS,
        rounds=1,
    )
    assert ratio == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("estimator", ["single_loop", "nested"])
@pytest.mark.parametrize(
    ("method", "target"), [(fr.fuzzy_pf, 0.01), (fr.fuzzy_importance, 0.03)], ids=["cuts", "indices"]
)
def test_the_two_estimators(figure, method, target, estimator):
    result = method(problem("roof_truss"), target_cov=target, estimator=estimator, rng=1, workers=1)
    assert result.converged
    if method is fr.fuzzy_pf:
        assert (result.lower[0], result.upper[0]) == pytest.approx((0.02328, 0.07365), rel=4 * target)
    else:
        assert_estimates(result.main["q.std"], result.std_errors["q.std"], 9.012e-3, 0.06)
    figure(
        "The truss by both estimators, one thread",
        f"{method.__name__:16} to {target}, {estimator:11}: {result.seconds:6.2f} s, {result.calls:>13,} calls",
    )


@pytest.mark.parametrize("count", [2, 4, 8, 16])
def test_growth_with_the_parameters(figure, count):
    marginals = {f"x{k}": fr.Normal(mean=0, std=fr.Triangular(0.9, 1, 1.1)) for k in range(count)}
    plane = fr.Problem(f"{2 * count**0.5} - " + " - ".join(marginals), marginals)
    cuts, indices = (method(plane, rng=1, workers=1) for method in (fr.fuzzy_pf, fr.fuzzy_importance))
    assert cuts.upper[0] == pytest.approx(stats.norm.sf(2 / 1.1), rel=0.04)
    figure(
        "Fuzzy standard deviations on a plane, one thread",
        f"{count:2} parameters: cuts {cuts.seconds:.2f} s, main indices {indices.seconds:.2f} s, "
        f"{indices.calls:,} calls",
    )


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_the_stated_errors_of_the_quadrature(figure, rule):
    def main_index(levels, nodes, own, other):
        (at, level_weights), (values, weights) = level_nodes(levels), value_nodes(own, nodes)
        others = np.column_stack(other.cut(at))
        whole, held = (
            stats.norm.cdf(each - 2)
            for each in (np.column_stack(own.cut(at)) + others, values[:, None, None] + others)
        )
        return areas_between(whole, held, level_weights) @ weights

    shapes = [fr.Triangular(-0.5, 0, 0.7), fr.Trapezoidal(-0.4, -0.1, 0.1, 0.3), fr.GaussianFuzzy(0, 0.15)]
    errors = [main_index(*rule[:2], a, b) / main_index(400, 200, a, b) - 1 for a in shapes for b in shapes]
    figure("Quadrature of a main index", f"{rule}: worst error {max(map(abs, errors)):.1e}")
    assert max(map(abs, errors)) <= rule.error
