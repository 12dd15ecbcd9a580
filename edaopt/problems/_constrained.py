"""Four CEC2006 problems, as used by Coello Coello and Landa Becerra, "Adding Knowledge and
Efficient Data Structures to Evolutionary Programming". g08 and g12 are maximizations, negated.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from edaopt.problems._mixed_integer import _problem
from edaopt.problems._problem import Problem
from edaopt.space._space import Array
from edaopt.space._variables import Real


def _g01(x: Array) -> Sequence[Any]:
    x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11, x12, _ = x
    return (
        5 * (x[:4] - x[:4] ** 2).sum(axis=0) - x[4:].sum(axis=0),
        2 * x1 + 2 * x2 + x10 + x11 - 10,
        2 * x1 + 2 * x3 + x10 + x12 - 10,
        2 * x2 + 2 * x3 + x11 + x12 - 10,
        x10 - 8 * x1,
        x11 - 8 * x2,
        x12 - 8 * x3,
        x10 - 2 * x4 - x5,
        x11 - 2 * x6 - x7,
        x12 - 2 * x8 - x9,
    )


def _g04(x: Array) -> Sequence[Any]:
    x1, x2, x3, x4, x5 = x
    u = 85.334407 + 0.0056858 * x2 * x5 + 0.0006262 * x1 * x4 - 0.0022053 * x3 * x5
    v = 80.51249 + 0.0071317 * x2 * x5 + 0.0029955 * x1 * x2 + 0.0021813 * x3**2
    w = 9.300961 + 0.0047026 * x3 * x5 + 0.0012547 * x1 * x3 + 0.0019085 * x3 * x4
    objective = 5.3578547 * x3**2 + 0.8356891 * x1 * x5 + 37.293239 * x1 - 40792.141
    return objective, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w


def _g08(x: Array) -> Sequence[Any]:
    x1, x2 = x
    # Written with sinc, so that it has a value on the bounds, where the quotient is 0 / 0.
    share = np.where(x1 + x2 > 0, x2, 1.0) / np.where(x1 + x2 > 0, x1 + x2, 1.0)
    objective = -((2 * np.pi) ** 4) * np.sinc(2 * x1) ** 3 * np.sinc(2 * x2) * share
    return objective, x1**2 - x2 + 1, 1 - x1 + (x2 - 4) ** 2


def _g12(x: Array) -> Sequence[Any]:
    nearest_centre = np.rint(x).clip(1, 9)
    objective = ((x - 5) ** 2).sum(axis=0) / 100 - 1
    return objective, ((x - nearest_centre) ** 2).sum(axis=0) - 0.0625


def g01() -> Problem:
    """A concave quadratic in 13 variables, under nine linear constraints.

    Examples
    --------
    >>> from edaopt.problems import g01
    >>> g01().optimum
    -15.0
    """
    bounds = [Real(0, 1)] * 9 + [Real(0, 100)] * 3 + [Real(0, 1)]
    return _problem("g01", _g01, bounds, -15, [1] * 9 + [3, 3, 3, 1])


def g04() -> Problem:
    """Himmelblau's quadratic in five variables, under six quadratic constraints.

    Examples
    --------
    >>> from edaopt.problems import g04
    >>> round(g04().optimum, 3)
    -30665.539
    """
    bounds = [Real(78, 102), Real(33, 45), *[Real(27, 45)] * 3]
    return _problem("g04", _g04, bounds, -30665.538672, [78, 33, 29.99525603, 45, 36.77581291])


def g08() -> Problem:
    """A function of two variables with many peaks and a small feasible region.

    Examples
    --------
    >>> from edaopt.problems import g08
    >>> round(g08().optimum, 6)
    -0.095825
    """
    return _problem("g08", _g08, [Real(0, 10)] * 2, -0.0958250414, [1.2279714, 4.2453734])


def g12() -> Problem:
    """A sphere in three variables, feasible only inside 729 separate balls.

    Examples
    --------
    >>> from edaopt.problems import g12
    >>> g12().optimum
    -1.0
    """
    return _problem("g12", _g12, [Real(0, 10)] * 3, -1, [5, 5, 5])
