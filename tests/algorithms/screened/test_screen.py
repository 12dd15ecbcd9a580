import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from edaopt import Categorical, Integer, Real
from edaopt._threads import one_blas_thread
from edaopt.algorithms._ranking import normal_scores
from edaopt.algorithms.screened._acquisition import log_expected_excess
from edaopt.algorithms.screened._acquisition_terms import Belief, TrustedPriors, cost_penalty
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.algorithms.screened._kernels import count_steps
from edaopt.space._space import Space

SPACE = Space([Real(0, 1), Categorical(["a", "b"]), Integer(0, 50)])


def told(n):
    points = SPACE.sample(n, np.random.default_rng(0))
    algorithm = ScreenedEDA(SPACE, budget=1)
    algorithm.tell(points, ((points - [0.8, 0.25, 0.3]) ** 2).sum(axis=1))
    return algorithm


def test_expected_excess_is_the_integral():
    means = np.array([-6.0, -1.0, 0.0, 3.0])
    expected = [stats.norm(mean, 2).expect(lb=0) for mean in means]
    assert_allclose(np.exp(log_expected_excess(means, np.full(4, 2.0))), expected, rtol=1e-6)


def test_normal_scores_follow_ranks_with_failures_and_violations_last():
    values = np.random.default_rng(0).integers(0, 6, 30).astype(float)
    assert_allclose(normal_scores(values), stats.norm.ppf((stats.rankdata(values) - 0.5) / 30))
    scores = normal_scores(np.array([np.nan, 5.0, 1.0, 7.0]), np.array([0.0, 0.0, 2.0, 0.0]))
    assert np.argsort(scores).tolist() == [1, 3, 2, 0]


def test_only_good_ties_between_neighbours_are_steps():
    points = np.array([[0.0], [0.1], [0.4], [0.6], [0.9], [1.0]])
    assert count_steps(points, np.array([1.0, 1, 2, 3, 4, 5])) == 2
    assert count_steps(points, np.array([1.0, 2, 3, 4, 5, 1])) == 0
    assert count_steps(points, np.array([1.0, 2, 3, 4, 9, 9])) == 0


@pytest.mark.parametrize("n_told", [0, 20])
def test_a_batch_takes_each_listed_candidate_once(n_told):
    algorithm, rng = told(n_told), np.random.default_rng(1)
    fresh = SPACE.sample(7, rng)
    candidates = np.vstack([fresh, algorithm.archive.points[:n_told]])
    batch = algorithm.ask_batch(30, rng, pending=fresh[:1], candidates=candidates)
    assert sorted(batch.tolist()) == sorted(candidates[1:].tolist())


@pytest.mark.parametrize("n_told", [0, 20])
def test_a_batch_holds_only_admitted_points(n_told):
    batch = told(n_told).ask_batch(8, np.random.default_rng(1), admit=lambda p: p[p[:, 0] < 0.2])
    assert len(np.unique(batch, axis=0)) == 8
    assert batch[:, 0].max() < 0.2


def test_advice_follows_a_true_belief_and_drops_a_false_one():
    archive = told(30).archive
    true, false = np.array([0.8, 0.25, 0.3]), np.array([0.0, 0.75, 1.0])
    lean, _ = TrustedPriors([Belief(true, SPACE.categorical)]).lean(archive)
    assert np.subtract(*lean(np.array([true, false]))) > 1
    assert TrustedPriors([Belief(false, SPACE.categorical)]).lean(archive) == (None, [])


def test_thrift_learns_a_power_law_and_gives_trifles_no_further_credit():
    points = np.random.default_rng(0).random((30, 2))
    costs = np.append(np.exp(12 * points[:-1, 0]), np.nan)
    score = cost_penalty(points, costs, np.zeros(2, dtype=bool), best=np.array([0.6, 0.5]))
    dearest, dear, cheap, cheapest = score(np.array([[x, 0.5] for x in (0.9, 0.8, 0.1, 0.0)]))
    assert dear - dearest == pytest.approx(1.2, abs=0.1)
    assert cheapest - cheap == pytest.approx(0, abs=0.05)


def test_blas_threads_are_restored():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = counts()
        with one_blas_thread():
            assert counts() == {1}
        assert counts() == before
