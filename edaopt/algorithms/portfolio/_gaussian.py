"""Runs of the covariance-adapting Gaussian search, which needs no smoothness."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._cma_es import EvolutionOptions, EvolutionStrategy
from edaopt.algorithms.portfolio._context import Context
from edaopt.algorithms.portfolio._samples import Batch, Sample, better
from edaopt.space._space import Array, Space

_ZOOM_STEP = 1e-3  # of the ranges: about how far from a kinked optimum a descent stalls
# A run is judged after each window of this many generations and evaluations per variable.
_WINDOW, _WINDOW_PER_VARIABLE = 8, 10
# It is beaten once it varies by less than this share of its way to the record, or by rounding.
_SETTLED, _ROUNDING = 0.01, 1e-13
_MULTIPLIER_RATE = 0.2  # slow enough for the population to follow


class GaussianRun:
    """One run on some columns of a point, a generation at a time.

    Constraints are handled by the feasibility rules, or with ``penalize`` by a Lagrangian.
    """

    def __init__(
        self,
        context: Context,
        base: Array,
        columns: Array,
        options: EvolutionOptions,
        penalize: bool,
    ) -> None:
        self._context, self._base, self._columns = context, base, columns
        space = Space([context.space.variables[j] for j in columns])
        seed, m = int(context.rng.integers(2**63)), len(context.scales)
        self._strategy = EvolutionStrategy(space, options, budget=context.budget, seed=seed)
        self._lagrangian = _Lagrangian(m) if penalize and m else None
        self._window = _WINDOW + _WINDOW_PER_VARIABLE * space.dim // self._strategy.batch_size
        self._recent: list[Sample] = []
        self.best = Sample(base, np.empty(0), np.inf, np.inf)
        self.settled = False

    @classmethod
    def everywhere(
        cls, context: Context, start: Array, size: int, *, penalize: bool
    ) -> GaussianRun:
        options = EvolutionOptions(population_size=size, start=start)
        return cls(context, start, np.arange(context.space.dim), options, penalize)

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
        if self._lagrangian is None:
            strategy.tell(asked, batch.values, batch.violations)
        else:
            strategy.tell(asked, *self._lagrangian.rank(batch))
        self._recent.append(batch.best())
        self.best = better(self.best, self._recent[-1])
        if len(self._recent) == self._window:
            beaten = not context.noisy and _is_beaten(self._recent, context.best)
            self.settled, self._recent = beaten or strategy.converged, []


def zoom(context: Context, here: Sample) -> Sample:
    """The best point of a run near this one, in its continuous variables only."""
    start, step = here.point[context.continuous], max(_ZOOM_STEP, context.step)
    options = EvolutionOptions(start=start, step=step)
    run = GaussianRun(context, here.point, context.continuous, options, penalize=True)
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


class _Lagrangian:
    """An augmented Lagrangian whose weights follow the spread of each generation.

    Under the feasibility rules a population shrinks against a constraint before it has moved
    along it. Here the constrained optimum is an ordinary minimum, even with equalities.
    """

    def __init__(self, n_constraints: int) -> None:
        self._multipliers = np.zeros(n_constraints)

    def rank(self, batch: Batch) -> tuple[Array, Array]:
        """Values and violations to rank by. Only a point without a value keeps its violation."""
        known = batch.values < np.inf
        if known.sum() < 3:
            return batch.values, batch.violations
        values, constraints = batch.values[known], batch.outputs[known, 1:]
        spreads = constraints.std(axis=0)
        spread = (values + constraints @ self._multipliers).std() or 1.0
        prices = np.where(spreads > 0, spread / spreads, 0.0)
        weights = np.where(spreads > 0, prices / spreads, 1.0)
        counted = np.maximum(constraints, -self._multipliers / weights)
        merits = np.full(len(known), np.inf)
        merits[known] = values + counted @ self._multipliers + counted**2 @ weights / 2
        drift = np.clip(np.nan_to_num(constraints.mean(axis=0) / spreads), -1, 1)
        self._multipliers = np.clip(self._multipliers + _MULTIPLIER_RATE * prices * drift, 0, 1e100)
        return merits, np.where(known, 0.0, batch.violations)
