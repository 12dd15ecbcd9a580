"""Searching a surrogate: the paper's EDA over a hybrid database, and a local polish."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from edaopt.algorithms.papers._emna import rank_weights, weighted_estimate
from edaopt.models._histogram import LevelHistogram
from edaopt.models.gaussian._normal import Gaussian
from edaopt.space._space import Array, Space

Score = Callable[[Array], Array]

_N_OFFSPRING, _N_ELITE = 50, 10
_MAX_GENERATIONS, _PATIENCE = 120, 20
_GENERATIONS_BEFORE_POLISH = 40
_LEVEL_RATE = 0.8
_MAX_POLISH_ROUNDS = 4
_MAX_SWEPT_LEVELS = 64
_PROBE = 1e-5


def search(
    space: Space, score: Score, records: Array, rng: np.random.Generator, *, polish: bool
) -> tuple[Array, int]:
    """The best unit point found and the count of generations. ``records`` are snapped points."""
    limit = _GENERATIONS_BEFORE_POLISH if polish else _MAX_GENERATIONS
    point, n_generations = _evolve(space, score, records, limit, rng)
    return _polish(space, score, point) if polish else point, n_generations


def _evolve(
    space: Space, score: Score, database: Array, limit: int, rng: np.random.Generator
) -> tuple[Array, int]:
    """Steps 3 to 6: each generation's best offspring joins the records in the hybrid database."""
    listed = np.flatnonzero(space.categorical)
    levels, scores = LevelHistogram(space, listed), score(database)
    count = min(_N_ELITE, len(database))
    n_generations = idle = 0
    while n_generations < limit and idle < _PATIENCE:
        ranked = database[np.argsort(scores, kind="stable")]
        offspring = Gaussian(*weighted_estimate(ranked, count)).sample(_N_OFFSPRING, rng)
        if listed.size:
            levels.learn(ranked[:count, listed], _LEVEL_RATE, weights=rank_weights(count))
            offspring[:, listed] = levels.sample(_N_OFFSPRING, rng)
        offspring = space.snap(offspring)
        new_scores = score(offspring)
        best = new_scores.argmin()
        idle = 0 if new_scores[best] < scores.min() else idle + 1
        database = np.vstack([database, offspring[best]])
        scores = np.append(scores, new_scores[best])
        n_generations += 1
    return database[scores.argmin()], n_generations


def _polish(space: Space, score: Score, point: Array) -> Array:
    """Alternate between descent in the real variables and a sweep over the discrete ones."""
    for _ in range(_MAX_POLISH_ROUNDS):
        descended = _descend(space, score, point)
        point = _sweep(space, score, descended)
        if np.array_equal(point, descended):
            break
    return point


def _descend(space: Space, score: Score, point: Array) -> Array:
    free = np.flatnonzero(~space.discrete)
    if not (k := free.size):
        return point
    steps = _PROBE * np.vstack([np.zeros(k), np.eye(k), -np.eye(k)])

    def value_and_slope(position: Array) -> tuple[float, Array]:
        probes = np.tile(point, (len(steps), 1))
        probes[:, free] = moved = np.clip(position + steps, 0.0, 1.0)
        scores = score(probes)
        widths = (moved[1 : k + 1] - moved[k + 1 :]).diagonal()
        return scores[0], (scores[1 : k + 1] - scores[k + 1 :]) / widths

    limits = {"maxfun": 100, "ftol": 1e-11, "gtol": 1e-7}
    polished = point.copy()
    polished[free] = minimize(
        value_and_slope, point[free], jac=True, bounds=[(0, 1)] * k, options=limits
    ).x
    return polished


def _sweep(space: Space, score: Score, point: Array) -> Array:
    """Give each discrete variable in turn its best level."""
    for j in np.flatnonzero(space.n_levels > 1):
        count, levels = space.n_levels[j], space.to_levels(point)
        if count <= _MAX_SWEPT_LEVELS or space.categorical[j]:
            tried = np.arange(count)
        else:
            jumps = np.unique(np.geomspace(1, count, _MAX_SWEPT_LEVELS // 2).round())
            tried = levels[j] + np.append(jumps, -jumps)
        candidates = np.tile(levels, (len(tried) + 1, 1))
        candidates[1:, j] = tried
        candidates = space.from_levels(candidates)
        if best := score(candidates).argmin():
            point = candidates[best]
    return point
