import numpy as np

from edaopt import Categorical, Integer, Real
from edaopt.models._branches import Branches
from edaopt.models._histogram import AdaptiveWidthHistogram, LevelHistogram
from edaopt.space._space import Space


def test_adaptive_bins_follow_the_paper():
    points = np.array([[0.3, 0.0], [0.4, 0.1], [0.42, 0.5], [0.7, 0.8], [0.8, 1.0]])
    model = AdaptiveWidthHistogram(points, n_bins=3, end_bin_weight=2)
    np.testing.assert_allclose(model.edges[:, 0], [0, 0.25, 0.45, 0.65, 0.85, 1])
    np.testing.assert_allclose(
        model.probabilities.T * [[9], [5]], [[2, 3, 0, 2, 2], [0, 2, 1, 2, 0]]
    )
    draws = model.sample(50_000, np.random.default_rng(0))[:, 0]
    shares = np.histogram(draws, model.edges[:, 0])[0] / 50_000
    np.testing.assert_allclose(shares, model.probabilities[:, 0], atol=0.01)


def test_both_learning_rules():
    space = Space([Integer(0, 3), Categorical(["a", "b"])])
    points = space.from_levels(np.array([[0, 1], [3, 1]]))
    for remember, uniform_share in ((False, 0.5), (True, 0.25)):
        model = LevelHistogram(space, np.arange(2))
        model.learn(points, 0.5, remember=remember)
        model.learn(points, 0.5, remember=remember)
        expected = uniform_share / 4 + (1 - uniform_share) * np.array([0.5, 0, 0, 0.5])
        np.testing.assert_allclose(model.probabilities(0), expected)
        levels = space.to_levels(model.sample(40_000, np.random.default_rng(0))).astype(int)
        np.testing.assert_allclose(np.bincount(levels[:, 0]) / 40_000, expected, atol=0.01)


def test_branches_recover_nested_counted_and_joint_conditions():
    space = Space([Categorical(list("abc")), Integer(1, 4), Categorical([0, 1]), *[Real(0, 1)] * 3])

    def blanked(points):
        kind, count, flag = space.to_numbers(points)[:, :3].T
        always = np.ones(len(points), bool)
        exists = [always, always, kind != 0, (kind != 0) & (flag == 1), count > 2]
        return np.where(np.array([*exists, (kind == 2) & (count < 3)]).T, points, np.nan)

    seen, new = space.sample(400, np.random.default_rng(0)).reshape(2, 200, 6)
    np.testing.assert_array_equal(Branches(space, blanked(seen)).blank_absent(new), blanked(new))
