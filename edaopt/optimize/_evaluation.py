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

from edaopt._sheets._factors import Factors, Run
from edaopt._validation import check_integer, is_number
from edaopt.optimize._constraints import Constraint, as_floats
from edaopt.space._space import Array, Space

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Evaluator:
    """The objective and constraints as one picklable function.

    Called with the values of one point, or with a column for each of many, it returns the
    objective's values, shape (n,), and the signed constraints, shape (n, m). With ``names``, the
    user's functions get the values by name.
    """

    def __init__(
        self,
        fun: Any,
        constraints: list[Constraint],
        space: Space,
        args: tuple[Any, ...] = (),
        names: list[Any] | None = None,
    ) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be a function of one array, got {fun!r}.")
        self._fun, self._constraints, self._space, self._args = fun, constraints, space, args
        self._guards = [constraint for constraint in constraints if constraint.guards]
        self._factors = Factors(dict(zip(names, space.variables, strict=True))) if names else None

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
        measured = {guard: self._measure(guard, x) for guard in self._guards}
        n = x.shape[1] if x.ndim == 2 else 1
        if guarded := [block for blocks in measured.values() for block in blocks]:
            values, allowed = np.full(n, np.inf), (np.concatenate(guarded) <= 0).all(axis=0)
            if allowed.any():
                values[allowed] = self._values(x[:, allowed] if x.ndim == 2 else x)
        else:
            values = self._values(x)
        # The other constraints come after the objective, whose results they may reuse.
        blocks = [b for c in self._constraints for b in measured.get(c) or self._measure(c, x)]
        return values, np.concatenate(blocks).T if blocks else np.empty((n, 0))

    def _measure(self, constraint: Constraint, x: Array) -> list[Array]:
        argument = x if constraint.is_linear else self._argument(x)
        return constraint(argument, x.shape[1] if x.ndim == 2 else None)

    def _values(self, x: Array) -> Array:
        n = x.shape[1] if x.ndim == 2 else 1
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
