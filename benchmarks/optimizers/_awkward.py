"""Problems that break a gradient method: noisy, kinked, failing, discrete or categorical.

Every optimum is planted away from the centre, or found by dynamic programming or enumeration.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from edaopt import Categorical, Integer, Real
from edaopt.problems import F13, F15, Problem


def _problem(name, fun, bounds, constraints=(), optimum=0.0):
    return Problem(
        name=name,
        fun=fun,
        bounds=tuple(bounds),
        constraints=tuple(constraints),
        optimum=float(optimum),
        solution=(),
    )


def _turned(name, formula, dim=10):
    """A function that is lowest at 0, shifted and rotated."""
    rng = np.random.default_rng(dim)
    centre, axes = rng.uniform(-3, 3, (dim, 1)), np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    return _problem(name, lambda x: formula(axes @ (x - centre)), [Real(-5, 5)] * dim)


def _sphere(z):
    return (z**2).sum(axis=0)


def _ellipsoid(z):
    return np.logspace(0, 3, len(z)) @ z**2


def _rosenbrock(z):
    return (100 * (z[1:] + 1 - (z[:-1] + 1) ** 2) ** 2 + z[:-1] ** 2).sum(axis=0)


def _kinked_on_plane():
    """With a fixed sum, the cheapest variable alone leaves its kink."""
    centre, weights = np.linspace(-2, 3, 8), np.arange(1.0, 9)
    plane = LinearConstraint(np.ones(8), centre.sum() + 2, centre.sum() + 2)
    return _problem(
        "Kinked, with an equality",
        lambda x: weights @ np.abs(x - centre[:, None]),
        [Real(-5, 5)] * 8,
        [plane],
        2 - 1e-4,
    )


def _knapsack():
    rng = np.random.default_rng(0)
    weights = rng.integers(10, 100, 50)
    values, capacity = weights + rng.integers(0, 30, 50), weights.sum() // 2
    best = np.zeros(capacity + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    limit = LinearConstraint(weights, -np.inf, capacity)
    return _problem(
        "Knapsack, 50 items", lambda x: -values @ x, [Integer(0, 1)] * 50, [limit], -best[-1]
    )


def _chain(name, variable, n_levels, length):
    """A random cost for each pair of neighbouring variables."""
    costs = np.random.default_rng(1).random((length - 1, n_levels, n_levels))
    best = np.zeros(n_levels)
    for link in costs:
        best = (best[:, None] + link).min(axis=0)

    def fun(x):
        x = x.astype(int)
        return costs[np.arange(length - 1)[:, None], x[:-1], x[1:]].sum(axis=0)

    return _problem(name, fun, [variable] * length, optimum=best.min())


def _integer_ellipsoid():
    rng = np.random.default_rng(2)
    centre, axes = rng.integers(-30, 30, (15, 1)), np.linalg.qr(rng.normal(size=(15, 15)))[0]
    return _problem(
        "Rotated ellipsoid, 15 integers",
        lambda x: _ellipsoid(axes @ (x - centre)),
        [Integer(-50, 50)] * 15,
    )


def _shifting_categories():
    """Each category has its own cost, and moves the best value of a real variable."""
    rng = np.random.default_rng(3)
    costs, centres, rows = rng.random((5, 6)), rng.uniform(-3, 3, (5, 6)), np.arange(5)[:, None]

    def fun(x):
        chosen = rows, x[:5].astype(int)
        return (costs[chosen] + (x[5:] - centres[chosen]) ** 2).sum(axis=0)

    bounds = [Categorical(range(6))] * 5 + [Real(-5, 5)] * 5
    return _problem("Categories that move the optimum", fun, bounds, (), costs.min(axis=1).sum())


def _materials():
    """Four bars in series: the cheapest materials and areas that keep the stretch within 1."""
    rng = np.random.default_rng(4)
    prices, give = rng.uniform(1, 5, (2, 4, 5))
    rows = np.arange(4)[:, None]
    choices = np.array(list(itertools.product(range(5), repeat=4))).T
    optimum = (np.sqrt(prices * give)[rows, choices].sum(axis=0) ** 2).min()
    stretch = NonlinearConstraint(
        lambda x: (give[rows, x[:4].astype(int)] / x[4:]).sum(axis=0), -np.inf, 1
    )
    return _problem(
        "Materials under a constraint",
        lambda x: (prices[rows, x[:4].astype(int)] * x[4:]).sum(axis=0),
        [Categorical(range(5))] * 4 + [Real(0.5, 50)] * 4,
        [stretch],
        optimum,
    )


def _worst_of_f15(x):
    return F15.constraints[0].fun(x).max(axis=0)


def _fails_at_random(z):
    return np.where(np.sin(1e12 * z.sum(axis=0)) > 0.8, np.nan, _rosenbrock(z))


def _fails_past_a_wall(z):
    return np.where(z[0] < 0, np.nan, _sphere(z) + z[0])


# Each problem, with the standard deviation of the noise to add to its objective.
AWKWARD = (
    (_turned("Noisy sphere", _sphere), 1.0),
    (_turned("Noisy ellipsoid", _ellipsoid), 0.01),
    (replace(F15, name="Noisy F15"), 0.1),
    (replace(F13, name="Noisy F13"), 1.0),
    (_turned("Rosenbrock to 4 decimals", lambda z: _rosenbrock(z).round(4), 6), 0),
    (replace(F15, name="F15 in single precision", fun=lambda x: np.float32(F15.fun(x))), 0),
    (_turned("Sum of absolute values", lambda z: np.arange(1, 11) @ np.abs(z)), 0),
    (_turned("Largest absolute value", lambda z: np.abs(z).max(axis=0)), 0),
    (_turned("Plateaus", lambda z: _ellipsoid(np.rint(2 * z))), 0),
    (_kinked_on_plane(), 0),
    (
        replace(
            F15,
            name="F15 with one kinked constraint",
            constraints=(NonlinearConstraint(_worst_of_f15, -np.inf, 0),),
        ),
        0,
    ),
    (_turned("NaN at a fifth of all points", _fails_at_random, 6), 0),
    (_turned("NaN just past the optimum", _fails_past_a_wall), 0),
    (
        replace(
            F15,
            name="F15, NaN where infeasible",
            fun=lambda x: np.where(_worst_of_f15(x) > 0, np.nan, F15.fun(x)),
        ),
        0,
    ),
    (_knapsack(), 0),
    (_chain("Chain of 40 bits", Integer(0, 1), 2, 40), 0),
    (_integer_ellipsoid(), 0),
    (_chain("Chain of 15 categories", Categorical(range(5)), 5, 15), 0),
    (_shifting_categories(), 0),
    (_materials(), 0),
)


def with_noise(problem, deviation, seed):
    rng = np.random.default_rng(seed)
    return replace(problem, fun=lambda x: problem.fun(x) + deviation * rng.normal(size=x.shape[1]))
