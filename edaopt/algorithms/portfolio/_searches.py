"""The endless searches that share the budget."""

from __future__ import annotations

import itertools
import math

import numpy as np

from edaopt.algorithms.portfolio._context import Batch, Context, Sample, Search, better, evaluate
from edaopt.algorithms.portfolio._descent import Descents
from edaopt.algorithms.portfolio._gaussian import run_gaussian

_SCAN_POINTS = 24


def restart(context: Context, descents: Descents) -> Search[None]:
    """Descents from random points, and from any that were told from outside."""
    while True:
        if context.hints:
            yield from descents.descend(context.hints.pop())
        size = int(context.rng.choice([1, 1, 4, 16]))
        batch = yield context.space.sample(size, context.rng)
        yield from descents.descend(batch.best())


def kick(context: Context, descents: Descents) -> Search[None]:
    """Descents from the best point with some variables moved: iterated local search."""
    space, rng = context.space, context.rng
    while True:
        best = context.best.point
        moved = rng.permutation(space.dim) < math.ceil(space.dim ** rng.random())
        spread = np.maximum(0.5 * 30 ** -rng.random(), space.cell_widths(best))
        near = 1 - np.abs(1 - np.abs(best + spread * rng.standard_normal(space.dim)))  # reflected
        point = np.where(moved, np.where(space.categorical, rng.random(space.dim), near), best)
        yield from descents.descend((yield from evaluate(space.snap(point))))


def evolve(context: Context, descents: Descents) -> Search[None]:
    """Runs of the Gaussian search, with a population that doubles while the budget allows."""
    dim = context.space.dim
    smallest = 4 + int(3 * math.log(dim))
    size = int(math.sqrt(context.budget / dim) / 2)
    if context.noisy:
        size = context.left // (100 + 10 * dim)  # a large population averages the noise out
    for run in itertools.count():
        start = context.rng.uniform(0.2, 0.8, dim) if run else context.best.point
        size = max(size, smallest)
        found = yield from run_gaussian(context, start, size, penalize=run % 2 == 0)
        yield from descents.descend(found)
        size = min(2 * size, context.left // (100 + 20 * dim))


def scan(context: Context, descents: Descents) -> Search[None]:
    """Search each variable's whole range in turn, which solves what is separable."""
    while True:
        start = here = context.best
        for column in context.rng.permutation(np.flatnonzero(context.space.n_levels != 1)):
            here = better(here, context.best)
            here = yield from _scan_variable(context, here, int(column))
        if here.beats(start):
            yield from descents.descend(here)


def _scan_variable(context: Context, here: Sample, column: int) -> Search[Sample]:
    space, count = context.space, int(context.space.n_levels[column])
    if 0 < count <= _SCAN_POINTS:
        rows = np.tile(space.to_levels(here.point), (count, 1))
        rows[:, column] = np.arange(count)
        return better(here, (yield space.from_levels(rows)).best())
    places = (np.arange(_SCAN_POINTS) + context.rng.random()) / _SCAN_POINTS
    line: Batch | None = None
    for n_dips in (4, 4, 3, 2, 1, 0):
        points = np.tile(here.point, (len(places), 1))
        points[:, column] = places
        batch = yield space.snap(points)
        line = batch if line is None else line.join(batch)
        line = line.take(np.unique(line.points[:, column], return_index=True)[1])
        ranks = np.pad(np.argsort(line.order()), 1, constant_values=len(line.values))
        dips = np.flatnonzero((ranks[1:-1] < ranks[:-2]) & (ranks[1:-1] < ranks[2:]))
        dips = dips[np.argsort(ranks[dips + 1])[:n_dips]]
        known = np.concatenate([[0.0], line.points[:, column], [1.0]])
        places = np.append(known[dips] + known[dips + 1], known[dips + 1] + known[dips + 2]) / 2
    assert line is not None
    return better(here, line.best())
