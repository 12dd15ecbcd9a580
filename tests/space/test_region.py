import numpy as np
import pytest
from scipy import stats

from edaopt import Integer, Ordinal, Real
from edaopt.space._mixture import Mixture
from edaopt.space._region import Region
from edaopt.space._space import Space


def mixture_region(variables, total, feasible=None):
    space = Space(variables)
    return Region(space, feasible, Mixture(space, range(space.dim), total))


@pytest.mark.parametrize("n_parts", [2, 5, 30])
def test_free_mixtures_are_uniform(n_parts):
    points = mixture_region([Real(0, 1)] * n_parts, 1).sample(10, np.random.default_rng(0))
    np.testing.assert_allclose(points.sum(axis=1), 1, atol=1e-12)
    for column in points.T:
        assert stats.kstest(column, stats.beta(1, n_parts - 1).cdf).statistic < 0.03


@pytest.mark.parametrize("total", [0.6, 1.7])
def test_bounded_mixtures_match_rejection_sampling(total):
    low, high = np.array([[0.1, 0.0, 0.3, 0.02], [0.5, 0.9, 0.45, 0.03]])
    rng = np.random.default_rng(0)
    region = mixture_region(list(map(Real, low, high)), total)
    ours = region.mixture.amounts(region.sample(10, rng))
    slow = rng.uniform(low, high, (200_000, 4))
    slow[:, 1] += total - slow.sum(axis=1)
    slow = slow[(slow[:, 1] >= low[1]) & (slow[:, 1] <= high[1])]
    assert stats.ks_2samp(ours, slow[:20_000]).statistic.max() < 0.03


def test_stepped_mixtures_are_equally_likely():
    region = mixture_region([Integer(0, 100, step=20)] * 3 + [Integer(20, 40, step=20)], 100)
    counts = np.unique(region.sample(1000, np.random.default_rng(0)), axis=0, return_counts=True)[1]
    assert len(counts) == len(region.listed()) == 25
    assert counts.max() < 1.1 * counts.min()


@pytest.mark.parametrize(
    "parts",
    [
        [Real(0, 100), Real(5, 10), Real(1, 60, log=True), Real(7, 7)],
        [Integer(0, 100, step=5)] * 6,
        [Ordinal([0, 10, 25]), Real(0, 80), Integer(10, 50)],
    ],
)
def test_repair_reaches_the_total_and_leaves_allowed_points_alone(parts):
    region = mixture_region(parts, 100)
    points, allowed = region.repair(np.random.default_rng(0).normal(0.5, 0.5, (300, len(parts))))
    assert allowed.all()
    np.testing.assert_allclose(region.mixture.amounts(points).sum(axis=1), 100, atol=1e-9)
    np.testing.assert_allclose(region.admit(points), points, atol=1e-12)


def test_anchors_pull_points_to_the_edge():
    region = Region(Space([Real(0, 1)] * 2), lambda points: points.sum(axis=1) <= 1)
    points = np.array([[0.9, 0.9], [0.2, 0.1], [1.0, 0.4]])
    assert region.admit(points).tolist() == [[0.2, 0.1]]
    pulled = region.admit(points, anchors=np.array([[0.1, 0.1]]))
    assert region.contains(pulled).all()
    np.testing.assert_allclose(pulled.sum(axis=1), [1, 0.3, 1], atol=0.02)
