"""The record that describes a test problem."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any

from scipy.optimize import NonlinearConstraint

from edaopt._stored._state import Stored
from edaopt.space._variables import Variable


@dataclass(frozen=True, kw_only=True)
class Problem(Stored):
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

    _rebuilt = ("fun", "constraints")

    def _to_plain(self) -> dict[str, Any]:
        return _map_functions(self.fun, self.constraints, _describe)

    def _from_plain(self, plain: dict[str, Any]) -> None:
        if "fun" in plain:  # Release 0.1.0 pickled the functions themselves.
            vars(self).update(_map_functions(plain["fun"], plain["constraints"], _rebuild))


def _map_functions(fun: Any, constraints: Any, change: Callable[[Any], Any]) -> dict[str, Any]:
    if isinstance(constraints, tuple):
        constraints = tuple(map(copy.copy, constraints))
        for constraint in constraints:
            if isinstance(constraint, NonlinearConstraint):
                constraint.fun = change(constraint.fun)
    return {"fun": change(fun), "constraints": constraints}


@cache
def _built_in_functions() -> dict[tuple[str, int], Any]:
    """By a problem's public name, and 0 for its objective or 1 for its constraints."""
    module = import_module("edaopt.problems")
    functions: dict[tuple[str, int], Any] = {}
    for name in module.__all__:
        item = getattr(module, name)
        problem = item() if callable(item) and item is not Problem else item
        if isinstance(problem, Problem):
            parts = [problem.fun, *(constraint.fun for constraint in problem.constraints)]
            functions |= {(name, i): part for i, part in enumerate(parts)}
    return functions


def _describe(function: Any) -> Any:
    """Our own function as its problem and its shift and rotation; a user's as it is."""
    if isinstance(function, partial) and function.args:
        for source, known in _built_in_functions().items():
            if function.func is known.func and function.args[0] is known.args[0]:
                return {"source": source, "placement": function.args[1:]}
    return function


def _rebuild(described: Any) -> Any:
    if not isinstance(described, dict):
        return described
    known = _built_in_functions()[described["source"]]
    return partial(known.func, known.args[0], *described["placement"])
