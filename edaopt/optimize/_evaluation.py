"""Calling the user's objective and constraints, and checking what they return."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from edaopt._validation import check_integer
from edaopt.space._space import Array

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_CONSTRAINT_TYPES = (Bounds, LinearConstraint, NonlinearConstraint)


def _as_floats(source: str, returned: Any) -> Array:
    try:
        array = np.asarray(returned)
        if returned is not None and array.dtype.kind in "biufO":
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{source} must return real numbers, but returned {returned!r}.")


class _Constraint:
    """One SciPy constraint, as signed values that are at most 0 where it holds."""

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
        slack = np.where(low == high, tolerance, 0.0)
        self._sides = [
            (is_upper, rows, limit[rows], slack[rows])
            for is_upper, limit in ((True, high), (False, low))
            if (finite := np.isfinite(limit[:, 0])).any()
            for rows in [slice(None) if finite.all() else finite]
        ]

    def _measure(self, x: Array) -> Array:
        if isinstance(self._constraint, NonlinearConstraint):
            return _as_floats(self._name, self._constraint.fun(x))
        try:
            x = x.astype(float)
        except (TypeError, ValueError):
            raise TypeError(
                f"{self._name} needs every variable to be a number; use a NonlinearConstraint."
            ) from None
        return x if isinstance(self._constraint, Bounds) else np.asarray(self._constraint.A @ x)

    def __call__(self, x: Array) -> list[Array]:
        """Blocks of shape (rows, n_points); an equality gives a row for each side of its band."""
        measured = self._measure(x)
        if x.ndim == 2 and (measured.ndim not in (1, 2) or measured.shape[-1] != x.shape[1]):
            raise ValueError(
                f"{self._name} returned shape {measured.shape} for {x.shape[1]} points. With "
                "vectorized=True it must return shape (n_constraints, n_points)."
            )
        measured = measured.reshape(-1, x.shape[1] if x.ndim == 2 else 1)
        if self._n_limits not in (1, len(measured)):
            raise ValueError(
                f"{self._name} returned {len(measured)} values but has {self._n_limits} limits; "
                "make lb and ub match."
            )
        return [
            (measured[rows] - limit if is_upper else limit - measured[rows]) - slack
            for is_upper, rows, limit, slack in self._sides
        ]


class Evaluator:
    """The objective and constraints as one picklable function.

    Called with one point or with a column for each of many, it returns the values, shape (n,),
    and the signed constraints, shape (n, m).
    """

    def __init__(self, fun: Any, constraints: Any, dim: int, tolerance: float) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function of one array, got {fun!r}.")
        if not isinstance(constraints, (list, tuple)):
            constraints = [] if constraints is None else [constraints]
        self._fun = fun
        self._constraints = [
            _Constraint(f"constraints[{i}]", constraint, dim, tolerance)
            for i, constraint in enumerate(constraints)
        ]

    def __call__(self, x: Array) -> tuple[Array, Array]:
        n = x.shape[1] if x.ndim == 2 else 1
        # Each function gets its own copy, in case it writes to its argument.
        values = _as_floats("fun", self._fun(x.copy()))
        if values.size != n or values.squeeze().ndim > 1:
            expected = (
                f"With vectorized=True it gets shape {x.shape} and must return shape ({n},)."
                if x.ndim == 2
                else "It must return one number."
            )
            raise ValueError(f"fun returned shape {values.shape}. {expected}")
        blocks = [block for constraint in self._constraints for block in constraint(x.copy())]
        return values.reshape(n), np.concatenate(blocks).T if blocks else np.empty((n, 0))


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
