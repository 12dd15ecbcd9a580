"""Searching a surrogate: the default sampler's EDA and a local polish, or the paper's EDA."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from edaopt.algorithms._ranking import rank_weights
from edaopt.algorithms.papers._gaussian import weighted_estimate
from edaopt.algorithms.screened._kernels import Score
from edaopt.algorithms.screened._proposals import climb
from edaopt.models._histogram import LevelHistogram
from edaopt.models.gaussian._normal import Gaussian
from edaopt.space._space import Array, Space

# Gives the nearest allowed points, and says for which it has succeeded.
Repair = Callable[[Array], tuple[Array, Array]]

_N_OFFSPRING, _N_ELITE = 50, 10
_MAX_GENERATIONS, _PATIENCE = 120, 20
_LEVEL_RATE = 0.8
_PROBE = 1e-5
_N_STARTS, _N_CLIMBS = 200, 20
_SCORED_AT_ONCE = 2048


def search(
    space: Space,
    score: Score,
    starts: tuple[Array, Array],
    repair: Repair,
    rng: np.random.Generator,
    *,
    guard: bool,
) -> tuple[Array, int] | None:
    """The best unit point that ``repair`` allows and the count of generations, or None.

    The ``starts`` are the records and a sample of the allowed region. Without ``guard``, the search
    is the paper's.
    """

    def admit(points: Array) -> Array:
        points, allowed = repair(points)
        return points[allowed]

    def repaired_score(points: Array) -> Array:
        return score(repair(points)[0])

    best = [part[np.argsort(_in_parts(score, part))[:_N_STARTS]] for part in starts if len(part)]
    if not len(database := admit(np.vstack(best))):
        return None
    if not guard:
        return _evolve(space, score, database, rng, admit)
    point = climb(space, lambda points: -score(points), database, admit, rng, _N_CLIMBS)[0]
    finals = np.vstack([point, admit(_polish(space, repaired_score, point)[None])])
    return finals[score(finals).argmin()], _N_CLIMBS


def best_listed(score: Score, points: Array, keeps: Score) -> tuple[Array, int] | None:
    """The best of some points that ``keeps`` accepts, found in no generations."""
    ranked = points[np.argsort(_in_parts(score, points), kind="stable")]
    for part in np.array_split(ranked, 1 + len(ranked) // _N_STARTS):
        if (kept := keeps(part)).any():
            return part[kept.argmax()], 0
    return None


def _in_parts(score: Score, points: Array) -> Array:
    parts = np.array_split(points, 1 + len(points) // _SCORED_AT_ONCE)
    return np.concatenate([score(part) for part in parts])


def _evolve(
    space: Space, score: Score, database: Array, rng: np.random.Generator, admit: Score
) -> tuple[Array, int]:
    """Steps 3 to 6: each generation's best offspring joins the records in the hybrid database."""
    listed = np.flatnonzero(space.categorical)
    levels, scores = LevelHistogram(space, listed), score(database)
    count = min(_N_ELITE, len(database))
    n_generations = idle = 0
    while n_generations < _MAX_GENERATIONS and idle < _PATIENCE:
        ranked = database[np.argsort(scores, kind="stable")]
        offspring = Gaussian(*weighted_estimate(ranked, count)).sample(_N_OFFSPRING, rng)
        if listed.size:
            levels.learn(ranked[:count, listed], _LEVEL_RATE, weights=rank_weights(count))
            offspring[:, listed] = levels.sample(_N_OFFSPRING, rng)
        if not len(offspring := admit(offspring)):
            offspring = ranked[:1]
        new_scores = score(offspring)
        best = new_scores.argmin()
        idle = 0 if new_scores[best] < scores.min() else idle + 1
        database = np.vstack([database, offspring[best]])
        scores = np.append(scores, new_scores[best])
        n_generations += 1
    return database[scores.argmin()], n_generations


def _polish(space: Space, score: Score, point: Array) -> Array:
    """Descend in the real variables."""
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
