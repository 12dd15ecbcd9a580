import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from edaopt import Categorical, Real
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.algorithms.screened._screen import Screen, log_expected_excess
from edaopt.space._space import Space

SPACE = Space([Real(0, 1), Categorical(["a", "b"]), Real(0, 1)])


def test_expected_excess_is_the_integral():
    means = np.array([-6.0, -1.0, 0.0, 3.0])
    expected = [stats.norm(mean, 2).expect(lb=0) for mean in means]
    assert_allclose(np.exp(log_expected_excess(means, np.full(4, 2.0))), expected, rtol=1e-6)


def test_density_marks_down_far_values_but_not_another_category_or_branch():
    points = SPACE.sample(12, np.random.default_rng(0))
    points[points[:, 1] < 0.5, 2] = np.nan
    values = (points[:, 0] - 0.3) ** 2 + points[:, 1]
    algorithm = ScreenedEDA(SPACE, budget=100)
    algorithm.tell(points, values)
    screen = Screen(algorithm._archive, algorithm._plan, np.arange(12), np.empty((0, 3)))
    screen.aim_at_best(0, 1.0, counts_luck=False)

    candidates = np.array([[0.3, 0.25, np.nan], [0.3, 0.75, 0.9], [1.0, 0.25, np.nan]])
    plain = screen(candidates)
    screen.favour(SPACE, points[np.argsort(values)[:4]], 0.1)
    near, other_branch, far = screen(candidates) - plain
    assert_allclose(other_branch, near)
    assert far < near - 0.1

    plain = screen(candidates)
    screen.favour(SPACE, np.tile([0.31, 0.25, np.nan], (4, 1)), 0.1)
    assert abs(screen(candidates) - plain)[0] < 0.01, "a short step from tight points stays free"
