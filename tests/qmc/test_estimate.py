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


@pytest.mark.parametrize(
    ("fun", "truth"),
    [
        (lambda r: np.where(r.x > 0.9897, 1, 0), 0.0103),
        (lambda r: r.x < 103.3 / 131, 103.3 / 131),
        (lambda r: np.where(r.x > 0.9897, -40.0, 2.5), 2.5 - 42.5 * 0.0103),
        (lambda r: 0.1 * (r.x > 0.5045) + 0.7 * (r.y > 0.2375), 0.04955 + 0.7 * 0.7625),
        (lambda r: np.maximum(r.x + r.y - 1.9, 0), 0.1**3 / 6),
    ],
    ids=["0 or 1", "boolean", "two amounts", "four amounts", "mostly zero"],
)
def test_intervals_of_tied_results_cover_the_truth(fun, truth):
    low, high = np.array([estimate_mean(fun, SQUARE, 131, rng=s).interval for s in range(40)]).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.92
    assert (low < high).all()


def test_many_levels_keep_the_precision_of_the_designs():
    result = estimate_mean(lambda runs: np.floor(300 * runs.x), SQUARE, 200, rng=0)
    assert result.interval == pytest.approx((149.5, 149.5), abs=0.05)


def test_constant_results_are_not_taken_for_certain():
    with pytest.warns(UserWarning, match="returned 0 for all 2,000 runs"):
        result = estimate_mean(lambda runs: np.where(runs.x > 2, 1, 0), SQUARE, 200, rng=0)
    assert result.interval == pytest.approx(tuple(stats.binomtest(0, 2000).proportion_ci()))
    with pytest.warns(UserWarning, match="interval is infinite"):
        result = estimate_mean(lambda runs: np.where(runs.x > 2, 9.0, 5.0), SQUARE, 200, rng=0)
    assert (result.mean, result.interval) == (5, (-np.inf, np.inf))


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
