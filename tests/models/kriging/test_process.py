from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from edaopt.models.kriging._process import InputFrame, Kriging, Posterior, Prior, prior_kernel
from edaopt.models.kriging._regression import KrigingFit

PRIOR = Prior(length=0.6, noise=0.01, trends=(1.0, 2.0, 0.5))


@pytest.fixture
def mixed_data():
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.random((30, 3)), rng.integers(3, size=30)])
    values = np.column_stack([np.sin(4 * points[:, 0]) + (points[:, 3] == 1), points[:, 1] ** 2])
    points[:8, 2] = np.nan
    kernel = prior_kernel(InputFrame(points, np.arange(4) == 3), PRIOR)
    return replace(kernel, terms=np.array([[0, -1], [1, 1]])), points, values


def test_gradient_matches_finite_differences(mixed_data):
    posterior = Posterior(*mixed_data, PRIOR)
    logs = np.random.default_rng(1).normal(-1, 0.5, size=8)
    numeric = approx_fprime(logs, lambda x: posterior(x)[0], 1e-6)
    np.testing.assert_allclose(posterior(logs)[1], numeric, atol=1e-4)


def test_ordinary_kriging_matches_scikit_learn():
    rng = np.random.default_rng(0)
    points, new = rng.random((25, 2)), rng.random((10, 2))
    values = np.sin(5 * points[:, :1]) + points[:, 1:]
    frame = InputFrame(points, np.zeros(2, bool))
    kernel = replace(prior_kernel(frame, Prior(length=1, noise=0.01)), lengths=np.array([0.4, 0.9]))
    model = Kriging(kernel, points, values)
    mean, spread = model.predict(new)

    # A huge constant kernel is a free mean.
    theirs = kernels.Matern(kernel.lengths * frame.spans, nu=2.5) + kernels.ConstantKernel(1e7)
    peer = GaussianProcessRegressor(theirs, alpha=0.01, optimizer=None).fit(points, values[:, 0])
    peer_mean, peer_spread = peer.predict(new, return_std=True)
    np.testing.assert_allclose(mean[:, 0], peer_mean, atol=1e-5)
    np.testing.assert_allclose(spread[:, 0] / model.variances**0.5, peer_spread, atol=1e-5)


def test_shortcuts_match_the_slow_way(mixed_data):
    kernel, points, values = mixed_data
    model, others = Kriging(kernel, points, values), ~np.eye(30, dtype=bool)
    left_out = [
        Kriging(kernel, points[rows], values[rows]).predict(points[~rows])[0][0] for rows in others
    ]
    np.testing.assert_allclose(model.leave_one_out_errors(), values - left_out, atol=1e-8)
    np.testing.assert_allclose(model.fitted(), model.predict(points)[0], atol=1e-6)
    whole = kernel.covariance(model.features, model.features)
    np.testing.assert_allclose(kernel.own_covariance(model.features), whole.diagonal())


def test_blind_kriging_finds_a_quadratic_and_extrapolates_it():
    def bowl(x):
        return (x - 0.3) ** 2 @ np.arange(1, 7) + 2 * x[:, 0] * x[:, 1]

    rng = np.random.default_rng(0)
    points, outside = rng.random((60, 6)), rng.random((20, 6)) + 1
    fit = KrigingFit(points, bowl(points), np.zeros(6, bool), blind=True)
    np.testing.assert_allclose(fit.predict(outside)[0], bowl(outside), rtol=1e-4)


@pytest.mark.parametrize("blind", [False, True])
@pytest.mark.parametrize("case", ["duplicates", "constant", "outlier", "one row", "one place"])
def test_awkward_data_gives_finite_predictions(case, blind):
    rng = np.random.default_rng(0)
    points, values = rng.random((20, 2)), rng.random(20)
    points, values = {
        "duplicates": (np.tile(points[:5], (4, 1)), values),
        "constant": (points, np.full(20, 0.1)),
        "outlier": (points, np.append(values[1:], 1e300)),
        "one row": (points[:1], values[:1]),
        "one place": (np.ones((20, 2)), values),
    }[case]
    mean, spread = KrigingFit(points, values, np.zeros(2, bool), blind=blind).predict(points)
    assert np.isfinite([mean, spread]).all()
    assert mean.mean() == pytest.approx(values.mean(), rel=0.2)
