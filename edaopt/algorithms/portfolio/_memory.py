"""Never paying twice for a point of a space that has only discrete variables."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms._polytope import Polytope
from edaopt.algorithms._untried import Situation, TriedPoints
from edaopt.space._space import Array, Space

_MAX_BYTES, _BYTES_PER_ENTRY = 240_000_000, 240
# An answer from memory costs time but no budget, so every so many are paid for with untried points.
# That bounds the time per evaluation, and covers a space that is smaller than the budget.
_RECALLS_PER_DRAW, _DRAW_SIZE = 192, 64


class KnownOutputs(TriedPoints):
    """The tried points, with the outputs of each.

    Attributes
    ----------
    ending : str or None
        Why the run should end, once no untried point can be found.
    """

    def __init__(self, space: Space, polytope: Polytope | None) -> None:
        super().__init__(space)
        self._polytope = polytope
        self._outputs: dict[bytes, Array] = {}
        self._n_recalls = 0
        self.ending: str | None = None

    def __len__(self) -> int:
        return len(self._outputs)

    def holds(self, point: Array) -> bool:
        return point.tobytes() in self._outputs

    def store(self, points: Array, outputs: Array) -> None:
        self._outputs.update(zip(map(np.ndarray.tobytes, points), outputs, strict=True))
        if self.used_up:
            self.ending = "Evaluated every point of the space."

    def recall(self, points: Array) -> Array:
        outputs = np.array([self._outputs[point.tobytes()] for point in points])
        if len(self) * (points[0].nbytes + outputs[0].nbytes + _BYTES_PER_ENTRY) > _MAX_BYTES:
            self._outputs.clear()
        return outputs

    def to_evaluate(self, points: Array, rng: np.random.Generator) -> Array:
        """The untried ones among the points, and others too if few have been untried of late."""
        new = self._untried(points)
        self._n_recalls = max(self._n_recalls + len(points) - 2 * len(new), 0)
        if self._n_recalls <= _RECALLS_PER_DRAW:
            return new
        self._n_recalls = 0
        return self._untried(np.vstack([new, self._draw(rng)]))

    def _untried(self, points: Array) -> Array:
        distinct = {point.tobytes(): row for row, point in enumerate(points)}
        return points[[row for key, row in distinct.items() if key not in self._outputs]]

    def _draw(self, rng: np.random.Generator) -> Array:
        points, polytope = self.space.sample(_DRAW_SIZE, rng), self._polytope
        if len(new := self._untried(polytope.repair(points) if polytope else points)):
            return new
        for new in self.remaining(points[0], Situation(self), rng):
            if len(new := new[(polytope.excess(new) <= 0).all(axis=1)] if polytope else new):
                return new[:_DRAW_SIZE]
        self.ending = "Found no untried point that meets the linear constraints."
        return points[:0]
