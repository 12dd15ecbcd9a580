"""The multivariate normal distribution, singular ones included.

Every factorization works on correlations, so that the variables' scales play no part.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import pinvh

from edaopt.space._space import Array

# A smaller share of a variable's variance is taken for rounding error.
NEGLIGIBLE = 1e-13


def moments(
    points: Array, weights: Array | None = None, about: Array | None = None
) -> tuple[Array, Array]:
    """The maximum-likelihood mean and covariance, or the second moments ``about`` a point."""
    shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    # Offsets from one of the points give a constant column a variance of exactly 0.
    origin = points[shares.argmax()]
    mean = origin + shares @ (points - origin)
    scaled = (points - (mean if about is None else about)) * np.sqrt(shares)[:, None]
    return mean, scaled.T @ scaled


def standardize(covariance: Array) -> tuple[Array, Array]:
    """Standard deviations and correlations. A constant variable is correlated with no other."""
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    inverse = reciprocal(deviations)
    correlation = covariance * inverse * inverse[:, None]
    np.fill_diagonal(correlation, 1.0)
    return deviations, correlation


def reciprocal(values: Array) -> Array:
    """1 / x where x is positive, and 0 elsewhere."""
    return 1 / np.where(values > 0, values, np.inf)


def density_scales(mean: Array, deviations: Array) -> Array:
    """Each variable's standard deviation; for a constant one its size, or 1 if that is 0."""
    return np.where(deviations > 0, deviations, np.where(mean != 0, np.abs(mean), 1.0))


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal distribution with a full covariance matrix.

    Samples of a singular one stay in its subspace. Its density gives each flat direction a
    negligible width, so it is finite everywhere and falls steeply off the subspace.
    """

    mean: Array
    covariance: Array

    @classmethod
    def fit(cls, points: Array, weights: Array | None = None) -> Gaussian:
        return cls(*moments(points, weights))

    @cached_property
    def _decomposition(self) -> tuple[Array, Array, Array]:
        deviations, correlation = standardize(self.covariance)
        np.fill_diagonal(correlation, deviations > 0)
        spectrum, axes = np.linalg.eigh(correlation)
        return deviations, np.where(spectrum > NEGLIGIBLE, spectrum, 0.0), axes

    @cached_property
    def factor(self) -> Array:
        """The matrix that turns rows of standard normal noise into offsets from the mean."""
        deviations, spectrum, axes = self._decomposition
        # The symmetric root does not depend on the signs that LAPACK gives the axes.
        return (axes * np.sqrt(spectrum)) @ axes.T * deviations

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.mean + rng.standard_normal((n, len(self.mean))) @ self.factor

    def whiten(self, offsets: Array) -> Array:
        """The noise that `factor` turns into these offsets from the mean."""
        deviations, spectrum, axes = self._decomposition
        return (offsets * reciprocal(deviations) @ axes * reciprocal(np.sqrt(spectrum))) @ axes.T

    def log_density(self, points: Array) -> Array:
        deviations, spectrum, axes = self._decomposition
        scales, spectrum = density_scales(self.mean, deviations), np.maximum(spectrum, NEGLIGIBLE)
        distances = (((points - self.mean) / scales @ axes) ** 2 / spectrum).sum(axis=-1)
        return -0.5 * (distances + np.log(2 * np.pi * spectrum).sum()) - np.log(scales).sum()

    def marginal(self, kept: Sequence[int] | Array) -> Gaussian:
        columns = np.asarray(kept, dtype=np.intp)
        return Gaussian(self.mean[columns], self.covariance[np.ix_(columns, columns)])

    def regression(self, observed: Sequence[int] | Array) -> tuple[Array, Array]:
        """Slopes (k, d) of all variables on the observed ones, and the covariance (d, d) left.

        Rows of values have the conditional means ``mean + (values - mean[observed]) @ slopes``.
        """
        given = np.asarray(observed, dtype=np.intp)
        deviations, correlation = standardize(self.covariance)
        among = correlation[np.ix_(given, given)]
        slopes = pinvh(among, atol=NEGLIGIBLE * len(among), rtol=0) @ correlation[given]
        left = correlation - correlation[:, given] @ slopes
        free = left.diagonal() > NEGLIGIBLE
        free[given] = False
        scales = deviations * free
        slopes *= reciprocal(deviations[given])[:, None] * deviations
        slopes[:, given] = np.eye(len(given))
        return slopes, (left + left.T) / 2 * scales * scales[:, None]

    def condition(self, observed: Sequence[int] | Array, values: Array) -> Gaussian:
        """The distribution of all d variables given some; those become constants."""
        given = np.asarray(observed, dtype=np.intp)
        slopes, covariance = self.regression(given)
        mean = self.mean + (values - self.mean[given]) @ slopes
        mean[given] = values
        return Gaussian(mean, covariance)


class PathRule:
    """Lengthens the steps while the mean's recent moves line up, and shortens them otherwise.

    The *path* is a fading sum of the moves in standard deviations. Under random selection it is
    a standard normal vector, so its length tells progress from chance.

    Parameters
    ----------
    d : int
        The number of variables.
    n_effective : float
        How many equal parents the weighted ones are worth.
    """

    def __init__(self, d: int, n_effective: float) -> None:
        self.rate = rate = (n_effective + 2) / (d + n_effective + 5)
        self._gain = math.sqrt(rate * (2 - rate) * n_effective)
        self._damping = 1 + rate + 2 * max(math.sqrt((n_effective - 1) / (d + 1)) - 1, 0)
        self._chance_length = 1 - 1 / (4 * d) + 1 / (21 * d * d)  # per square root of d

    def extend(self, path: Array, move: Array) -> Array:
        return (1 - self.rate) * path + self._gain * move

    def length(self, path: Array) -> float:
        """The path's length, where 1 is what chance gives."""
        return math.sqrt(path @ path / len(path)) / self._chance_length

    def growth(self, path: Array) -> float:
        """The factor for the step size, at most e."""
        return math.exp(min(self.rate / self._damping * (self.length(path) - 1), 1))
