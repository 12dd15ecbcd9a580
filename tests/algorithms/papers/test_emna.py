import numpy as np
import pytest
from numpy.testing import assert_allclose

import edaopt
from edaopt import Integer, Real, problems
from edaopt.algorithms.papers._gaussian import EMNA, EMNAOptions
from edaopt.space._space import Space


def after_one_generation(**options):
    algorithm = EMNA(Space([Real(0, 1)] * 3), EMNAOptions(population_size=20, **options), budget=99)
    ranked = np.random.default_rng(0).random((20, 3))
    algorithm.tell(ranked[::-1], -np.arange(20))
    return algorithm.model, ranked


def test_textbook_estimate_is_maximum_likelihood_on_the_better_half():
    model, ranked = after_one_generation(estimate="textbook")
    assert_allclose(model.mean, ranked[:10].mean(axis=0))
    assert_allclose(model.covariance, np.cov(ranked[:10].T, bias=True))


def test_weighted_estimate_is_the_papers_algorithm_1():
    model, ranked = after_one_generation(estimate="weighted", selection_share=0.25)
    logs = np.log(np.arange(1, 6))
    weights = (np.log(6) - logs) / (5 * np.log(6) - logs.sum())
    y = (ranked[:5] - ranked.mean(axis=0)).T
    assert_allclose(model.mean, weights @ ranked[:5])
    assert_allclose(model.covariance, y @ np.diag(weights) @ y.T)


@pytest.mark.parametrize(("estimate", "arrives"), [("adaptive", True), ("textbook", False)])
def test_only_the_remedy_crosses_a_long_slope(estimate, arrives):
    start = np.random.default_rng(0).uniform(0.9, 0.901, (200, 2))
    options = {"estimate": estimate, "population_size": 20, "restarts": False}
    result = edaopt.minimize(
        sum, [(0, 1)] * 2, method="emna", x0=start, max_evals=800, rng=0, options=options
    )
    assert (result.fun < 0.01) == arrives


@pytest.mark.parametrize("method", ["emna", "gbn"])
def test_rotated_ellipsoid_is_solved(method):
    problem = problems.ellipsoid(5, shift=True, rotation=True)
    result = edaopt.minimize(
        problem.fun, problem.bounds, method=method, max_evals=5000, target=1e-8, rng=0
    )
    assert result.fun <= 1e-8


def test_settled_integers_and_bounds_do_not_stop_the_real_variables():
    solution = np.array([3, 7, 1, 8, 4, -0.5, 1.5, 0.3, 0.6, 0.2])
    result = edaopt.minimize(
        lambda x: 10 ** np.linspace(1, 0, 10) @ (x.T - solution).T ** 2,
        [Integer(0, 9)] * 5 + [Real(0, 1)] * 5,
        method="emna",
        max_evals=3000,
        vectorized=True,
        rng=0,
    )
    assert_allclose(result.x, [3, 7, 1, 8, 4, 0, 1, 0.3, 0.6, 0.2], atol=1e-4)


@pytest.mark.parametrize(
    "bad",
    [{"estimate": "ml"}, {"selection_share": 0}, {"population_size": 1}, {"restarts": "no"}],
    ids=str,
)
def test_bad_option_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        EMNAOptions(**bad)
