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
        return np.abs(column[:, None] - self.seen).min(axis=1) < _ROUNDING


class Branches:
    """Rules of the form "this variable exists only when that one takes these levels".

    A variable whose absences no rule explains is taken to exist everywhere. Points that were
    ``cut_short`` may lack any variable, so they speak only for those that no other point has.
    """

    def __init__(self, space: Space, points: Array, cut_short: Array | None = None) -> None:
        self._children: dict[tuple[_Condition, ...], list[int]] = {}
        seen = (~np.isnan(points)).sum(axis=0)
        # Parents exist more often than their children, so this order settles them first.
        for child in np.argsort(-seen, kind="stable").tolist():
            shown = points
            if not seen[child] and cut_short is not None:
                shown = np.vstack([points, cut_short[~np.isnan(cut_short[:, child])]])
            if conditions := tuple(_explain(space, shown, child, _parents(space, shown, child))):
                self._children.setdefault(conditions, []).append(child)

    def blank_absent(self, points: Array) -> Array:
        """The points, with NaN for each variable that would not exist there."""
        if self._children:
            points = points.copy()
            for conditions, children in self._children.items():
                for condition in conditions:
                    points[np.flatnonzero(~condition.holds(points))[:, None], children] = np.nan
        return points


def _parents(space: Space, points: Array, child: int) -> Array:
    """The variables that may decide whether another exists; none if it always or never does."""
    absent = np.isnan(points[:, child])
    if absent.all() or not absent.any():
        return np.empty(0, dtype=int)
    present = ~np.isnan(points)
    possible = space.discrete & present[~absent].all(axis=0) & present[absent].any(axis=0)
    parents = np.flatnonzero(possible)
    # Of equally good parents the first wins, and few levels rarely fit by chance.
    return parents[np.argsort(space.n_levels[parents], kind="stable")]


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
