"""Runs of the covariance-adapting Gaussian search, which needs no smoothness."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._cma_es import EvolutionOptions, EvolutionStrategy
from edaopt.algorithms.portfolio._context import Batch, Context, Sample, Search, better, evaluate
from edaopt.space._space import Array, Space


def run_gaussian(context: Context, start: Array, size: int, *, penalize: bool) -> Search[Sample]:
    """Search the whole space, until the run settles.

    Constraints are handled by the feasibility rules, or with ``penalize`` by a Lagrangian.
    """
    options = EvolutionOptions(population_size=size, start=start)
    return _run(context, start, np.arange(context.space.dim), options, penalize)


def zoom(context: Context, here: Sample) -> Search[Sample]:
    """Search near a point, in its continuous variables only."""
    options = EvolutionOptions(start=here.point[context.continuous], step=max(1e-3, context.step))
    return _run(context, here.point, context.continuous, options, True)


def _run(
    context: Context, base: Array, columns: Array, options: EvolutionOptions, penalize: bool
) -> Search[Sample]:
    space, seed = Space([context.space.variables[j] for j in columns]), context.rng.integers(2**63)
    strategy = EvolutionStrategy(space, options, budget=context.budget, seed=int(seed))
    lagrangian = _Lagrangian(len(context.scales)) if penalize and len(context.scales) else None
    left_at_start = context.left
    window = 8 + 10 * space.dim // strategy.batch_size
    points, best, recent = np.tile(base, (strategy.batch_size, 1)), None, []
    while True:
        points[:, columns] = asked = strategy.ask(len(points), context.rng)
        batch = yield points.copy()
        if lagrangian is None:
            strategy.tell(asked, batch.values, batch.violations)
        else:
            strategy.tell(asked, *lagrangian.rank(batch))
        recent.append(batch.best())
        best = better(best or recent[-1], recent[-1])
        if context.noisy and context.left < 0.05 * context.budget < left_at_start / 2:
            # The mean has averaged the noise out, while the best point was only lucky.
            mean = np.where(space.categorical, best.point[columns], strategy.mean)
            points[0, columns] = space.snap(mean)
            return (yield from evaluate(points[0]))
        if len(recent) == window:
            if strategy.converged or (not context.noisy and _is_beaten(recent, context.best)):
                return best
            recent = []


def _is_beaten(recent: list[Sample], record: Sample) -> bool:
    """Whether the generations' best points have settled, well short of the record."""
    violations, values = np.array([sample.key for sample in recent]).T
    if violations.min() > 0:
        return not np.ptp(violations) > 0.01 * violations.min()
    values = np.sort(values[violations == 0])
    spread = values[len(values) // 2] - values[0]
    enough = max(0.01 * (values[0] - record.value), 1e-13 * abs(record.value))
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
        self._multipliers = np.clip(self._multipliers + 0.2 * prices * drift, 0, 1e100)
        return merits, np.where(known, 0.0, batch.violations)
