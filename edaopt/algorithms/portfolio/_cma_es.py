"""A Gaussian search that adapts its covariance and step size, on any mixed space.

The updates are those of Hansen, "The CMA Evolution Strategy: A Tutorial". Integers keep a
least spread so that they cannot freeze, and categorical variables have a histogram.

The `cmaes` package is not used because it draws one point per call, and takes longer per
evaluation than the whole of ``method="auto"`` (see the bbob benchmark).
"""

from __future__ import annotations

import math

import numpy as np

from edaopt.algorithms.portfolio._context import Context, Sample
from edaopt.models._histogram import LevelHistogram
from edaopt.models.gaussian._normal import PathRule
from edaopt.space._space import Array

# Each generation's share in the histograms, and that of the uniform one over all the categories.
_LEVEL_RATE, _UNIFORM_SHARE = 0.2, 0.05
_MAX_LEAST_SPREAD = 0.2  # of a level's width; a settled integer then changes in 1% of the points
# A run has converged at these limits of double precision, or after so many idle histories.
_MAX_CONDITION, _LEAST_SPREAD, _IDLE_HISTORIES = 1e14, 1e-15, 5
_VARIABLES_PER_SKIP = 40  # a large matrix changes slowly, and is factorized less often

_ZOOM_STEP = 1e-3  # of the ranges: about how far from a kinked optimum a descent stalls
# A run is judged after each window of this many generations and evaluations per variable.
_WINDOW, _WINDOW_PER_VARIABLE = 8, 10
# It is beaten once it varies by less than this share of its way to the record, or by rounding.
_SETTLED, _ROUNDING = 0.01, 1e-13


class _Rates:
    """The tutorial's default weights and learning rates."""

    def __init__(self, d: int, size: int) -> None:
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        self.n_parents = size // 2
        good, bad = raw[: self.n_parents], raw[self.n_parents :]
        self.mass = mass = good.sum() ** 2 / (good**2).sum()
        self.path = (4 + mass / d) / (d + 4 + 2 * mass / d)
        self.step_rule = PathRule(d, mass)
        self.rank_one = 2 / ((d + 1.3) ** 2 + mass)
        self.rank_mu = min(1 - self.rank_one, 2 * (mass - 1.75 + 1 / mass) / ((d + 2) ** 2 + mass))
        negative = min(
            1 + self.rank_one / self.rank_mu,
            1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mass + 2),
            (1 - self.rank_one - self.rank_mu) / (d * self.rank_mu),
        )
        self.weights = np.concatenate([good / good.sum(), -negative * bad / bad.sum()])
        self.steady_length = 1.4 + 2 / (d + 1)


