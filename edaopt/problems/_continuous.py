"""Unconstrained functions of any number of real variables. Indices count from 1.

The convex nine and their range are those of Segovia Dominguez et al., "Global Optimization with
the Gaussian Polytree EDA".
"""

from __future__ import annotations

from typing import Any

import numpy as np

from edaopt.problems._placement import factory
from edaopt.space._space import Array

_CONVEX_RANGE = (-10, 5)
_CONDITION = 1e6  # of the ellipsoid, the cigar, the tablet and the two axes


def _squares(z: Array) -> Any:
    return (z * z).sum(axis=-1)


def _ramp(z: Array) -> Array:
    return np.arange(z.shape[-1]) / max(z.shape[-1] - 1, 1)


def _sphere(z: Array) -> Any:
    """The sum of x_i^2."""
    return _squares(z)


def _ellipsoid(z: Array) -> Any:
    """The sum of 10^(6 (i - 1) / (N - 1)) x_i^2, whose condition number is 10^6."""
    return (z * z) @ _CONDITION ** _ramp(z)


def _cigar(z: Array) -> Any:
    """x_1^2, plus 10^6 times the other squares."""
    return z[..., 0] ** 2 + _CONDITION * _squares(z[..., 1:])


def _tablet(z: Array) -> Any:
    """10^6 x_1^2, plus the other squares."""
    return _CONDITION * z[..., 0] ** 2 + _squares(z[..., 1:])


def _cigar_tablet(z: Array) -> Any:
    """x_1^2 + 10^8 x_N^2, plus 10^4 times the other squares."""
    return z[..., 0] ** 2 + 1e4 * _squares(z[..., 1:-1]) + 1e8 * z[..., -1] ** 2


def _two_axes(z: Array) -> Any:
    """10^6 times the first N // 2 squares, plus the other squares."""
    half = z.shape[-1] // 2
    return _CONDITION * _squares(z[..., :half]) + _squares(z[..., half:])


def _different_powers(z: Array) -> Any:
    """The sum of |x_i|^(2 + 10 (i - 1) / (N - 1))."""
    return (np.abs(z) ** (2 + 10 * _ramp(z))).sum(axis=-1)


def _parabolic_ridge(z: Array) -> Any:
    """-x_1, plus 100 times the other squares.

    The solution has x_1 at its upper bound. Past that point the slope is mirrored, so that the
    shifted and rotated forms have the same optimum.
    """
    return np.abs(z[..., 0]) + 100 * _squares(z[..., 1:])


def _sharp_ridge(z: Array) -> Any:
    """-x_1, plus 100 times the root of the other squares.

    The solution has x_1 at its upper bound. Past that point the slope is mirrored, so that the
    shifted and rotated forms have the same optimum.
    """
    return np.abs(z[..., 0]) + 100 * np.sqrt(_squares(z[..., 1:]))


def _weighted_sphere(z: Array) -> Any:
    """The sum of i x_i^2, which papers on surrogate models call the ellipsoid."""
    return (z * z) @ np.arange(1.0, z.shape[-1] + 1)


def _rosenbrock(z: Array) -> Any:
    """The sum of 100 (x_(i+1) - x_i^2)^2 + (1 - x_i)^2, a curved valley that ends at 1."""
    head = z[..., :-1]
    return 100 * _squares(z[..., 1:] - head * (head + 2)) + _squares(head)


def _griewank(z: Array) -> Any:
    """1, plus the sum of x_i^2 / 4000, minus the product of cos(x_i / sqrt(i))."""
    waves = np.cos(z / np.sqrt(np.arange(1, z.shape[-1] + 1))).prod(axis=-1)
    return 1 - waves + _squares(z) / 4000


def _ackley(z: Array) -> Any:
    """20 + e - 20 exp(-0.2 sqrt(mean of x_i^2)) - exp(mean of cos(2 pi x_i))."""
    radius, waves = np.sqrt(_squares(z) / z.shape[-1]), np.cos(2 * np.pi * z).mean(axis=-1)
    return -20 * np.expm1(-0.2 * radius) - np.e * np.expm1(waves - 1)


def _rastrigin(z: Array) -> Any:
    """The sum of x_i^2 + 10 - 10 cos(2 pi x_i)."""
    return _squares(z) + 20 * _squares(np.sin(np.pi * z))


sphere = factory(_sphere, _CONVEX_RANGE)
ellipsoid = factory(_ellipsoid, _CONVEX_RANGE)
cigar = factory(_cigar, _CONVEX_RANGE)
tablet = factory(_tablet, _CONVEX_RANGE)
cigar_tablet = factory(_cigar_tablet, _CONVEX_RANGE, min_dim=2)
two_axes = factory(_two_axes, _CONVEX_RANGE)
different_powers = factory(_different_powers, _CONVEX_RANGE)
parabolic_ridge = factory(_parabolic_ridge, _CONVEX_RANGE, ridge=True)
sharp_ridge = factory(_sharp_ridge, _CONVEX_RANGE, ridge=True)
weighted_sphere = factory(_weighted_sphere, (-5.12, 5.12))
rosenbrock = factory(_rosenbrock, (-2.048, 2.048), home=1.0, min_dim=2)
griewank = factory(_griewank, (-600, 600))
ackley = factory(_ackley, (-32.768, 32.768))
rastrigin = factory(_rastrigin, (-5.12, 5.12))

CONVEX = (
    sphere,
    ellipsoid,
    cigar,
    tablet,
    cigar_tablet,
    two_axes,
    different_powers,
    parabolic_ridge,
    sharp_ridge,
)
