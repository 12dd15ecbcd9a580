"""Never paying twice for a point of a space that has only discrete variables."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from edaopt.algorithms.portfolio._context import Context, Search
from edaopt.space._space import Array

_MAX_REMEMBERED = 30_000_000  # numbers, in points and outputs
_RECALLS_PER_DRAW = 3
_DRAWS = 64

Known: TypeAlias = dict[bytes, Array]  # outputs by point


def without_repeats(context: Context, search: Search[None], known: Known) -> Search[None]:
    """Run a search, answering from ``known`` where it asks for a point again.

    Answers from memory cost time but no budget, so they are paid for with untried random points.
    That bounds the time per evaluation, and covers a space that is smaller than the budget.
    """
    space, recalls, request = context.space, 0, next(search)
    unseen = _Unseen(context, known)
    while len(known) < space.size:
        if context.noisy or len(known) * (space.dim + len(context.scales) + 30) > _MAX_REMEMBERED:
            known.clear()
        keys = [point.tobytes() for point in request]
        if not context.repeatable:
            batch = yield request
            known.update({} if context.noisy else zip(keys, batch.outputs, strict=True))
            request = search.send(batch)
            continue
        fresh = {key: point for key, point in zip(keys, request, strict=True) if key not in known}
        recalls = max(recalls + len(keys) - 2 * len(fresh), 0)
        if recalls > _RECALLS_PER_DRAW * _DRAWS:
            fresh, recalls = unseen.draw() | fresh, 0
        if fresh:
            known.update(zip(fresh, (yield np.array(list(fresh.values()))).outputs, strict=True))
        request = search.send(context.judge(request, np.array([known[key] for key in keys])))
    while True:
        yield space.sample(1024, context.rng)  # nothing is left to learn


class _Unseen:
    """Random points that are not yet known."""

    def __init__(self, context: Context, known: Known) -> None:
        self._context, self._known = context, known
        self._queue = np.empty(0, dtype=int)

    def draw(self) -> dict[bytes, Array]:
        space, rng = self._context.space, self._context.rng
        while True:
            if space.size > 2 * len(self._known) + _DRAWS:
                points = space.sample(_DRAWS, rng)
            else:
                if not self._queue.size:
                    self._queue = rng.permutation(int(space.size))
                cells, self._queue = np.split(self._queue, [_DRAWS])
                points = space.from_grid_indices(cells)
            if found := {key: x for x in points if (key := x.tobytes()) not in self._known}:
                return found
