import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from edaopt.algorithms.screened._screen import log_expected_excess


def test_expected_excess_is_the_integral():
    means = np.array([-6.0, -1.0, 0.0, 3.0])
    expected = [stats.norm(mean, 2).expect(lb=0) for mean in means]
    assert_allclose(np.exp(log_expected_excess(means, np.full(4, 2.0))), expected, rtol=1e-6)
