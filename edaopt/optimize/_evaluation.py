"""Calling the user's objective and constraints, and checking what they return."""

from __future__ import annotations

import contextlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array

from edaopt._sheets._factors import Factors, Run
from edaopt._validation import check_integer, is_number
from edaopt.algorithms._polytope import Polytope
from edaopt.space._space import Array, Space

_CONSTRAINT_TYPES = (Bounds, LinearConstraint, NonlinearConstraint)

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def as_floats(source: str, returned: Any) -> Array:
    try:
        array = np.asarray(returned)
        if returned is not None and array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{source} must return real numbers, but returned {returned!r}.")


# Unless the user says otherwise, an equality may be off by the first, or by the second as a share
# of its quantities if that is less.
_EQUALITY_TOLERANCE, _RELATIVE_TOLERANCE, _N_PROBES = 1e-4, 1e-3, 5


class SignedConstraint:
    """One SciPy constraint.

    Parameters
    ----------
    as_argument : callable
        Turns values into what the user's functions take.
    probes : array
        The values of a few points, which show how large an equality's quantities are.

    Attributes
    ----------
    guards : bool
        Whether the objective must not be called where this is broken (``keep_feasible``).
    """

    def __init__(
        self,
        name: str,
        constraint: Any,
        tolerance: Any,
        as_argument: Callable[[Array], Any],
        probes: Array,
    ) -> None:
        dim = len(probes[0])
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
        self._as_argument = as_argument
        self.is_linear = not isinstance(constraint, NonlinearConstraint)
        self.guards = bool(np.any(constraint.keep_feasible))
        if isinstance(constraint, LinearConstraint):
            self._involved = abs(constraint.A).sum(axis=0) != 0
        else:
            self._involved = (np.isfinite(low) | np.isfinite(high))[:, 0]
        if tolerance is None and (low == high).any():
            low, high, sizes = np.broadcast_arrays(low, high, self._sizes(probes, high))
            tolerance = np.minimum(_EQUALITY_TOLERANCE, _RELATIVE_TOLERANCE * sizes)
        slack = np.where(low == high, 0.0 if tolerance is None else tolerance, 0.0)
        self._sides = [
            (is_upper, rows, limit[rows], slack[rows])
            for is_upper, limit in ((True, high), (False, low))
            if (finite := np.isfinite(limit[:, 0])).any()
            for rows in [slice(None) if finite.all() else finite]
        ]

    def _sizes(self, probes: Array, limits: Array) -> Array:
        """How large each equality's quantities are: its limit, or if that is 0 its usual value."""
        sizes = np.abs(limits)
        if not sizes.all():
            # A constraint that cannot be probed shows its fault in the search.
            with contextlib.suppress(Exception):
                usual = np.median([np.abs(self._measure(x)).ravel() for x in probes], axis=0)
                sizes = np.where(sizes > 0, sizes, usual[:, None])
        return np.where(sizes > 0, sizes, np.inf)

    def _measure(self, x: Array) -> Array:
        if not self.is_linear:
            return as_floats(self._name, self._constraint.fun(self._as_argument(x)))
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
        self(x)
        given = np.eye(len(x)) if isinstance(self._constraint, Bounds) else self._constraint.A
        matrix, blocks = csr_array(given).toarray(), []
        for is_upper, rows, limit, slack in self._sides:
            sign, each = 1 if is_upper else -1, np.ones(len(matrix[rows]))
            blocks.append((sign * matrix[rows], sign * limit[:, 0] * each, slack[:, 0] * each))
        return blocks

    def __call__(self, x: Array) -> list[Array]:
        """Blocks of shape (rows, n_points); an equality gives a row for each side of its band."""
        measured, n_points = self._measure(x), _count_points(x)
        if x.ndim == 2 and (measured.ndim not in (1, 2) or measured.shape[-1] != n_points):
            raise ValueError(
                f"{self._name} returned shape {measured.shape} for {n_points} points. With "
                "vectorized=True it must return shape (n_constraints, n_points)."
            )
        measured = measured.reshape(-1, n_points)
        if self._n_limits not in (1, len(measured)):
            raise ValueError(
                f"{self._name} returned {len(measured)} values but has {self._n_limits} limits; "
                "make lb and ub match."
            )
        return [
            (measured[rows] - limit if is_upper else limit - measured[rows]) - slack
            for is_upper, rows, limit, slack in self._sides
        ]


def _count_points(x: Array) -> int:
    return x.size // len(x)


