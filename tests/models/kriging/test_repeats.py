import numpy as np
import pytest

from edaopt.models.kriging._process import Kriging
from edaopt.models.kriging._regression import KrigingFit

_rng = np.random.default_rng(4)
X, JITTER, NOISE = _rng.random((30, 3)), _rng.normal(size=(30, 3)), _rng.normal(0, 0.3, (2, 30))
BOWL = 10 * ((X - 0.5) ** 2).sum(axis=1)


def fit(points, values, categorical=False):
    return KrigingFit(points, values, np.full(points.shape[1], categorical), blind=False)


def errors_of(model):
    held = model.held_out(30)
    return held.actual - held.mean


def skill(model):
    actual, predicted, *_ = model.held_out()
    return 1 - np.mean((actual - predicted) ** 2) / actual.var()


def repeated(kind, y):
    points, values = {
        "pasted": (X, y),
        "rounded": (X.round(2), y.round(2)),
        "jittered": (X + 0.01 * JITTER, y),
        "read twice": (X, y + 0.1 * NOISE[1]),
        "in part": (X[:10] + 1e-4, y[:10] + 1e-3),
    }[kind]
    return np.vstack([X, points]), np.append(y, values)


KINDS = ["pasted", "rounded", "jittered", "read twice", "in part"]


@pytest.mark.parametrize("kind", KINDS)
def test_repeats_do_not_make_noise_look_like_a_fit(kind):
    model = fit(*repeated(kind, NOISE[0]))
    assert skill(model) < skill(fit(X, NOISE[0])) + 0.1
    assert errors_of(model).std() > 0.9 * NOISE[0].std()


@pytest.mark.parametrize("kind", KINDS)
def test_repeats_do_not_hide_the_noise_in_a_real_fit(kind):
    points, values = repeated(kind, BOWL + NOISE[0])
    model = fit(points, values)
    assert model.noise_spread == pytest.approx(fit(points[:30], values[:30]).noise_spread, rel=0.25)
    assert skill(model) > 0.5


def test_real_replicates_tell_the_noise_and_are_held_out_together():
    points, values = np.tile(X, (2, 1)), (BOWL + NOISE).ravel()
    model = fit(points, values)
    assert len(model.rows) == 60
    assert model.noise_spread == pytest.approx(NOISE.std(axis=0, ddof=1).mean() * 1.25, rel=0.15)
    assert fit(np.tile(points, (2, 1)), np.tile(values, 2)).noise_spread == model.noise_spread
    scaled, others = model.model.values, np.arange(60) % 30 != 7
    left_out = Kriging(model.model.kernel, points[others], scaled[others]).predict(X[7:8])[0]
    errors = (scaled[~others] - left_out)[:, 0] * values.std()
    held = model.held_out(30)
    np.testing.assert_allclose((held.actual - held.mean)[~others], errors, atol=1e-8)


def test_equal_outcomes_of_pass_or_fail_all_count():
    points = np.repeat([[0.0], [1.0], [2.0]], 20, axis=0)
    passed = np.concatenate([np.arange(20) < count for count in (2, 10, 18)]) * 1.0
    np.testing.assert_allclose(
        fit(points, passed).predict(points[::20])[0], [0.1, 0.5, 0.9], 0, 0.05
    )


def test_replicated_labels_can_show_a_fit():
    labels = np.repeat(np.arange(12.0), 5)[:, None]
    assert skill(fit(labels, labels[:, 0] % 4 + NOISE.ravel(), categorical=True)) > 0.8


def test_a_grid_still_shows_that_a_variable_is_idle():
    grid = np.array([(x, z) for x in np.linspace(0, 1, 12) for z in range(4)])
    assert len(fit(grid, np.exp(grid[:, 0])).rows) == 48
