"""The distributions that candidates are drawn from, and a few generations on the surrogate."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from edaopt.algorithms._ranking import rank_weights
from edaopt.algorithms._untried import ProposalLimits, comparable
from edaopt.algorithms.screened._kernels import MANY_VARIABLES, Score
from edaopt.space._space import Array, Space

_N_LATIN = 8
# Ranges of log-uniform factors, for a draw and for the independent noise that is added to it. The
# acquisition function picks among them, so none has to be right.
_SCALES, _BLURS = (0.2, 2.0), (0.003, 0.7)
_SHARE_AROUND_BEST = 0.6
# A move's deviation lies between the elite's own, within these limits, and half the range.
_SHORTEST_MOVES, _LONGEST_MOVE = (1e-12, 0.025), 0.5
_LEAST_SHARE_MOVED = 0.03
# A uniform point in more variables than this would undo too much of what has been learned.
_MOST_REDRAWN = 8
# A wide step keeps up to this share of an elite point's other values.
_MOST_KEPT = 0.6

# Repairs points, and drops those that are not allowed.
Admit = Callable[[Array], Array]
# More candidates do no better: they find the model's errors as often as the objective's optima.
_FROM_EACH_SOURCE = 32
_GENERATIONS, _GENERATIONS_IF_MANY_VARIABLES = 3, 5
# A later generation is modelled on, and moved from, this many of the best candidates.
_N_SELECTED, _N_MOVED = 10, 3
# A climb seeks the model's own optimum, so it has larger generations.
_N_CLIMBS, _N_ELITE, _N_OFFSPRING = 6, 20, 200


def latin_points(space: Space, taken: Array, size: int, rng: np.random.Generator) -> Array:
    """Candidates that each extend the taken points towards a Latin hypercube."""
    size = max(size, len(taken) + 1)
    strata = np.where(space.discrete, np.minimum(space.n_levels, size), size).astype(int)
    cells = np.minimum(np.nan_to_num(taken * strata, nan=-1), strata - 1).astype(int)
    counts = (cells[:, :, None] == np.arange(size)).sum(axis=0)
    crowding = np.where(np.arange(size) < strata[:, None], counts, np.inf)
    chosen = np.argmin(crowding + rng.random((_N_LATIN, space.dim, size)), axis=2)
    return space.snap((chosen + rng.random(chosen.shape)) / strata)


def farthest_first(points: Array, taken: Array) -> Array:
    """The points, in falling order of their distance from the nearest taken one."""
    if not len(taken):
        return points
    return points[np.argsort(-cdist(points, np.nan_to_num(taken, nan=0.5)).min(axis=1))]


def fill_absent(ranked: Array, rng: np.random.Generator) -> Array:
    """Give each absent variable the value of a point that has it, usually one of the best."""
    absent = np.isnan(ranked)
    if not absent.any():
        return ranked
    filled = ranked.copy()
    for j in np.flatnonzero(absent.any(axis=0)):
        donors = np.append(ranked[~absent[:, j], j], rng.random(2))
        picks = np.minimum(rng.geometric(0.5, absent[:, j].sum()) - 1, len(donors) - 1)
        filled[absent[:, j], j] = donors[picks]
    return filled


class Proposer:
    """Draws candidates around ranked points. ``elite`` sets the length of the shortest moves."""

    def __init__(self, space: Space, elite: Array, rng: np.random.Generator) -> None:
        self._space, self._rng, self._elite = space, rng, elite
        self._any_discrete = bool(space.discrete.any())

    def _log_uniform(self, ends: tuple[float, float], n: int) -> Array:
        return ends[0] * (ends[1] / ends[0]) ** self._rng.random((n, 1))

    def from_model(self, ranked: Array, n: int) -> Array:
        """A rank-weighted Gaussian at several scales, and a histogram for each category."""
        rng, space, k = self._rng, self._space, len(ranked)
        weights = rank_weights(k)
        mean = weights @ ranked
        root = (ranked - mean) * np.sqrt(weights)[:, None]
        blur = self._log_uniform(_BLURS, n) * np.sqrt((root * root).sum(axis=0))
        offsets = rng.standard_normal((n, k)) @ root + blur * rng.standard_normal((n, space.dim))
        offsets *= self._log_uniform(_SCALES, n)
        points = np.where(rng.random((n, 1)) < _SHARE_AROUND_BEST, ranked[0], mean) + offsets
        if self._any_discrete:
            donors = np.searchsorted(weights.cumsum()[:-1], rng.random(points.shape))
            points = np.where(space.categorical, ranked[donors, np.arange(space.dim)], points)
        return space.snap(points)

    def by_moves(self, parents: Array, n: int) -> Array:
        """Parents, each changed in about two variables."""
        rng, space = self._rng, self._space
        points = parents[rng.integers(len(parents), size=n)]
        moved = rng.random(points.shape) < max(1 / space.dim, _LEAST_SHARE_MOVED)
        moved[np.arange(n), rng.integers(space.dim, size=n)] = True
        shortest, cells = self._least_moves
        steps = rng.standard_normal(points.shape) * shortest
        steps *= (_LONGEST_MOVE / shortest) ** rng.random((n, 1))
        if self._any_discrete:
            steps = np.copysign(np.maximum(np.abs(steps), cells), steps)
            steps = np.where(space.categorical, rng.random(points.shape) - points, steps)
        return space.snap(np.where(moved, points + steps, points))

    @cached_property
    def _least_moves(self) -> tuple[Array, Array | float]:
        cells = self._space.cell_widths(self._elite[0]) if self._any_discrete else 0.0
        return np.clip(self._elite.std(axis=0), *_SHORTEST_MOVES), cells

    def far_and_wide(self, n: int) -> Array:
        """Elite points with many of their variables, or all, drawn anew from the whole range."""
        rng, dim = self._rng, self._space.dim
        points = rng.random((n, dim))
        share = min(1.0, _MOST_REDRAWN / dim) * (1 - _MOST_KEPT * rng.random())
        kept = self._elite[rng.integers(len(self._elite), size=n)]
        points = np.where(rng.random(points.shape) < share, points, kept)
        return self._space.snap(points)


class Shortlist:
    """Distinct candidates that are not among the ``known`` points, the highest score first."""

    def __init__(
        self,
        score: Score,
        limits: ProposalLimits,
        known: Array,
        admit: Admit | None,
    ) -> None:
        self._score, self._limits, self._admit = score, limits, admit
        self._seen = set(_keys(known))
        self.points, self._scores = np.empty((0, known.shape[1])), np.empty(0)

    def add(self, *batches: Array) -> None:
        points = self._limits.apply_fixed(np.concatenate(batches))
        if self._admit is not None:
            points = self._admit(points)
        if not len(points):
            return
        records = self._limits.tried.blank_absent(points)
        fresh = {key: row for row, key in enumerate(_keys(records)) if key not in self._seen}
        self._seen.update(fresh)
        rows = list(fresh.values()) or [0]
        scores = np.concatenate([self._scores, self._score(records[rows])])
        order = np.argsort(-scores, kind="stable")
        self.points = np.concatenate([self.points, points[rows]])[order]
        self._scores = scores[order]


def _keys(points: Array) -> list[bytes]:
    rows = np.ascontiguousarray(comparable(points))
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()


def evolve(
    shortlist: Shortlist, proposer: Proposer, elite: Array, parents: Array, hints: Array
) -> None:
    """Fill a shortlist, starting from the ``elite``, moves of the ``parents``, and the hints."""
    n, many = _FROM_EACH_SOURCE, elite.shape[1] > MANY_VARIABLES
    shortlist.add(proposer.from_model(elite, n), proposer.by_moves(parents, n), hints)
    for _ in range((_GENERATIONS_IF_MANY_VARIABLES if many else _GENERATIONS) - 1):
        if len(top := shortlist.points[:_N_SELECTED]):
            shortlist.add(proposer.from_model(top, n), proposer.by_moves(top[:_N_MOVED], n))


def climb(
    space: Space,
    score: Score,
    starts: Array,
    admit: Admit,
    rng: np.random.Generator,
    n_generations: int = _N_CLIMBS,
) -> Array:
    """The starts and some generations of an EDA from the best of them, highest score first."""
    points, scores = starts, score(starts)
    for _ in range(n_generations):
        elite = points[np.argsort(-scores, kind="stable")[:_N_ELITE]]
        proposer = Proposer(space, elite, rng)
        drawn = proposer.from_model(elite, _N_OFFSPRING), proposer.by_moves(elite, _N_OFFSPRING)
        if len(new := admit(np.vstack(drawn))):
            points, scores = np.vstack([points, new]), np.append(scores, score(new))
    return points[np.argsort(-scores, kind="stable")]
