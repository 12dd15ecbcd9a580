"""Every point told so far, in arrays that grow by doubling."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms._base import Population
from edaopt.space._space import Array


class Archive:
    """Rows beyond ``size`` are unused. ``values`` has a column for each objective."""

    def __init__(self, dim: int, n_objectives: int, n_constraints: int) -> None:
        self.size = 0
        self.points, self.values = np.empty((0, dim)), np.empty((0, n_objectives))
        self.constraints, self.violations = np.empty((0, n_constraints)), np.empty(0)

    def extend(self, told: Population, constraints: Array) -> None:
        if constraints.shape[1] != self.constraints.shape[1]:
            raise ValueError(
                f"Got {constraints.shape[1]} constraint values after {self.constraints.shape[1]}; "
                "give the same number for every point."
            )
        end = self.size + told.size
        new = {
            "points": told.points,
            "values": told.values.reshape(told.size, -1),
            "constraints": constraints,
            "violations": told.violations,
        }
        for name, rows in new.items():
            stored = getattr(self, name)
            if end > len(stored):
                stored = np.concatenate([stored, np.empty((end, *stored.shape[1:]))])
                setattr(self, name, stored)
            stored[self.size : end] = rows
        self.size = end
