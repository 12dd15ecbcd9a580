"""Monotone changes of scale that make values easier to model."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from edaopt.algorithms._untried import comparable
from edaopt.space._space import Array

# In units of the finite values' span, infinities lie this far beyond them.
_BEYOND = 0.1
# The logarithm bends no lower than this share of a high value: near-equal best values must not
# turn the warp into a spike.
_LOWEST_KNEE, _HIGH = 2e-3, 0.8
_LARGEST_LOG, _LARGEST_CONSTRAINT = 3.0, 10


class Warp:
    """Standardizes values, after compressing those above a quantile by a logarithm.

    Attributes
    ----------
    values : array
        The warped values. An infinity lands just beyond the finite ones.
    log_slope : float
        The mean log of the warp's slope, by which likelihoods under two warps compare.
    """

    def __init__(self, values: Array, quantile: float | None) -> None:
        self.quantile = quantile
        finite = values[np.isfinite(values)]
        # Halves, because the difference of two huge values can overflow.
        self._low = finite.min() / 2 if len(finite) else 0.0
        self._span = (finite.max() / 2 - self._low if len(finite) else 0.0) or 1.0
        warped = np.minimum(
            np.maximum((values / 2 - self._low) / self._span, -_BEYOND), 1 + _BEYOND
        )
        above = np.sort(warped[warped > warped.min()])
        self._shift, self.log_slope = None, 0.0
        if quantile is not None and len(above):
            knee, high = above[[int(quantile * len(above)), int(_HIGH * len(above))]] - warped.min()
            self._shift = max(knee, _LOWEST_KNEE * high) - warped.min()
            warped = np.log(warped + self._shift)
            self.log_slope = -float(warped.mean())
        self._mean, spread = warped.mean(), float(warped.std())
        self._spread = spread if spread > 1e-12 else 1.0
        self.values = (warped - self._mean) / self._spread
        self.log_slope -= np.log(self._spread)

    def invert(self, warped: Array) -> Array:
        scaled = warped * self._spread + self._mean
        if self._shift is not None:
            scaled = np.exp(np.minimum(scaled, _LARGEST_LOG)) - self._shift
        with np.errstate(over="ignore"):
            return 2 * (scaled * self._span + self._low)


def count_steps(points: Array, values: Array) -> int:
    """How many of the better half of the points share their value with their nearest neighbour.

    That shows a staircase or a plateau. Penalties do not count, nor ties between distant points.
    """
    good = np.argsort(values, kind="stable")[: len(values) // 2 + 1]
    if not (values[good[1:]] == values[good[:-1]]).any():
        return 0
    places = comparable(points)
    distances = cdist(places[good], places, "sqeuclidean")
    distances[np.arange(len(good)), good] = np.inf
    return int(np.count_nonzero(values[distances.argmin(axis=1)] == values[good]))


def warp_constraints(constraints: Array) -> Array:
    """Each column at a size near 1, with its signs kept and its outliers tamed."""
    sizes = np.sort(np.where(np.isfinite(constraints), np.abs(constraints), 0.0), axis=0)
    typical = sizes[int(_HIGH * len(sizes))]
    typical = np.where(typical > 0, typical, np.where(sizes[-1] > 0, sizes[-1], 1.0))
    with np.errstate(over="ignore"):
        scaled = np.clip(constraints / typical, -_LARGEST_CONSTRAINT, _LARGEST_CONSTRAINT)
    return np.where(np.isinf(constraints), np.sign(constraints), scaled)
