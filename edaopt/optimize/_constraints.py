"""SciPy's constraints, as signed values that are at most 0 where they hold."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from edaopt.algorithms._polytope import Polytope
from edaopt.space._space import Array, Space

_CONSTRAINT_TYPES = (Bounds, LinearConstraint, NonlinearConstraint)


def as_floats(source: str, returned: Any) -> Array:
    try:
        array = np.asarray(returned)
        if returned is not None and array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{source} must return real numbers, but returned {returned!r}.")


class Constraint:
    """One SciPy constraint.

    Attributes
    ----------
    guards : bool
        Whether the objective must not be called where this is broken (``keep_feasible``).
    """

    def __init__(self, name: str, constraint: Any, dim: int, tolerance: float) -> None:
        if not isinstance(constraint, _CONSTRAINT_TYPES):
            raise TypeError(
                f"{name} must be a scipy.optimize NonlinearConstraint, LinearConstraint or "
                f"Bounds; got {constraint!r}. For g(x) <= 0, pass "
                "NonlinearConstraint(g, -np.inf, 0)."
            )
        if isinstance(constraint, LinearConstraint) and constraint.A.shape[1] != dim:
            raise ValueError(
                f"{name} has {constraint.A.shape[1]} columns; give one for each of the {dim} "
                "variables."
            )
        limits = np.broadcast_arrays(np.atleast_1d(constraint.lb), np.atleast_1d(constraint.ub))
        low, high = (np.array(limit, dtype=float)[:, None] for limit in limits)
        if not (low <= high).all():
            raise ValueError(
                f"{name} has lb={constraint.lb} and ub={constraint.ub}; each lb must be a number "
                "no greater than its ub."
            )
        self._name, self._constraint, self._n_limits = name, constraint, len(low)
        self.is_linear = not isinstance(constraint, NonlinearConstraint)
        self.guards = bool(np.any(constraint.keep_feasible))
        if isinstance(constraint, LinearConstraint):
            self._involved = abs(constraint.A).sum(axis=0) != 0
        else:
            self._involved = (np.isfinite(low) | np.isfinite(high))[:, 0]
        slack = np.where(low == high, tolerance, 0.0)
        self._sides = [
            (is_upper, rows, limit[rows], slack[rows])
            for is_upper, limit in ((True, high), (False, low))
            if (finite := np.isfinite(limit[:, 0])).any()
            for rows in [slice(None) if finite.all() else finite]
        ]

    def _measure(self, x: Any) -> Array:
        if not self.is_linear:
            return as_floats(self._name, self._constraint.fun(x))
        try:
            if x.dtype == object:
                x = np.where(np.ravel(self._involved), x.T, 0.0).T.astype(float)
        except (TypeError, ValueError):
            raise TypeError(
                f"{self._name} involves a variable that is not a number; use a NonlinearConstraint."
            ) from None
        return x if isinstance(self._constraint, Bounds) else np.asarray(self._constraint.A @ x)

    def linear_rows(self, x: Array) -> list[tuple[Array, Array, Array]]:
        """The matrix, limits and tolerances of each block. ``x`` is any point, to check against."""
        self(x, None)
        given = np.eye(len(x)) if isinstance(self._constraint, Bounds) else self._constraint.A
        matrix, blocks = csr_array(given).toarray(), []
        for is_upper, rows, limit, slack in self._sides:
            sign, each = 1 if is_upper else -1, np.ones(len(matrix[rows]))
            blocks.append((sign * matrix[rows], sign * limit[:, 0] * each, slack[:, 0] * each))
        return blocks

    def __call__(self, x: Any, n_points: int | None) -> list[Array]:
        """Blocks of shape (rows, n_points); an equality gives a row for each side of its band.

        ``n_points`` is None unless the call is vectorized.
        """
        measured = self._measure(x)
        if n_points and (measured.ndim not in (1, 2) or measured.shape[-1] != n_points):
            raise ValueError(
                f"{self._name} returned shape {measured.shape} for {n_points} points. With "
                "vectorized=True it must return shape (n_constraints, n_points)."
            )
        measured = measured.reshape(-1, n_points or 1)
        if self._n_limits not in (1, len(measured)):
            raise ValueError(
                f"{self._name} returned {len(measured)} values but has {self._n_limits} limits; "
                "make lb and ub match."
            )
        return [
            (measured[rows] - limit if is_upper else limit - measured[rows]) - slack
            for is_upper, rows, limit, slack in self._sides
        ]


def read_constraints(constraints: Any, dim: int, tolerance: float) -> list[Constraint]:
    """The constraints, the linear ones first."""
    if not isinstance(constraints, (list, tuple, set, np.ndarray)):
        constraints = [] if constraints is None else [constraints]
    read = [
        Constraint(f"constraints[{i}]", constraint, dim, tolerance)
        for i, constraint in enumerate(constraints)
    ]
    return sorted(read, key=lambda constraint: not constraint.is_linear)


def linear_part(constraints: list[Constraint], space: Space) -> Polytope | None:
    """The linear constraints, with rows in the order of their signed values; None without any."""
    corner = space.to_values(np.zeros(space.dim))
    rows = [block for c in constraints if c.is_linear for block in c.linear_rows(corner)]
    if not any(matrix.any() for matrix, _, _ in rows):
        return None
    return Polytope(space, *map(np.concatenate, zip(*rows, strict=True)))
