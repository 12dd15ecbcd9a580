import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import Gaussian, moments
from edaopt.models.gaussian._search import climb_bic, learn_gaussian_polytree

PARENTS = [(3,), (0, 3), (0, 1), (), (2,)]


def correlated(n=200, d=5, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, d)) @ rng.normal(size=(d, d)) + rng.normal(size=d)


def joint(model):
    return getattr(model, "joint", model)


def fit_arcs(parents, points):
    return LinearGaussianNetwork.from_moments(parents, *moments(points))


def fit_network(points):
    return fit_arcs(climb_bic(moments(points)[1], len(points)), points)


def fit_polytree(points):
    return fit_arcs(learn_gaussian_polytree(moments(points)[1]), points)


every_model = pytest.mark.parametrize("fit", [Gaussian.fit, fit_network, fit_polytree])


def test_weights_count_as_repeated_rows():
    points, counts = correlated(30), np.arange(30) % 4
    mean, covariance = moments(points, counts)
    repeated = points.repeat(counts, axis=0)
    assert_allclose(mean, repeated.mean(axis=0))
    assert_allclose(covariance, np.cov(repeated.T, bias=True))


@every_model
def test_density_and_samples_agree_with_scipy(fit):
    points = correlated()
    model = fit(points)
    joint = getattr(model, "joint", model)
    expected = multivariate_normal(joint.mean, joint.covariance).logpdf(points)
    assert_allclose(model.log_density(points), expected)
    draws = model.sample(50_000, np.random.default_rng(0))
    assert_allclose(draws.mean(axis=0), joint.mean, atol=0.05)
    assert_allclose(np.cov(draws.T), joint.covariance, atol=0.2)


def test_conditional_density_is_joint_over_marginal():
    points, given, rest = correlated(), [3, 1], [0, 2, 4]
    model, row = Gaussian.fit(points), points[0]
    conditional = model.condition(given, row[given])
    expected = model.log_density(row) - model.marginal(given).log_density(row[given])
    assert_allclose(conditional.marginal(rest).log_density(row[rest]), expected)
    assert (conditional.sample(5, np.random.default_rng(0))[:, given] == row[given]).all()
    assert_allclose(model.condition([], np.empty(0)).covariance, model.covariance)
    assert_array_equal(model.condition(range(5), row).mean, row)


def test_joint_covariance_counts_what_parents_share():
    coefficients = np.triu(np.ones((3, 3)), 1)
    network = LinearGaussianNetwork([(), (0,), (0, 1)], np.zeros(3), coefficients, np.ones(3))
    assert_allclose(network.joint.covariance, [[1, 1, 2], [1, 2, 3], [2, 3, 6]])


def test_network_agrees_with_least_squares_and_pgmpy():
    from pgmpy.factors.continuous import LinearGaussianCPD
    from pgmpy.models import LinearGaussianBayesianNetwork

    points, names = correlated(), "abcde"
    network = fit_arcs(PARENTS, points)
    peer = LinearGaussianBayesianNetwork([(names[p], names[c]) for p, c in network.arcs])
    for child, family in enumerate(PARENTS):
        design = np.column_stack([np.ones(len(points)), points[:, family]])
        beta, squares = np.linalg.lstsq(design, points[:, child])[:2]
        assert_allclose([network.intercepts[child], *network.coefficients[family, child]], beta)
        deviation = np.sqrt(squares[0] / len(points))
        assert_allclose(network.variances[child], deviation**2)
        peer.add_cpds(LinearGaussianCPD(names[child], beta, deviation, [names[p] for p in family]))
    mean, covariance = peer.to_joint_gaussian()
    ours = network.joint.marginal([3, 0, 1, 2, 4])  # the only topological order
    assert_allclose(ours.mean, mean, atol=1e-6)
    assert_allclose(ours.covariance, covariance, atol=1e-6)


@every_model
def test_units_play_no_part(fit):
    points, scales = correlated(), np.array([1e-12, 1e12, 1, 1e-6, 1e9])
    plain, scaled = fit(points), fit(points * scales)
    shifted = scaled.log_density(points * scales) + np.log(scales).sum()
    assert_allclose(shifted, plain.log_density(points))
    draws = [model.sample(3, np.random.default_rng(0)) for model in (plain, scaled)]
    assert_allclose(draws[1] / scales, draws[0])
    first, second = (
        joint(plain).condition([0, 1], np.ones(2)),
        joint(scaled).condition([0, 1], scales[:2]),
    )
    assert_allclose(second.mean / scales, first.mean)
    assert_allclose(second.covariance / np.outer(scales, scales), first.covariance, atol=1e-12)


@every_model
@pytest.mark.parametrize("n", [1, 2, 3, 50])
def test_degenerate_tables_give_finite_models(fit, n):
    points = correlated(n, 8)
    points[:, 1], points[:, 2], points[:, 3] = 0.1, 0.0, -2 * points[:, 0]
    model = fit(points)
    draws = model.sample(20, np.random.default_rng(0))
    assert (draws[:, 1:3] == [0.1, 0.0]).all()
    assert np.isfinite(model.log_density(np.vstack([points, draws]))).all()
    assert (model.log_density(points + 0.01) < model.log_density(points)).all()
    conditional = joint(model).condition([0, 1, 3], points[0, [0, 1, 3]])
    assert np.isfinite(conditional.sample(5, np.random.default_rng(0))).all()


@pytest.mark.parametrize("fit", [Gaussian.fit, fit_network])
def test_proportions_keep_their_sum(fit):
    rng = np.random.default_rng(0)
    model = fit(rng.dirichlet([1, 2, 3, 4], 300))
    assert_allclose(model.sample(100, rng).sum(axis=1), 1, atol=1e-9)
    assert_allclose(joint(model).condition([0], np.array([0.3])).sample(100, rng).sum(axis=1), 1)
    assert_allclose(joint(model).condition([0, 1, 2], np.full(3, 0.2)).sample(4, rng)[:, 3], 0.4)


def test_a_complete_network_is_the_full_gaussian():
    points = correlated(d=16)
    network = fit_arcs([tuple(range(child)) for child in range(16)], points)
    assert_allclose(network.joint.covariance, Gaussian.fit(points).covariance, atol=1e-8)


def test_collinear_parents_predict_as_one_of_them_does():
    points = correlated(d=4)
    points[:, 1], points[:, 2] = 3 * points[:, 0], 7.0
    many, one = (fit_arcs([(), (0,), (), family], points) for family in [(0, 1, 2), (0,)])
    assert_allclose(many.log_density(points), one.log_density(points))


def test_whitening_undoes_sampling():
    model, noise = Gaussian.fit(correlated()), np.random.default_rng(0).normal(size=(3, 5))
    assert_allclose(model.whiten(noise @ model.factor), noise)
