import numpy as np
import pytest
from scipy import stats

from edaopt.qmc import estimate_mean
from examples import turbine_blade

SQUARE = {"x": (0, 1), "y": (0, 1)}


def test_oscillator_fails_with_the_published_probability():
    result = estimate_mean(turbine_blade.fails, turbine_blade.FACTORS, 2048, rng=0)
    assert result.interval[0] < 0.1710 < result.interval[1]
    assert result.standard_error < 0.75 * np.sqrt(0.171 * 0.829 / result.nfev)


def test_interval_of_a_mean_is_students():
    result = estimate_mean(lambda r: r.x * r.y, SQUARE, 200, replicates=5, confidence=0.9, rng=0)
    expected = stats.ttest_1samp(result.estimates, 0).confidence_interval(0.9)
    assert result.interval == pytest.approx(tuple(expected))
    assert (result.mean, result.nfev) == (pytest.approx(0.25, abs=0.003), 1000)


@pytest.mark.parametrize("probability", [0.002, 0.2])
def test_intervals_of_probabilities_cover_the_truth(probability):
    def fails(runs):
        return runs.x + runs.y < np.sqrt(2 * probability)

    intervals = np.array(
        [estimate_mean(fails, SQUARE, 131, replicates=4, rng=seed).interval for seed in range(40)]
    )
    assert (intervals >= 0).all()
    assert np.mean((intervals[:, 0] <= probability) & (probability <= intervals[:, 1])) >= 0.88


def test_no_failure_still_bounds_the_probability():
    result = estimate_mean(lambda runs: runs.x > 2, SQUARE, 200, replicates=5, rng=0)
    assert result.interval == pytest.approx(tuple(stats.binomtest(0, 1000).proportion_ci()))


def test_levels_keep_their_probabilities():
    factors = {"die": range(1, 7), "coin": stats.bernoulli(0.1)}
    result = estimate_mean(lambda runs: runs.die * runs.coin, factors, 300, rng=0)
    assert result.mean == pytest.approx(0.35, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fun": 3}, "fun must be a function"),
        ({"fun": lambda runs: 1.0}, "each of the 5 runs"),
        ({"fun": lambda runs: runs.x.where(runs.x < 0.5)}, "fun returned nan for the run"),
        ({"n": 0}, "n must be at least 1"),
        ({"replicates": 1}, "replicates must be at least 2"),
        ({"confidence": 95}, "confidence must lie between 0 and 1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimate_mean(**{"fun": lambda runs: runs.x, "factors": SQUARE, "n": 5, **options})