class Evaluator:
    """The objective and constraints as one picklable function.

    Called with the values of one point, or with a column for each of many, it returns the
    objective's values, shape (n,), and the signed constraints, shape (n, m). With ``names``, the
    user's functions get the values by name.
    """

    def __init__(
        self,
        fun: Any,
        constraints: Any,
        space: Space,
        tolerance: float | None,
        *,
        vectorized: bool = False,
        args: tuple[Any, ...] = (),
        names: list[Any] | None = None,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function of one array, got {fun!r}.")
        self._fun, self._space, self._args = fun, space, args
        self._factors = Factors(dict(zip(names, space.variables, strict=True))) if names else None
        if not isinstance(constraints, (list, tuple, set, np.ndarray)):
            constraints = [] if constraints is None else [constraints]
        rows = self.decode(space.sample(_N_PROBES, np.random.default_rng(0)))
        probes = rows[..., None] if vectorized else rows
        read = [
            SignedConstraint(f"constraints[{i}]", constraint, tolerance, self._argument, probes)
            for i, constraint in enumerate(constraints)
        ]
        self._constraints = sorted(read, key=lambda constraint: not constraint.is_linear)
        self._guards = [constraint for constraint in self._constraints if constraint.guards]

    def polytope(self) -> Polytope | None:
        """The linear constraints, whose signed values come first; None without any."""
        corner = self._space.to_values(np.zeros(self._space.dim))
        rows = [block for c in self._constraints if c.is_linear for block in c.linear_rows(corner)]
        if not any(matrix.any() for matrix, _, _ in rows):
            return None
        return Polytope(self._space, *map(np.concatenate, zip(*rows, strict=True)))

    def decode(self, points: Array) -> Array:
        """A row of values for each unit point."""
        if self._factors is None:
            return self._space.to_values(points)
        rows = np.empty(points.shape, dtype=object)
        for j, column in enumerate(self._factors.columns(points).values()):
            rows[:, j] = column
        return rows

    def present(self, point: Array) -> Any:
        """A unit point as the ``x`` of a result."""
        x = self._argument(self.decode(point[None])[0])
        return x if self._factors is None else dict(x)

    def _argument(self, x: Array) -> Any:
        # Each function gets its own copy, in case it writes to its argument.
        if self._factors is None:
            return x.copy()
        values = x if x.ndim == 1 else map(_narrowed, x)
        return Run(zip(self._factors.names, values, strict=True))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        measured = {guard: guard(x) for guard in self._guards}
        n = _count_points(x)
        if guarded := [block for blocks in measured.values() for block in blocks]:
            values, allowed = np.full(n, np.inf), (np.concatenate(guarded) <= 0).all(axis=0)
            if allowed.any():
                values[allowed] = self._values(x[:, allowed] if x.ndim == 2 else x)
        else:
            values = self._values(x)
        # The other constraints come after the objective, whose results they may reuse.
        blocks = [b for c in self._constraints for b in measured.get(c) or c(x)]
        return values, np.concatenate(blocks).T if blocks else np.empty((n, 0))

    def _values(self, x: Array) -> Array:
        n = _count_points(x)
        values = as_floats("fun", self._fun(self._argument(x), *self._args))
        if values.size != n or values.squeeze().ndim > 1:
            expected = (
                f"With vectorized=True it gets shape {x.shape} and must return shape ({n},)."
                if x.ndim == 2
                else "It must return one number."
            )
            raise ValueError(f"fun returned shape {values.shape}. {expected}")
        return values.reshape(n)


def _narrowed(column: Array) -> Array:
    """A column of objects as numbers, if it holds nothing else."""
    return np.array(column.tolist()) if all(map(is_number, column)) else column.copy()


def _map_in_chunks(pool: ProcessPoolExecutor, n_workers: int, fun: Any, items: Any) -> Any:
    return pool.map(fun, items, chunksize=max(1, len(items) // (4 * n_workers)))


def _gather(mapper: Any, fun: Any, items: Any) -> Iterator[Any]:
    # Dask's Client.map returns futures where other maps return results.
    for item in mapper(fun, items):
        yield item if isinstance(item, tuple) else item.result()


@contextmanager
def open_mapper(workers: Any, evaluator: Evaluator) -> Iterator[Mapper]:
    """The map that ``workers`` stands for."""
    if callable(workers):
        yield partial(_gather, workers)
        return
    count = check_integer("workers", workers)
    if count == 0 or count < -1:
        raise ValueError(f"workers must be positive, -1 for every core, or a map; got {workers}.")
    if count == 1:
        yield map
        return
    try:
        pickle.dumps(evaluator)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"workers={workers} sends fun and the constraints to other processes, but they cannot "
            "be pickled. Define them at module level, or pass a thread pool's map as workers."
        ) from error
    count = (os.cpu_count() or 1) if count == -1 else count
    pool = ProcessPoolExecutor(count)
    try:
        yield partial(_map_in_chunks, pool, count)
    finally:
        pool.shutdown(cancel_futures=True)
