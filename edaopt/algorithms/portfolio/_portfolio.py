"""Taking several searches in turn, with more of the budget for the one that pays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from edaopt.algorithms.portfolio._context import Context
from edaopt.algorithms.portfolio._descent import Descents
from edaopt.algorithms.portfolio._differences import COARSEST_STEP, choose_step
from edaopt.algorithms.portfolio._repair import repair
from edaopt.algorithms.portfolio._samples import CLEAR_GAIN, Sample
from edaopt.algorithms.portfolio._searches import Evolutions, kick, restart, scan
from edaopt.space._space import Array

# The Gaussian search needs long runs to pay, and under noise it alone makes progress.
_GAUSSIAN_SHARE, _GAUSSIAN_SHARE_IF_NOISY = 2.0, 20.0
_LEADER_BONUS = 2.0
# Evaluations per variable: of a typical descent, of a repair, and of a scan of the whole range.
_DESCENT_COST, _REPAIR_COST, _SCAN_COST = 100, 10, 30
# Shares of the budget: the most kept for the last descent, and of what is left, for any one turn.
_MAX_RESERVE, _MAX_TURN = 0.1, 0.1
# A call takes as long as many cheap evaluations. Once records stop coming, searches pay for their
# calls too, which leaves the rest of a long run to those with large batches.
_STALE_PER_FEE, _MAX_FEE = 2000, 20.0
# While the objective is nowhere defined, batches are a share of the evaluations so far.
_BLIND_SHARE, _BLIND_BATCHES = 0.05, (8, 1000)


@dataclass(eq=False)
class _Lane:
    """A search, which pauses after each turn, and its place in a weighted fair queue."""

    turns: Iterator[None]
    share: float = 1.0
    patience: float = np.inf  # evaluations without a record that halve its share
    clock: float = 0.0
    idle: int = 0


class Portfolio:
    """The searches that follow the opening.

    Attributes
    ----------
    hints : list of Sample
        The user's starting points that no descent has begun from yet, best first.
    averaged : array (d,) or None
        Under noise, the Gaussian search's last mean: it has averaged the noise out, while the
        best point was only lucky.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._descents = context, Descents(context)
        self.hints: list[Sample] = []
        self.averaged: Array | None = None
        self._leader: _Lane | None = None
        self._stale = 0

    def probe(self) -> bool:
        """Test the outputs for noise and choose the step. Says whether slopes can be trusted."""
        context = self._context
        self._find_a_value()
        context.test_for_noise()
        if not context.continuous.size:
            return not context.noisy
        step = choose_step(context, context.best)
        context.step = step or context.step
        return not context.noisy and step is not None and step < COARSEST_STEP

    def _find_a_value(self) -> None:
        """Sample, and follow any constraints, until the objective is defined somewhere."""
        context = self._context
        while context.best.value == np.inf:
            size = int(np.clip(_BLIND_SHARE * (context.budget - context.left), *_BLIND_BATCHES))
            found = context.evaluate(context.space.sample(size, context.rng)).best()
            if context.best.value == np.inf:
                self._descents.descend(found)

    def search(self) -> None:
        """Run the searches, after `probe`, until the objective raises."""
        context, descents, dim = self._context, self._descents, self._context.space.dim
        # On a smooth problem the first descent is often all that is needed.
        descents.descend(self.hints.pop(0) if self.hints else context.best)
        evolutions = Evolutions(context, descents)
        lanes = [
            _Lane(iter(evolutions), _GAUSSIAN_SHARE_IF_NOISY if context.noisy else _GAUSSIAN_SHARE),
            _Lane(restart(context, descents, self.hints)),
            _Lane(kick(context, descents)),
            _Lane(scan(context, descents), patience=_SCAN_COST * dim),
        ]
        last_cost = (_REPAIR_COST if context.noisy else _DESCENT_COST) * dim
        reserve = min(_MAX_RESERVE * context.budget, last_cost)
        while context.left > reserve:
            self._take_turn(lanes, reserve)
        if not context.noisy:
            descents.descend(context.best)
        elif (mean := evolutions.longest_mean()) is not None:
            self.averaged = repair(context, context.evaluate_one(mean)).point
        while True:
            self._take_turn(lanes, reserve=0)

    def _take_turn(self, lanes: list[_Lane], reserve: float) -> None:
        """Give a turn to the search that is furthest behind its share."""
        context, lane = self._context, min(lanes, key=lambda lane: lane.clock)
        record, left, work = context.best, context.left, context.work
        allowance = max(_MAX_TURN * left, _DESCENT_COST * context.space.dim)
        context.deadline = max(left - allowance, reserve)
        next(lane.turns)
        # A turn that was answered from memory still counts, so that the others get theirs.
        spent = max(left - context.left, 1)
        self._stale += spent
        lane.idle += spent
        if context.best.beats(record, CLEAR_GAIN):
            self._leader, self._stale, lane.idle = lane, 0, 0
        fee = min(self._stale / _STALE_PER_FEE, _MAX_FEE) * (context.work - work)
        bonus = _LEADER_BONUS if lane is self._leader else 1.0
        lane.clock += (spent + fee) * (1 + lane.idle / lane.patience) / (lane.share * bonus)
