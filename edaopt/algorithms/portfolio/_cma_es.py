"""A Gaussian search that adapts its covariance and step size, on any mixed space.

The updates are those of Hansen, "The CMA Evolution Strategy: A Tutorial". Integers keep a
least spread so that they cannot freeze, and categorical variables have a histogram.

The `cmaes` package is not used because it draws one point per call, and takes longer per
evaluation than the whole of ``method="auto"`` (see the bbob benchmark).
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from edaopt.algorithms._base import AlgorithmOptions, GenerationalAlgorithm, Population
from edaopt.algorithms._ranking import rank_key
from edaopt.algorithms.portfolio._context import Context, Sample, better
from edaopt.models._histogram import LevelHistogram
from edaopt.models.gaussian._normal import PathRule
from edaopt.space._space import Array, Space

# Each generation's share in the histograms, and that of the uniform one over all the categories.
_LEVEL_RATE, _UNIFORM_SHARE = 0.2, 0.05
_MAX_LEAST_SPREAD = 0.2  # of a level's width; a settled integer then changes in 1% of the points
# A run has converged at these limits of double precision, or after so many idle histories.
_MAX_CONDITION, _LEAST_SPREAD, _FLAT, _IDLE_HISTORIES = 1e14, 1e-15, 1e-13, 5
_VARIABLES_PER_SKIP = 40  # a large matrix changes slowly, and is factorized less often

_ZOOM_STEP = 1e-3  # of the ranges: about how far from a kinked optimum a descent stalls
# A run is judged after each window of this many generations and evaluations per variable.
_WINDOW, _WINDOW_PER_VARIABLE = 8, 10
# It is beaten once it varies by less than this share of its way to the record, or by rounding.
_SETTLED, _ROUNDING = 0.01, 1e-13


def smallest_population(dim: int) -> int:
    """The tutorial's default."""
    return 4 + int(3 * math.log(dim))


@dataclass(frozen=True, kw_only=True)
class EvolutionOptions(AlgorithmOptions):
    """``start`` is the first mean, a unit point (random if None), and ``step`` its spread."""

    population_size: int | None = None
    start: Array | None = None
    step: float = 0.25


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
        self.longest_offset = math.sqrt(d) + 2 * d / (d + 2) + 1


