"""Running several searches side by side, with more of the budget for the one that pays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edaopt.algorithms.portfolio._context import Batch, Context, Search
from edaopt.algorithms.portfolio._descent import Descents
from edaopt.algorithms.portfolio._differences import choose_step
from edaopt.algorithms.portfolio._searches import evolve, kick, restart, scan
from edaopt.space._space import Array


@dataclass(eq=False)
class _Lane:
    """A search, the points that it waits for, and its place in a weighted fair queue."""

    search: Search[object]
    request: Array
    share: float
    clock: float
    patience: float  # evaluations without a record that halve its share
    idle: int = 0


class Portfolio:
    """The whole of a run, as one endless search."""

    def __init__(self, context: Context) -> None:
        self._context, self._descents = context, Descents(context)
        self._lanes: list[_Lane] = []
        self._leader: _Lane | None = None
        self._stale = 0

    def search(self) -> Search[None]:
        """Run the lanes, after `probe`."""
        context, descents, dim = self._context, self._descents, self._context.space.dim
        # On a smooth problem the first descent is often all that is needed, so it starts alone.
        self._open(descents.descend(context.hints.pop() if context.hints else context.best), 1.0)
        until = context.left - max(0.3 * context.left, 100 * dim)
        while self._lanes and context.left > until and not context.noisy:
            yield from self._take_turn()
        self._open(evolve(context, descents), 20.0 if context.noisy else 2.0)
        self._open(restart(context, descents), 1.0)
        self._open(kick(context, descents), 1.0)
        self._open(scan(context, descents), 1.0, patience=30 * dim)
        while context.left > min(0.1 * context.budget, 100 * dim):
            yield from self._take_turn()
        if not context.noisy:
            self._open(descents.descend(context.best), 20.0)
        while True:
            yield from self._take_turn()

    def _find_a_value(self) -> Search[None]:
        """Sample, and follow any constraints, until the objective is defined somewhere."""
        context = self._context
        while context.best.value == np.inf:
            size = min(max(8, (context.budget - context.left) // 20), 1000)
            found = (yield context.space.sample(size, context.rng)).best()
            if context.best.value == np.inf:
                yield from self._descents.descend(found)

    def probe(self) -> Search[bool]:
        """Test the outputs for noise and choose the step. Says whether slopes can be trusted."""
        yield from self._find_a_value()
        context, best = self._context, self._context.best
        repeats = yield np.tile(best.point, (2, 1))
        sizes = np.append(abs(best.value), context.scales)
        context.noisy = bool((np.abs(repeats.outputs - best.outputs) > 1e-9 * sizes).any())
        context.repeatable = not context.noisy and not np.isnan(repeats.outputs).any()
        if not context.continuous.size:
            return not context.noisy
        step = yield from choose_step(context, best)
        context.step = step or context.step
        return not context.noisy and step is not None and step < 1e-2

    def _open(self, search: Search[object], share: float, patience: float = np.inf) -> None:
        if (request := next(search, None)) is not None:
            clock = min((lane.clock for lane in self._lanes), default=0.0)
            self._lanes.append(_Lane(search, request, share, clock, patience))

    def _take_turn(self) -> Search[None]:
        """Evaluate together the requests of all the lanes that are not ahead of their share."""
        context, record = self._context, self._context.best
        due = min(lane.clock for lane in self._lanes) + min(max(context.left / 50, 0), 20)
        lanes = [lane for lane in self._lanes if lane.clock <= due]
        batch = yield np.concatenate([lane.request for lane in lanes])
        self._stale += len(batch.values)
        start = 0
        for lane in lanes:
            part = batch.take(slice(start, start + len(lane.request)))
            start += len(lane.request)
            lane.idle += len(lane.request)
            if context.best is not record and part.best().beats(record, 1e-6):
                self._leader, self._stale, lane.idle = lane, 0, 0
            self._advance(lane, part)

    def _advance(self, lane: _Lane, batch: Batch) -> None:
        self._context.work = 1.0
        try:
            lane.request = lane.search.send(batch)
        except StopIteration:
            self._lanes.remove(lane)
        # A turn takes as long as many cheap evaluations. Once records have stopped coming, lanes
        # pay for that time too, which leaves the rest of a long run to the large batches.
        fee = min(self._stale / 2000, 20.0) * self._context.work
        share = lane.share * (2 if lane is self._leader else 1) / (1 + lane.idle / lane.patience)
        lane.clock += (len(batch.values) + fee) / share
