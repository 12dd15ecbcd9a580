"""Turning a formula into a problem of any dimension, shifted and rotated at will."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from edaopt._validation import check_integer, check_rng
from edaopt.problems._problem import Problem
from edaopt.space._space import Array
from edaopt.space._variables import Real

# Takes offsets from the solution along the last axis, and is 0 where they all are.
Formula = Callable[[Array], Any]

_MAX_ROTATED_DIM = 5000
_DOCSTRING = """{summary}

Parameters
----------
dim : int, default 10
    The number of variables, N.
bounds : (float, float), default {bounds}
    The range of every variable.
shift : bool or array_like, default False
    Added to the solution. True moves it to a random place in the middle 80% of each range.
rotation : bool or array_like, default False
    An orthogonal matrix that turns the function about its solution. True draws one.
rng : int or numpy.random.Generator, default 0
    Chooses the random shift and rotation.

Returns
-------
Problem

Examples
--------
>>> from edaopt.problems import {name}
>>> problem = {name}(5, shift=True, rotation=True)
>>> float(problem.fun(problem.solution)) == problem.optimum
True
"""


class Factory(Protocol):
    __name__: str

    def __call__(
        self,
        dim: int = ...,
        *,
        bounds: tuple[float, float] = ...,
        shift: Any = ...,
        rotation: Any = ...,
        rng: Any = ...,
    ) -> Problem: ...


def factory(
    formula: Formula,
    default_bounds: tuple[float, float],
    *,
    home: float = 0.0,
    ridge: bool = False,
    min_dim: int = 1,
) -> Factory:
    """The public function for a formula, named and described after it.

    The plain solution has ``home`` in every variable. That of a ``ridge`` has its first variable
    at the upper bound instead, where the function is minus that bound.
    """
    name = formula.__name__.lstrip("_")

    def make(
        dim: int = 10,
        *,
        bounds: tuple[float, float] = default_bounds,
        shift: Any = False,
        rotation: Any = False,
        rng: Any = 0,
    ) -> Problem:
        dim = check_integer("dim", dim, min_dim)
        if np.shape(bounds) != (2,):
            raise ValueError(f"bounds must be one pair (low, high), got {bounds!r}.")
        variable = Real(*bounds)
        shift_rng, rotation_rng = check_rng("rng", rng).spawn(2)
        solution = np.full(dim, home)
        if ridge:
            solution[0] = variable.high
        solution = _shifted(solution, shift, variable, shift_rng)
        matrix = _rotation_matrix(rotation, dim, rotation_rng)
        optimum = -float(variable.high) if ridge else 0.0
        return Problem(
            name=name,
            fun=partial(_evaluate, formula, solution, matrix, optimum),
            bounds=(variable,) * dim,
            optimum=optimum,
            solution=tuple(solution.tolist()),
        )

    make.__name__ = make.__qualname__ = name
    summary = inspect.getdoc(formula)
    make.__doc__ = _DOCSTRING.format(summary=summary, bounds=default_bounds, name=name)
    return make


def _evaluate(
    formula: Formula, solution: Array, rotation: Array | None, optimum: float, x: Any
) -> Any:
    x = np.asarray(x, dtype=float)
    if x.shape[:1] != solution.shape:
        raise ValueError(f"x has shape {x.shape}; its first axis must hold {len(solution)} values.")
    offsets = x.T - solution
    return formula(offsets if rotation is None else offsets @ rotation.T) + optimum


def _shifted(solution: Array, shift: Any, variable: Real, rng: np.random.Generator) -> Array:
    low, high = variable.low, variable.high
    if not isinstance(shift, (bool, np.bool_)):
        if np.shape(shift) not in ((), solution.shape) or np.asarray(shift).dtype.kind not in "iuf":
            raise ValueError(
                f"shift must be True, False, a number or {len(solution)} numbers; got {shift!r}."
            )
        solution = solution + shift
    elif shift:
        solution = low + (high - low) * rng.uniform(0.1, 0.9, len(solution))
    if not ((low <= solution) & (solution <= high)).all():
        raise ValueError(
            f"The solution {solution} lies outside bounds=({low}, {high}); widen them or change "
            "shift."
        )
    return solution


def _rotation_matrix(rotation: Any, dim: int, rng: np.random.Generator) -> Array | None:
    if isinstance(rotation, (bool, np.bool_)):
        if not rotation:
            return None
        if dim > _MAX_ROTATED_DIM:
            raise ValueError(f"rotation=True needs dim <= {_MAX_ROTATED_DIM}, got {dim}.")
        axes, triangle = np.linalg.qr(rng.standard_normal((dim, dim)))
        return axes * np.sign(triangle.diagonal())
    matrix = np.array(rotation)
    square = matrix.shape == (dim, dim) and matrix.dtype.kind in "iuf"
    if not square or not np.allclose(matrix @ matrix.T, np.eye(dim), atol=1e-6):
        raise ValueError(f"rotation must be True, False or an orthogonal {dim} by {dim} matrix.")
    return matrix
