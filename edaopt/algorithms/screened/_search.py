"""The choice of one point: a few generations of an EDA, run on the surrogate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from edaopt.algorithms._untried import Situation, comparable
from edaopt.algorithms.screened._plan import MANY_VARIABLES
from edaopt.algorithms.screened._proposals import Proposer
from edaopt.space._space import Array

# Repairs points, and drops those that are not allowed.
Admit = Callable[[Array], Array]
# More candidates do no better: they find the model's errors as often as the objective's optima.
_FROM_EACH_SOURCE = 32
_GENERATIONS, _GENERATIONS_IF_MANY_VARIABLES = 3, 5
# A later generation is modelled on, and moved from, this many of the best candidates.
_N_SELECTED, _N_MOVED = 10, 3


class Shortlist:
    """Distinct candidates that are not among the ``known`` points, the highest score first."""

    def __init__(
        self,
        score: Callable[[Array], Array],
        situation: Situation,
        known: Array,
        admit: Admit | None,
    ) -> None:
        self._score, self._situation, self._admit = score, situation, admit
        self._seen = set(_keys(known))
        self.points, self._scores = np.empty((0, known.shape[1])), np.empty(0)

    def add(self, *batches: Array) -> None:
        points = self._situation.apply_fixed(np.concatenate(batches))
        if self._admit is not None:
            points = self._admit(points)
        if not len(points):
            return
        records = self._situation.tried.blank_absent(points)
        fresh = {key: row for row, key in enumerate(_keys(records)) if key not in self._seen}
        self._seen.update(fresh)
        rows = list(fresh.values()) or [0]
        scores = np.concatenate([self._scores, self._score(records[rows])])
        order = np.argsort(-scores, kind="stable")
        self.points = np.concatenate([self.points, points[rows]])[order]
        self._scores = scores[order]


def _keys(points: Array) -> list[bytes]:
    rows = np.ascontiguousarray(comparable(points))
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel().tolist()


def evolve(
    shortlist: Shortlist, proposer: Proposer, elite: Array, parents: Array, hints: Array
) -> None:
    """Fill a shortlist, starting from the ``elite``, moves of the ``parents``, and the hints."""
    n, many = _FROM_EACH_SOURCE, elite.shape[1] > MANY_VARIABLES
    shortlist.add(proposer.from_model(elite, n), proposer.by_moves(parents, n), hints)
    for _ in range((_GENERATIONS_IF_MANY_VARIABLES if many else _GENERATIONS) - 1):
        if len(top := shortlist.points[:_N_SELECTED]):
            shortlist.add(proposer.from_model(top, n), proposer.by_moves(top[:_N_MOVED], n))
