from functools import cmp_to_key

import numpy as np
import pytest

from edaopt.algorithms._ranking import EpsilonSchedule, rank_key, rank_order, total_violation


@pytest.mark.parametrize("epsilon", [0, 1.5])
def test_order_matches_the_pairwise_epsilon_comparison(epsilon):
    rng = np.random.default_rng(0)
    values, violations = rng.normal(size=60), rng.integers(0, 4, 60).astype(float)

    def compare(i, j):
        by_value = max(violations[i], violations[j]) <= epsilon or violations[i] == violations[j]
        return values[i] - values[j] if by_value else violations[i] - violations[j]

    assert list(rank_order(values, violations, epsilon)) == sorted(
        range(60), key=cmp_to_key(compare)
    )


def test_failures_rank_after_everything():
    values, violations = np.array([np.nan, np.inf, -5, 1]), np.array([0, 0, np.inf, 0])
    assert list(rank_order(values, violations)) == [3, 1, 2, 0]
    assert sorted(range(4), key=lambda i: rank_key(values[i], violations[i])) == [3, 1, 2, 0]
    assert list(rank_order(values, violations, demoted=np.arange(4) == 3)) == [1, 2, 3, 0]


def test_total_violation():
    constraints = np.array([[-1, -np.inf], [2, 0.5], [np.nan, -1], [1e308, 1e308]])
    assert list(total_violation(constraints)) == [0, 2.5, np.inf, np.inf]


def test_schedule_starts_a_fifth_down_and_ends_at_zero():
    schedule = EpsilonSchedule.from_population(np.arange(50.0, 0, -1), 100, 2)
    assert [schedule.at(generation) for generation in (0, 50, 100, 500)] == [10, 2.5, 0, 0]
