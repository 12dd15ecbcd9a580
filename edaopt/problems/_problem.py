"""The record that describes a test problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy.optimize import NonlinearConstraint

from edaopt.space._variables import Variable


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A minimization problem with a known optimum, in the form that `minimize` takes.

    Attributes
    ----------
    name : str
    fun : callable
        The objective. Like the constraints, it takes one point, shape (n_variables,), or many,
        shape (n_variables, n_points).
    bounds : tuple of variables
    constraints : tuple of scipy.optimize.NonlinearConstraint
    optimum : float
        The lowest feasible value, with equalities met within 1e-4.
    solution : tuple of float
        A best point, to about seven digits, with equalities met exactly.

    Examples
    --------
    >>> import edaopt
    >>> from edaopt.problems import F4
    >>> result = edaopt.minimize(
    ...     F4.fun, F4.bounds, constraints=F4.constraints, method="histogram",
    ...     target=F4.optimum + 1e-4, vectorized=True, rng=0,
    ... )
    >>> round(result.fun, 3), F4.optimum
    (-6.0, -6.0)
    """

    name: str
    fun: Callable[[Any], Any]
    bounds: tuple[Variable, ...]
    constraints: tuple[NonlinearConstraint, ...] = ()
    optimum: float
    solution: tuple[float, ...]
