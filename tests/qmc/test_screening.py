"""Screening designs are as good as the textbook's, and exist at any size."""

from itertools import combinations

import numpy as np
import pytest

from edaopt.designs._screening import hadamard
from edaopt.qmc import design


def screen(k, n, **options):
    factors = dict.fromkeys([f"x{j}" for j in range(k)], (-1, 1))
    return design(factors, n, criterion="screening", rng=k, **options)


@pytest.mark.parametrize("n", range(4, 52, 4))
def test_a_saturated_design_is_orthogonal(n):
    assert np.array_equal(hadamard(n).T @ hadamard(n), n * np.eye(n))
    X = np.c_[np.ones(n), screen(n - 1, n)]
    assert np.array_equal(X.T @ X, n * np.eye(n))


@pytest.mark.parametrize(("k", "n"), [(3, 8), (4, 8), (5, 10), (6, 12), (5, 16), (8, 16), (12, 24)])
def test_twice_as_many_runs_clear_the_main_effects_of_interactions(k, n):
    X = screen(k, n).to_numpy()
    pairs = np.column_stack([X[:, a] * X[:, b] for a, b in combinations(range(k), 2)])
    assert not (X.T @ pairs).any() and np.linalg.matrix_rank(X) == k
    assert len(np.unique(X, axis=0)) == n


@pytest.mark.parametrize(("k", "n"), [(4, 5), (6, 9), (9, 10), (10, 13), (3, 7)])
def test_any_other_size_is_nearly_as_efficient(k, n):
    X = np.c_[np.ones(n), screen(k, n)]
    assert np.linalg.det(X.T @ X / n) ** (1 / (k + 1)) > 0.9


def test_with_fewer_runs_than_factors_no_two_are_confused():
    assert (np.abs(np.corrcoef(screen(14, 10).T)) - np.eye(14)).max() < 0.85


def test_levels_are_balanced_against_each_other():
    factors = {"resin": list("abc"), "speed": [10, 20, 30], "heat": (0, 1), "lid": [True, False]}
    runs = design(factors, 18, criterion="screening", rng=0)
    assert set(runs.heat) == {0, 1}
    assert runs.groupby(["resin", "speed"]).size().between(1, 3).sum() == 9


def test_rules_and_earlier_runs_are_respected():
    runs = screen(6, 12, constraint=lambda run: run.x0 + run.x1 <= 1)
    assert (runs.x0 + runs.x1 <= 1).all() and np.linalg.cond(np.c_[np.ones(12), runs]) < 2.5
    first = screen(6, 4)
    both = np.c_[np.ones(8), screen(6, 4, existing=first)]
    assert np.linalg.matrix_rank(both) == 7
    listed = design(dict.fromkeys(first, (-1, 1)), 40, rng=0)
    chosen = screen(6, 10, candidates=listed)
    assert len(chosen.merge(listed).drop_duplicates()) == 10