class EvolutionStrategy:
    """One run from ``start``, which moves the variables that are marked as ``free``.

    Attributes
    ----------
    best : Sample
        The run's own best point.
    settled : bool
        Whether the run has converged, or has no hope of a record.
    """

    def __init__(self, context: Context, start: Array, free: Array, size: int, step: float) -> None:
        self._context, self._space = context, (space := context.space)
        self._ordered = np.flatnonzero(free & ~space.categorical & (space.n_levels != 1))
        self._labels = np.flatnonzero(free & space.categorical)
        self._stepped = np.flatnonzero(space.discrete[self._ordered])
        d, n_free = len(self._ordered), int(free.sum())
        self.size = max(size, 4 + int(3 * math.log(n_free)))  # at least the tutorial's default
        self._rates = _Rates(max(d, 1), self.size)
        self._levels = LevelHistogram(space, self._labels)

        self.mean, self.step = start.copy(), step
        self._scales = np.ones(d)  # holds the integers' least spread as the step shrinks
        self._covariance, self._root, self._inverse_root = np.eye(d), np.eye(d), np.eye(d)
        self._path, self._step_path = np.zeros(d), np.zeros(d)
        self._condition = 1.0
        self.generation = self._improved_at = 0
        self._history = 10 + 30 * n_free // self.size  # generations, as in the tutorial
        self._window = _WINDOW + _WINDOW_PER_VARIABLE * n_free // self.size
        self._recent: list[Sample] = []
        self.best = Sample(start, np.empty(0), np.inf, np.inf)
        self.settled = False
        self._keep_integers_moving()

    @property
    def mode(self) -> Array:
        """The valid point nearest to the mean, with each category's likeliest level."""
        levels = self._space.to_levels(self.mean)
        for k, column in enumerate(self._labels):
            levels[column] = self._levels.probabilities(k).argmax()
        return self._space.from_levels(levels)

    def advance(self) -> None:
        """Evaluate a generation and learn from it."""
        context, rates = self._context, self._rates
        batch = context.evaluate(self._draw(context.rng))
        self.generation += 1
        ranked = batch.points[batch.order()]
        if len(self._labels):
            parents = ranked[: rates.n_parents, self._labels]
            weights = rates.weights[: rates.n_parents]
            self._levels.learn(parents, _LEVEL_RATE, remember=True, weights=weights)
            self._levels.mix_with_prior(_UNIFORM_SHARE / len(self._labels))
        if len(self._ordered):
            self._adapt(ranked)
            self._keep_integers_moving()
        self._judge(batch.best())

    def _draw(self, rng: np.random.Generator) -> Array:
        points = np.tile(self.mean, (self.size, 1))
        normal = rng.standard_normal((self.size, len(self._ordered)))
        points[:, self._ordered] += self.step * self._scales * (normal @ self._root)
        if len(self._labels):
            points[:, self._labels] = self._levels.sample(self.size, rng)
        return self._space.snap(points)

    def _judge(self, leader: Sample) -> None:
        if leader.key < self.best.key:
            self.best, self._improved_at = leader, self.generation
        self._recent.append(leader)
        if len(self._recent) == self._window:
            self.settled = (
                self._condition > _MAX_CONDITION
                or self.step * math.sqrt(self._condition) < _LEAST_SPREAD
                or self.generation - self._improved_at > _IDLE_HISTORIES * self._history
                or (not self._context.noisy and _is_beaten(self._recent, self._context.best))
            )
            self._recent = []

    def _adapt(self, points: Array) -> None:
        rates, d = self._rates, len(self._ordered)
        offsets = (points - self.mean)[:, self._ordered] / (self.step * self._scales)
        lengths = np.linalg.norm(offsets @ self._inverse_root, axis=1) + 1e-12

        move = rates.weights[: rates.n_parents] @ offsets[: rates.n_parents]
        moved = self.mean[self._ordered] + self.step * self._scales * move
        self.mean[self._ordered] = np.minimum(np.maximum(moved, 0.0), 1.0)

        rule = rates.step_rule
        self._step_path = rule.extend(self._step_path, move @ self._inverse_root)
        self.step *= rule.growth(self._step_path)
        # While the step is still far too short, the covariance must not stretch to make up for it.
        filled = math.sqrt(1 - (1 - rule.rate) ** (2 * self.generation))
        steady = rule.length(self._step_path) < filled * rates.steady_length

        c = rates.path
        self._path = (1 - c) * self._path + steady * math.sqrt(c * (2 - c) * rates.mass) * move
        weights = np.where(rates.weights < 0, rates.weights * d / lengths**2, rates.weights)
        lost = (
            rates.rank_one * (1 - (not steady) * c * (2 - c)) + rates.rank_mu * rates.weights.sum()
        )
        self._covariance *= 1 - lost
        self._covariance += rates.rank_one * np.outer(self._path, self._path)
        self._covariance += rates.rank_mu * (offsets.T * weights) @ offsets
        if self.generation % (1 + d // _VARIABLES_PER_SKIP) == 0:
            self._factorize()
        widest = (self._scales * np.sqrt(np.diag(self._covariance))).max()
        self.step = min(max(self.step, 1e-30), 1 / widest)

    def _factorize(self) -> None:
        variances, axes = np.linalg.eigh(self._covariance)
        # Moving the overall size into the step keeps the matrix from drifting to zero.
        size = max(variances[-1], 1e-100)
        roots = np.sqrt(np.maximum(variances / size, 1e-15))
        self.step *= math.sqrt(size)
        self._path /= math.sqrt(size)
        self._root, self._inverse_root = (axes * roots) @ axes.T, (axes / roots) @ axes.T
        self._covariance, self._condition = self._root @ self._root, roots[0] ** -2

    def _keep_integers_moving(self) -> None:
        if len(self._stepped):
            cells = self._space.cell_widths(self.mean)[self._ordered[self._stepped]]
            least = cells * min(self._rates.mass / len(self._ordered), _MAX_LEAST_SPREAD)
            natural = self.step * np.sqrt(np.diag(self._covariance)[self._stepped])
            self._scales[self._stepped] = np.maximum(1.0, least / natural)


def zoom(context: Context, here: Sample) -> Sample:
    """The best point of a run near this one, in its continuous variables only."""
    step = max(_ZOOM_STEP, context.step)
    run = EvolutionStrategy(context, here.point, ~context.space.discrete, size=0, step=step)
    while not run.settled:
        run.advance()
    return run.best


def _is_beaten(recent: list[Sample], record: Sample) -> bool:
    """Whether the generations' best points have settled, well short of the record."""
    violations, values = np.array([sample.key for sample in recent]).T
    if violations.min() > 0:
        return not np.ptp(violations) > _SETTLED * violations.min()
    values = np.sort(values[violations == 0])
    spread = values[len(values) // 2] - values[0]
    enough = max(_SETTLED * (values[0] - record.value), _ROUNDING * abs(record.value))
    return len(values) > len(recent) / 2 and bool(spread <= enough)
