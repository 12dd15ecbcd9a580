import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from edaopt.estimators import GaussianNetwork, GaussianPolytree
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import moments

both = pytest.mark.parametrize("estimator", [GaussianNetwork, GaussianPolytree])
ARCS = [("a", "c"), ("b", "c"), ("c", "d")]


def measurements(n=3000):
    a, b, c, d, e = np.random.default_rng(0).normal(size=(5, n))
    c = c + a - 2 * b
    return pd.DataFrame({"a": a + 5, "b": b, "c": c, "d": 100 * (c + d), "e": e})


@both
def test_densities_match_scipy_and_pgmpy(estimator):
    X = measurements()
    model = estimator().fit(X)
    assert (model.edges_, model.undirected_edges_) == (ARCS, [])
    rows = X[:40].mask(np.random.default_rng(1).random((40, 5)) < 0.3).dropna(how="all")
    expected = [
        multivariate_normal(model.mean_[k], model.covariance_[np.ix_(k, k)]).logpdf(row[k])
        for row, k in zip(rows.to_numpy(), rows.notna().to_numpy(), strict=True)
    ]
    assert_allclose(model.score_samples(rows), expected)
    assert model.score_samples(X[:1] * np.nan) == 0
    assert model.to_pgmpy().log_likelihood(X) == pytest.approx(model.score(X) * len(X))


def test_queries_and_conditional_samples():
    model = GaussianNetwork().fit(measurements())
    mean, covariance = model.query(["c", "e"], given={"a": 6, "b": "1.0", "d": None})
    assert_allclose(mean, [-1, 0], atol=0.1)
    assert_allclose(covariance, np.eye(2), atol=0.1)
    drawn = model.sample(5000, given={"a": 6, "b": 1}, random_state=0)
    assert (drawn["a"] == 6).all()
    assert_allclose(drawn[["c", "e"]].mean(), mean, atol=0.05)


@both
def test_gaps_that_depend_on_other_columns_do_not_bias_the_fit(estimator):
    X = measurements()
    model = estimator().fit(X.assign(d=X["d"].where(X["c"] < 1)))
    assert model.edges_ == ARCS
    assert_allclose((model.mean_ - X.mean()) / X.std(), 0, atol=0.01)
    assert_allclose(np.diag(model.covariance_), X.var(), rtol=0.08)


@both
def test_weights_equal_repeats_and_degenerate_columns_survive(estimator):
    X, weights = measurements(200).assign(same=3.0, copy=lambda X: X["e"]), np.arange(200) % 3
    X.loc[::7, ["a", "same", "e"]] = np.nan
    weighted = estimator().fit(X, sample_weight=weights)
    repeated = estimator().fit(X.loc[X.index.repeat(weights)])
    assert_allclose(weighted.covariance_, repeated.covariance_, atol=1e-6)
    assert np.isfinite(weighted.score_samples(X)).all()
    assert (weighted.sample(5)["same"] == 3).all()


def test_rules_and_the_papers_unpruned_tree():
    X = measurements()
    edges = GaussianNetwork(required_arcs=[("e", "a")], forbidden_arcs=[("c", "d")]).fit(X).edges_
    assert ("e", "a") in edges
    assert ("c", "d") not in edges
    assert len(GaussianPolytree(prune=False).fit(X).edges_) == 4


def test_bad_columns_are_named():
    X = measurements(20)
    for cells, message in [
        ("text", "'e' holds 'text'"),
        (np.nan, "'e' has no"),
        (1e200, "rescale"),
    ]:
        with pytest.raises(ValueError, match=message):
            GaussianNetwork().fit(X.assign(e=cells))


def test_wrapping_a_learned_network():
    X = measurements()
    network = LinearGaussianNetwork.from_moments([(), (), (0, 1), (2,), ()], *moments(X.to_numpy()))
    model = GaussianNetwork._from_network(network, list(X))
    assert model.edges_ == ARCS
    assert model.score(X) == pytest.approx(GaussianNetwork().fit(X).score(X))