class EvolutionStrategy(GenerationalAlgorithm):
    """One run of the search. It never restarts; `converged` says when its owner should."""

    options_type = EvolutionOptions

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self._ordered = np.flatnonzero(~space.categorical & (space.n_levels != 1))
        self._labels = np.flatnonzero(space.categorical)
        self._stepped = np.flatnonzero(space.discrete[self._ordered])
        d = len(self._ordered)
        self._size = max(self.options.population_size or smallest_population(space.dim), 4)
        self._rates = _Rates(max(d, 1), self._size)
        self._levels = LevelHistogram(space, self._labels)

        start = self.options.start
        self.mean = self._rng.random(space.dim) if start is None else np.array(start, dtype=float)
        self.step = self.options.step
        self._scales = np.ones(d)  # holds the integers' least spread as the step shrinks
        self._covariance, self._root, self._inverse_root = np.eye(d), np.eye(d), np.eye(d)
        self._path, self._step_path = np.zeros(d), np.zeros(d)
        self._condition = 1.0
        self.generation = 0
        self._best, self._improved_at = (True, math.inf, math.inf), 0
        self._history = 10 + 30 * space.dim // self._size  # generations, as in the tutorial
        self._recent: deque[tuple[float, float]] = deque(maxlen=self._history)
        self._keep_integers_moving()

    @property
    def generation_size(self) -> int:
        return self._size

    @property
    def spreads(self) -> Array:
        """The standard deviation of each ordered variable."""
        return self.step * self._scales * np.sqrt(np.diag(self._covariance))

    @property
    def mode(self) -> Array:
        """The valid point nearest to the mean, with each category's likeliest level."""
        levels = self.space.to_levels(self.mean)
        for k, column in enumerate(self._labels):
            levels[column] = self._levels.probabilities(k).argmax()
        return self.space.from_levels(levels)

    @property
    def converged(self) -> bool:
        if (
            self._condition > _MAX_CONDITION
            or self.step * math.sqrt(self._condition) < _LEAST_SPREAD
        ):
            return True
        if self.generation - self._improved_at > _IDLE_HISTORIES * self._history:
            return True
        if len(self._recent) < self._history:
            return False
        recent = np.array(self._recent)
        if not np.isfinite(recent).all():
            return False
        return bool((np.ptp(recent, axis=0) <= _FLAT * (1 + np.abs(recent[-1]))).all())

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        points = np.tile(self.mean, (n, 1))
        normal = rng.standard_normal((n, len(self._ordered)))
        points[:, self._ordered] += self.step * self._scales * (normal @ self._root)
        if len(self._labels):
            points[:, self._labels] = self._levels.sample(n, rng)
        return self.space.snap(points)

    def _advance(self, offspring: Population) -> None:
        self.generation += 1
        ranked, rates = offspring.ranked(), self._rates
        self._recent.append((ranked.violations[0], ranked.values[0]))
        if (key := rank_key(ranked.values[0], ranked.violations[0])) < self._best:
            self._best, self._improved_at = key, self.generation
        if len(self._labels):
            parents = ranked.points[: rates.n_parents, self._labels]
            weights = rates.weights[: rates.n_parents]
            self._levels.learn(parents, _LEVEL_RATE, remember=True, weights=weights)
            self._levels.mix_with_prior(_UNIFORM_SHARE / len(self._labels))
        if len(self._ordered):
            self._adapt(ranked.points)
            self._keep_integers_moving()

    def _offsets(self, points: Array) -> Array:
        """Each point's offset from the mean, in steps, with rounding undone."""
        offsets = (points - self.mean)[:, self._ordered]
        if len(self._stepped):
            # A level that holds the mean says only that the draw fell somewhere in its cell.
            # Taking it as exact would read as a tiny move, and collapse the step size.
            spread, centres = self.spreads[self._stepped], offsets[:, self._stepped]
            half = self.space.cell_widths(points)[:, self._ordered[self._stepped]] / 2
            low, high = ndtr((centres - half) / spread), ndtr((centres + half) / spread)
            draws = low + (high - low) * self._rng.random(low.shape)
            within = spread * ndtri(np.clip(draws, 1e-12, 1 - 1e-12))
            offsets[:, self._stepped] = np.where(np.abs(centres) <= half, within, centres)
        return offsets / (self.step * self._scales)

    def _adapt(self, points: Array) -> None:
        rates, d = self._rates, len(self._ordered)
        offsets = self._offsets(points)
        # Points from elsewhere may be far out; shorten them as in Hansen's injection rule.
        lengths = np.linalg.norm(offsets @ self._inverse_root, axis=1) + 1e-12
        shrink = np.minimum(1, rates.longest_offset / lengths)
        offsets, lengths = offsets * shrink[:, None], lengths * shrink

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
        self.step = min(max(self.step, 1e-30), self.step / self.spreads.max())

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
            cells = self.space.cell_widths(self.mean)[self._ordered[self._stepped]]
            least = cells * min(self._rates.mass / len(self._ordered), _MAX_LEAST_SPREAD)
            natural = self.step * np.sqrt(np.diag(self._covariance)[self._stepped])
            self._scales[self._stepped] = np.maximum(1.0, least / natural)


class GaussianRun:
    """One run on some columns of a point, a generation at a time."""

    def __init__(
        self, context: Context, base: Array, columns: Array, options: EvolutionOptions
    ) -> None:
        self._context, self._base, self._columns = context, base, columns
        space = Space([context.space.variables[j] for j in columns])
        seed = int(context.rng.integers(2**63))
        self._strategy = EvolutionStrategy(space, options, budget=context.budget, seed=seed)
        self._window = _WINDOW + _WINDOW_PER_VARIABLE * space.dim // self._strategy.batch_size
        self._recent: list[Sample] = []
        self.best = Sample(base, np.empty(0), np.inf, np.inf)
        self.settled = False

    @property
    def n_evaluated(self) -> int:
        return self._strategy.n_told

    @property
    def mean(self) -> Array:
        point = self._base.copy()
        point[self._columns] = self._strategy.mode
        return point

    def advance(self) -> None:
        context, strategy = self._context, self._strategy
        points = np.tile(self._base, (strategy.batch_size, 1))
        points[:, self._columns] = asked = strategy.ask(len(points), context.rng)
        batch = context.evaluate(points)
        strategy.tell(asked, batch.values, batch.violations)
        self._recent.append(batch.best())
        self.best = better(self.best, self._recent[-1])
        if len(self._recent) == self._window:
            beaten = not context.noisy and _is_beaten(self._recent, context.best)
            self.settled, self._recent = beaten or strategy.converged, []


def zoom(context: Context, here: Sample) -> Sample:
    """The best point of a run near this one, in its continuous variables only."""
    start, step = here.point[context.continuous], max(_ZOOM_STEP, context.step)
    options = EvolutionOptions(start=start, step=step)
    run = GaussianRun(context, here.point, context.continuous, options)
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
