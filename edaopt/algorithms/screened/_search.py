"""The choice of one point: a few generations of an EDA, run on the surrogate."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from edaopt.algorithms._untried import Situation
from edaopt.algorithms.screened._options import ScreenedOptions
from edaopt.algorithms.screened._plan import MANY_VARIABLES
from edaopt.algorithms.screened._proposals import Proposer
from edaopt.algorithms.screened._screen import Screen
from edaopt.models.kriging._process import Kernel
from edaopt.space._space import Array

# More candidates do no better: they find the model's errors as often as the objective's optima.
_FIRST_GENERATION, _LATER_GENERATION = 72, 60
# Large, but bounded: keeping away is no reason to try a point that is sure to be bad or to fail.
_CROWDING_COST = 12.0


def region_shape(kernel: Kernel) -> Array:
    """A relative width for each variable: greater where the objective changes slowly."""
    frame, shape = kernel.frame, np.ones(kernel.frame.dim)
    if len(frame.ordered):
        lengths = kernel.lengths[frame.ordered]
        if frame.rotation is not None:
            lengths = np.linalg.norm(lengths[:, None] * np.linalg.inv(frame.rotation), axis=0)
        lengths = lengths * frame.spans
        shape[frame.ordered] = np.clip(lengths / math.exp(np.log(lengths).mean()), 0.1, 10)
    return shape


class Shortlist:
    """Distinct candidates, best first.

    Those closer than ``spacing`` to a ``known`` point are marked down.
    """

    def __init__(self, screen: Screen, situation: Situation, known: Array, spacing: float) -> None:
        self._screen, self._situation, self._spacing = screen, situation, spacing
        self._known = np.fmax(known, -1.0)
        # Where a real variable can make the distance, a worse category must not do it instead.
        space = situation.space
        self._counted = ~space.categorical | space.discrete.all()
        self._seen = {row.tobytes() for row in self._known}
        self.points, self._scores = np.empty((0, known.shape[1])), np.empty(0)

    def add(self, *batches: Array) -> None:
        points = self._situation.apply_fixed(np.concatenate(batches))
        visible = self._situation.tried.blank_absent(points)
        places = np.fmax(visible, -1.0)
        keys = enumerate(map(np.ndarray.tobytes, places))
        fresh = {key: row for row, key in keys if key not in self._seen}
        self._seen.update(fresh)
        rows = list(fresh.values()) or [0]
        scores = self._screen(visible[rows])
        if self._spacing:
            distances = cdist(places[rows][:, self._counted], self._known[:, self._counted])
            scores -= _CROWDING_COST * np.maximum(1 - distances.min(axis=1) / self._spacing, 0)
        scores = np.concatenate([self._scores, scores])
        order = np.argsort(-scores, kind="stable")
        self.points = np.concatenate([self.points, points[rows]])[order]
        self._scores = scores[order]


def search(
    screen: Screen,
    proposer: Proposer,
    situation: Situation,
    *,
    elite: Array,
    parents: Array,
    known: Array,
    spacing: float,
    options: ScreenedOptions,
) -> Array:
    """Candidates, best first. They start from the ``elite`` and as moves of the ``parents``."""
    n = _FIRST_GENERATION // (3 if spacing else 2)
    first = [proposer.from_model(elite, n), proposer.by_moves(parents, n)]
    if not options.screen:
        return situation.apply_fixed(first[0])
    shortlist = Shortlist(screen, situation, known, spacing)
    shortlist.add(*first, *([proposer.around(elite, spacing, n)] if spacing else []))
    for _ in range(2 if situation.space.dim <= MANY_VARIABLES else 4):
        n, top = _LATER_GENERATION // 2, shortlist.points[:10]
        shortlist.add(proposer.from_model(top, n), proposer.by_moves(top[:3], n))
    return shortlist.points
