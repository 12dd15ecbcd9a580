"""Which variables exist at a point of a conditional space, learned from complete points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edaopt.space._space import Array, Space

_ROUNDING = 1e-12
_MAX_CONDITIONS = 3
_MAX_LEVELS_AS_LABELS = 10


class _Condition(NamedTuple):
    """Holds where ``parent`` is among, or if ordered between, ``seen``."""

    parent: int
    seen: tuple[float, ...]
    ordered: bool

    def holds(self, points: Array) -> Array:
        column = points[:, self.parent]
        if self.ordered:
            return (column >= self.seen[0] - _ROUNDING) & (column <= self.seen[-1] + _ROUNDING)
        if len(self.seen) == 1:
            return np.abs(column - self.seen[0]) < _ROUNDING
        return (np.abs(column[:, None] - self.seen) < _ROUNDING).any(axis=1)


class Branches:
    """Rules of the form "this variable exists only when that one takes these levels".

    A variable whose absences no rule explains is taken to exist everywhere.
    """

    def __init__(self, space: Space, points: Array) -> None:
        present = ~np.isnan(points)
        counts = present.sum(axis=0)
        self._children: dict[tuple[_Condition, ...], list[int]] = {}
        # Parents exist more often than their children, so this order settles them first.
        for child in np.argsort(-counts, kind="stable"):
            if 0 < counts[child] < len(points):
                with_child = present[present[:, child]].all(axis=0)
                parents = np.flatnonzero(space.discrete & with_child & (counts > counts[child]))
                # Of equally good parents the first wins, and few levels rarely fit by chance.
                parents = parents[np.argsort(space.n_levels[parents], kind="stable")]
                if conditions := tuple(_explain(space, points, int(child), parents)):
                    self._children.setdefault(conditions, []).append(int(child))

    def blank_absent(self, points: Array) -> Array:
        """The points, with NaN for each variable that would not exist there."""
        if self._children:
            points = points.copy()
            for conditions, children in self._children.items():
                for condition in conditions:
                    points[np.flatnonzero(~condition.holds(points))[:, None], children] = np.nan
        return points


def _explain(space: Space, points: Array, child: int, parents: Array) -> list[_Condition]:
    """A few conditions that together rule out every point without the child, or none."""
    absent = np.isnan(points[:, child])
    candidates = []
    for parent in parents:
        seen = tuple(sorted(set(points[~absent, parent].tolist())))
        if not space.categorical[parent]:
            candidates.append(_Condition(int(parent), seen, ordered=True))
        if space.categorical[parent] or space.n_levels[parent] <= _MAX_LEVELS_AS_LABELS:
            candidates.append(_Condition(int(parent), seen, ordered=False))
    chosen, unexplained = [], points[absent]
    for _ in range(min(_MAX_CONDITIONS, len(candidates))):
        chosen.append(min(candidates, key=lambda condition: condition.holds(unexplained).sum()))
        unexplained = unexplained[chosen[-1].holds(unexplained)]
        if not len(unexplained):
            return chosen
    return []
