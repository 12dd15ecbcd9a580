"""F1-F16 of Liu, Wang, Huang and Jiang, "CaR: A Cutting and Repulsion-Based Evolutionary
Framework for Mixed-Integer Programming Problems". F6-F16 are discretized CEC2006 problems.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from edaopt.problems._problem import Problem
from edaopt.space._space import Array
from edaopt.space._variables import Integer, Real, Variable

# Each formula returns the objective, then the constraints.
Formula = Callable[[Array], Sequence[Any]]


def _f1(x: Array) -> Sequence[Any]:
    x1, x2 = x
    return (x1 - 1) ** 2 + (x2 - 3) ** 2, (x1 + 1) ** 2 + (x2 + 1) ** 2 - 1


def _f2(x: Array) -> Sequence[Any]:
    x1, x2, x3 = x
    return x1**2 + (x2 - 1) ** 2 + (x3 - 2) ** 2, x1**2 + x2**2 + 0.5 * x3**2 - 1.5


def _f3(x: Array) -> Sequence[Any]:
    x1, x2 = x
    return -x1 - x2, -x1 + x2 - 2.005, x1 - x2 + 0.5, 0.505 * x1 + x2 - 3.505


def _f4(x: Array) -> Sequence[Any]:
    x1, x2 = x
    return -x1 - x2, x2 - 3.4, x1 - x2


def _f5(x: Array) -> Sequence[Any]:
    x1, x2 = x
    return (x1 - 0.5) ** 2 + (x2 - 1) ** 2, x2 - x1**2


def _f6(x: Array) -> Sequence[Any]:
    x1, x2 = x
    return (
        (x1 - 10) ** 3 + (x2 - 20) ** 3,
        100 - (x1 - 5) ** 2 - (x2 - 4.86) ** 2,
        (x1 - 8) ** 2 + (x2 - 5.48) ** 2 - 60,
    )


def _g13(x: Array) -> Sequence[Any]:
    x1, x2, x3, x4, x5 = x
    return np.exp(x.prod(axis=0)), (x**2).sum(axis=0) - 10, x2 * x3 - 5 * x4 * x5, x1**3 + x2**3 + 1


def _g10(x: Array) -> Sequence[Any]:
    x1, x2, x3, x4, x5, x6, x7, x8 = x
    return (
        x1 + x2 + x3,
        0.0025 * (x4 + x6) - 1,
        0.0025 * (x5 + x7 - x4) - 1,
        0.01 * (x8 - x5) - 1,
        -x1 * x6 + 833.33252 * x4 + 100 * x1 - 83333.333,
        -x2 * x7 + 1250 * x5 + x2 * x4 - 1250 * x4,
        -x3 * x8 + 1250000 + x3 * x5 - 2500 * x5,
    )


_A = np.array(
    [
        [-16, 2, 0, 1, 0],
        [0, -2, 0, 0.4, 2],
        [-3.5, 0, 2, 0, 0],
        [0, -2, 0, -4, -1],
        [0, -9, -2, 1, -2.8],
        [2, 0, -4, 0, 0],
        [-1, -1, -1, -1, -1],
        [-1, -2, -3, -2, -1],
        [1, 2, 3, 4, 5],
        [1, 1, 1, 1, 1],
    ]
)
_B = np.array([-40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1])
_C = np.array(
    [
        [30.0, -20, -10, 32, -10],
        [-20, 39, -6, -31, 32],
        [-10, -6, 10, -6, -10],
        [32, -31, -6, 39, -20],
        [-10, 32, -10, -20, 30],
    ]
)
_D = np.array([4.0, 8, 10, 6, 2])
_E = np.array([-15.0, -27, -36, -18, -12])


def _g19(x: Array) -> Sequence[Any]:
    u, v = x[:10].T, x[10:].T
    coupled = v @ _C
    objective = (coupled * v).sum(axis=-1) + 2 * (v * v * v) @ _D - u @ _B
    return objective, *(-2 * coupled - 3 * _D * v**2 - _E + u @ _A).T


def _g17(x: Array) -> Sequence[Any]:
    x1, x2, x3, x4, x5, x6 = x
    k, a, b, c = 131.078, 1.48477, 1.47588, 0.90798
    cross, square3, square4 = x3 * x4 / k, c * x3**2 / k, c * x4**2 / k
    return (
        (30 + (x1 >= 300)) * x1 + (28 + (x2 >= 100) + (x2 >= 200)) * x2,
        300 - x1 - cross * np.cos(a - x6) + square3 * np.cos(b),
        -x2 - cross * np.cos(a + x6) + square4 * np.cos(b),
        -x5 - cross * np.sin(a + x6) + square4 * np.sin(b),
        200 - cross * np.sin(a - x6) + square3 * np.sin(b),
    )


def _g07(x: Array) -> Sequence[Any]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10 = x
    objective = x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + (x3 - 10) ** 2 + 4 * (x4 - 5) ** 2
    objective = objective + (x5 - 3) ** 2 + 2 * (x6 - 1) ** 2 + 5 * x7**2 + 7 * (x8 - 11) ** 2
    return (
        objective + 2 * (x9 - 10) ** 2 + (x10 - 7) ** 2 + 45,
        4 * x1 + 5 * x2 - 3 * x7 + 9 * x8 - 105,
        10 * x1 - 8 * x2 - 17 * x7 + 2 * x8,
        -8 * x1 + 2 * x2 + 5 * x9 - 2 * x10 - 12,
        3 * (x1 - 2) ** 2 + 4 * (x2 - 3) ** 2 + 2 * x3**2 - 7 * x4 - 120,
        5 * x1**2 + 8 * x2 + (x3 - 6) ** 2 - 2 * x4 - 40,
        x1**2 + 2 * (x2 - 2) ** 2 - 2 * x1 * x2 + 14 * x5 - 6 * x6,
        0.5 * (x1 - 8) ** 2 + 2 * (x2 - 4) ** 2 + 3 * x5**2 - x6 - 30,
        -3 * x1 + 6 * x2 + 12 * (x9 - 8) ** 2 - 7 * x10,
    )


def _objective(formula: Formula, x: Any) -> Any:
    return formula(np.asarray(x, dtype=float))[0]


def _constraints(formula: Formula, x: Any) -> Array:
    return np.array(formula(np.asarray(x, dtype=float))[1:])


def _problem(
    name: str,
    formula: Formula,
    bounds: Sequence[Variable],
    optimum: float,
    solution: Sequence[float],
    *,
    equalities: bool = False,
) -> Problem:
    lower = 0.0 if equalities else -np.inf
    return Problem(
        name=name,
        fun=partial(_objective, formula),
        bounds=tuple(bounds),
        constraints=(NonlinearConstraint(partial(_constraints, formula), lower, 0.0),),
        optimum=float(optimum),
        solution=tuple(map(float, solution)),
    )


def _box(n: int, low: int, high: int, integers: Sequence[int]) -> list[Variable]:
    """``n`` equal ranges; ``integers`` counts from 1, as the formulas do."""
    return [Integer(low, high) if i in integers else Real(low, high) for i in range(1, n + 1)]


def _g10_bounds(step: int) -> list[Variable]:
    free, stepped = Real(10, 1000), Integer(step, 1000, step)
    first: list[Variable] = [Real(100, 10000), Integer(1000, 10000, step), Real(1000, 10000)]
    return [*first, free, stepped, free, stepped, free]


def _g17_bounds(step: int, x3: Integer) -> list[Variable]:
    last = [Real(340, 420), Real(-1000, 1000), Real(0, 0.5236)]
    return [Integer(0, 400, step), Real(0, 1000), x3, *last]


# fmt: off
F1 = _problem("F1", _f1, _box(2, -3, 1, [2]), 13, [-1, 0])
F2 = _problem("F2", _f2, _box(3, -10, 10, [2, 3]), 1, [0, 1, 1])
F3 = _problem("F3", _f3, _box(2, -2, 10, [2]), -4, [1, 3])
F4 = _problem("F4", _f4, _box(2, -1, 100, [2]), -6, [3, 3])
F5 = _problem("F5", _f5, [Real(-1, 2.1), Integer(-1, 2)], 0.249950, [1, 1], equalities=True)
F6 = _problem("F6", _f6, _box(2, -1, 100, [2]), -6783.581762, [14.2249878, 1])
F7 = _problem(
    "F7", _g13, [Real(-2.3, 2.3), Integer(-2, 2), Real(-3.2, 3.2), Integer(-3, 3), Real(-3.2, 3.2)],
    0.211439, [-1.2599210, 1, 2.4831352, 1, 0.4966270], equalities=True,
)
F8 = _problem(
    "F8", _g10, _g10_bounds(20), 7055.554338, [555.5543383, 1500, 5000, 180, 300, 220, 280, 400],
)
F9 = _problem(
    "F9", _g10, _g10_bounds(50), 7083.331710, [833.33171, 1250, 5000, 200, 300, 200, 300, 400],
)
F10 = _problem(
    "F10", _g10, _g10_bounds(100), 7133.331710, [833.33171, 1300, 5000, 200, 300, 200, 300, 400],
)
F11 = _problem(
    "F11", _g19, _box(15, 0, 10, [3, 5, 12]), 33.506627,
    [0, 0, 4, 0, 4, 10, 0, 0, 0, 0, 0.2887980, 0, 0.4395130, 0.3193549, 0.4488595],
)
F12 = _problem(
    "F12", _g19, _box(15, 0, 10, [3, 5, 10, 12, 15]), 41.739901,
    [0, 0, 2, 0, 4, 10, 0, 0, 2.9675012, 0, 0.3996391, 0, 0.8215177, 0.6484840, 1],
)
F13 = _problem(
    "F13", _g17, _g17_bounds(20, Integer(340, 420, 20)), 8884.087210,
    [220, 81.5747460, 380, 416.8515321, -9.7737862, 0.05912771], equalities=True,
)
F14 = _problem(
    "F14", _g17, _g17_bounds(50, Integer(350, 400, 50)), 8947.573585,
    [250, 51.6992597, 350, 394.3012274, 20.4760849, 0.03816728], equalities=True,
)
F15 = _problem(
    "F15", _g07, _box(10, -10, 10, [2, 3, 9]), 28.351351,
    [2.4579979, 2, 8, 5.1043844, 0.8928193, 1.4515387, 1.6811752, 10, 9, 8.6680083],
)
F16 = _problem(
    "F16", _g07, _box(10, -10, 10, [2, 3, 5, 8, 9]), 28.487918,
    [2.4578758, 2, 8, 5.1028840, 1, 1.7016084, 1.6811034, 10, 9, 8.6684967],
)
# fmt: on

MIXED_INTEGER = (F1, F2, F3, F4, F5, F6, F7, F8, F9, F10, F11, F12, F13, F14, F15, F16)
