"""The endless searches that share the budget. Each is an iterator that pauses after every turn."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from edaopt.algorithms.portfolio._cma_es import EvolutionOptions, GaussianRun, smallest_population
from edaopt.algorithms.portfolio._context import Batch, Context, Sample, better
from edaopt.algorithms.portfolio._descent import Descents
from edaopt.space._space import Array

# A restart takes the best of this many points: few find narrow basins, and many the deep ones.
_RESTART_SAMPLES = (1, 1, 4, 16)
_KICK_SPREADS = (1 / 60, 1 / 2)  # of a range; drawn evenly on a log scale
# A Gaussian run lasts about this many generations, and so many more for each variable.
_GENERATIONS, _GENERATIONS_PER_VARIABLE, _NOISY_GENERATIONS_PER_VARIABLE = 100, 20, 10
_GAUSSIAN_STARTS = (0.2, 0.8)  # away from the bounds, which would clip half of the first points
_SCAN_POINTS = 24
_DIPS_PER_ROUND = (4, 4, 3, 2, 1)  # how many of a scan's lowest dips are bisected, round by round


def restart(context: Context, descents: Descents, hints: list[Sample]) -> Iterator[None]:
    """Descents from random points, and in between from the user's."""
    while True:
        if hints:
            descents.descend(hints.pop(0))
        size = int(context.rng.choice(_RESTART_SAMPLES))
        descents.descend(context.evaluate(context.space.sample(size, context.rng)).best())
        yield


def kick(context: Context, descents: Descents) -> Iterator[None]:
    """Descents from the best point with some variables moved: iterated local search."""
    space, rng = context.space, context.rng
    while True:
        best, n_moved = context.best.point, math.ceil(space.dim ** rng.random())
        moved = rng.permutation(space.dim) < n_moved
        spread = np.maximum(np.exp(rng.uniform(*np.log(_KICK_SPREADS))), space.cell_widths(best))
        near = _reflect(best + spread * rng.standard_normal(space.dim))
        point = np.where(moved, np.where(space.categorical, rng.random(space.dim), near), best)
        descents.descend(context.evaluate_one(space.snap(point)))
        yield


def _reflect(point: Array) -> Array:
    """The point mirrored at the faces of the unit cube that it has passed."""
    return 1 - np.abs(1 - np.abs(point))


class Evolutions:
    """Runs of the Gaussian search, with a population that doubles while the budget allows."""

    def __init__(self, context: Context, descents: Descents) -> None:
        self._context, self._descents = context, descents
        self._longest: GaussianRun | None = None

    def __iter__(self) -> Iterator[None]:
        context, dim = self._context, self._context.space.dim
        size = int(math.sqrt(context.budget / dim) / 2)
        if context.noisy:  # one run with a large population averages the noise out
            size = context.left // (_GENERATIONS + _NOISY_GENERATIONS_PER_VARIABLE * dim)
        for number in itertools.count():
            start = context.rng.uniform(*_GAUSSIAN_STARTS, dim) if number else context.best.point
            size = max(size, smallest_population(dim))
            options = EvolutionOptions(population_size=size, start=start)
            run = GaussianRun(context, start, np.arange(dim), options)
            while not run.settled:
                run.advance()
                if self._longest is None or run.n_evaluated > self._longest.n_evaluated:
                    self._longest = run
                yield
            self._descents.descend(run.best)
            size = min(2 * size, context.left // (_GENERATIONS + _GENERATIONS_PER_VARIABLE * dim))

    def longest_mean(self) -> Array | None:
        return None if self._longest is None else self._longest.mean


def scan(context: Context, descents: Descents) -> Iterator[None]:
    """Search each variable's whole range in turn, which solves what is separable."""
    while True:
        start = here = context.best
        for column in context.rng.permutation(np.flatnonzero(context.space.n_levels != 1)):
            here = better(here, context.best)
            here = better(here, _scan_variable(context, here.point, int(column)).best())
            yield
        if here.beats(start):
            descents.descend(here)
        yield


def _scan_variable(context: Context, point: Array, column: int) -> Batch:
    space, count = context.space, int(context.space.n_levels[column])
    if 0 < count <= _SCAN_POINTS:
        rows = np.tile(space.to_levels(point), (count, 1))
        rows[:, column] = np.arange(count)
        return context.evaluate(space.from_levels(rows))

    def evaluate_at(places: Array) -> Batch:
        points = np.tile(point, (len(places), 1))
        points[:, column] = places
        return context.evaluate(space.snap(points))

    line = evaluate_at((np.arange(_SCAN_POINTS) + context.rng.random()) / _SCAN_POINTS)
    for n_dips in _DIPS_PER_ROUND:
        places, rows = np.unique(line.points[:, column], return_index=True)
        dips = _lowest_dips(line := line.take(rows))[:n_dips]
        ends = np.concatenate([[0.0], places, [1.0]])
        midpoints = (ends[:-1] + ends[1:]) / 2
        line = line.join(evaluate_at(np.append(midpoints[dips], midpoints[dips + 1])))
    return line


def _lowest_dips(line: Batch) -> Array:
    """The rows that beat both of their neighbours, best first."""
    order = line.order()
    ranks = np.pad(np.argsort(order), 1, constant_values=len(order))
    is_dip = ranks[1:-1] < np.minimum(ranks[:-2], ranks[2:])
    return order[is_dip[order]]
