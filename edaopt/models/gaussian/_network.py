"""The linear Gaussian network: each variable is linear in its parents, plus normal noise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edaopt.models._dag import arcs_of, topological_order
from edaopt.models.gaussian._normal import (
    NEGLIGIBLE,
    Gaussian,
    density_scales,
    moments,
    reciprocal,
    standardize,
)
from edaopt.space._space import Array

_BATCH_CELLS = 2**21
_EM_ROUNDS = 200
_EM_TOLERANCE = 1e-6
_EM_RIDGE = 1e-9


def _standard_slopes(parents: Sequence[tuple[int, ...]], correlation: Array) -> Array:
    """Each standardized variable's regression on its parents, indexed by [parent, child]."""
    ridged = correlation + NEGLIGIBLE * np.eye(len(correlation))  # for collinear parents
    slopes = np.zeros_like(ridged)
    for size in {*map(len, parents)} - {0}:
        batch = [child for child, family in enumerate(parents) if len(family) == size]
        families = np.array([parents[child] for child in batch])[:, :, None]
        arcs = families, np.array(batch)[:, None, None]
        slopes[arcs] = np.linalg.solve(ridged[families, families.mT], ridged[arcs])
    return slopes


@dataclass(frozen=True, eq=False)
class LinearGaussianNetwork:
    """x = mean + (x - mean) @ coefficients + noise.

    Attributes
    ----------
    parents : sequence of tuple of int
    mean : array (d,)
        The joint mean.
    coefficients : array (d, d)
        Indexed by [parent, child], and 0 where there is no arc.
    variances : array (d,)
        Of each variable's noise; 0 for one that its parents determine.
    """

    parents: Sequence[tuple[int, ...]]
    mean: Array
    coefficients: Array
    variances: Array

    @classmethod
    def from_moments(
        cls, parents: Sequence[tuple[int, ...]], mean: Array, covariance: Array
    ) -> LinearGaussianNetwork:
        deviations, correlation = standardize(covariance)
        slopes = _standard_slopes(parents, correlation)
        residuals = np.eye(len(mean)) - slopes
        left = (residuals * (correlation @ residuals)).sum(axis=0)
        coefficients = slopes * reciprocal(deviations)[:, None] * deviations
        return cls(parents, mean, coefficients, left * (left > NEGLIGIBLE) * deviations**2)

    @property
    def arcs(self) -> list[tuple[int, int]]:
        return arcs_of(self.parents)

    @property
    def intercepts(self) -> Array:
        return self.mean - self.mean @ self.coefficients

    @cached_property
    def factor(self) -> Array:
        """The matrix that turns rows of standard normal noise into offsets from the mean."""
        factor = np.diag(np.sqrt(self.variances))
        for child in topological_order(self.parents):
            if self.parents[child]:
                factor[:, child] += factor @ self.coefficients[:, child]
        return factor

    @cached_property
    def joint(self) -> Gaussian:
        return Gaussian(self.mean, self.factor.T @ self.factor)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Ancestral samples."""
        return self.mean + rng.standard_normal((n, len(self.mean))) @ self.factor

    @cached_property
    def _scales(self) -> Array:
        return density_scales(self.mean, np.sqrt(self.joint.covariance.diagonal()))

    @cached_property
    def positive_variances(self) -> Array:
        """Those that the density uses, in which noise of size 0 counts as negligible."""
        return np.maximum(self.variances, NEGLIGIBLE * self._scales**2)

    def log_density(self, points: Array) -> Array:
        offsets, variances = points - self.mean, self.positive_variances
        noise = offsets - offsets @ self.coefficients
        return -0.5 * (noise**2 / variances + np.log(2 * np.pi * variances)).sum(axis=-1)

    def marginal_log_density(self, points: Array) -> Array:
        """Each row's log-density, with its NaN cells integrated out."""
        gaps = np.isnan(points)
        if not gaps.any():
            return self.log_density(points)
        scales = self._scales
        root = (np.eye(len(scales)) - self.coefficients) * scales[:, None]
        root /= np.sqrt(self.positive_variances)
        offsets, volumes = np.where(gaps, 0.0, (points - self.mean) / scales), gaps @ np.log(scales)
        for rows, _, covariances in _fill(offsets, gaps, root @ root.T):
            volumes[rows] += np.linalg.slogdet(2 * np.pi * covariances)[1] / 2
        filled = np.where(gaps, self.mean + offsets * scales, points)
        return np.where(gaps.all(axis=1), 0.0, self.log_density(filled) + volumes)


def moments_with_gaps(points: Array, weights: Array) -> tuple[Array, Array]:
    """The maximum-likelihood mean and covariance. Every column needs a value that is not NaN."""
    gaps = np.isnan(points)
    if not gaps.any():
        return moments(points, weights)
    known = [moments(points[~g, j, None], weights[~g]) for j, g in enumerate(gaps.T)]
    centre = np.array([mean.item() for mean, _ in known])
    scales = np.sqrt([variance.item() for _, variance in known])
    standard = np.where(gaps, 0.0, (points - centre) / np.where(scales > 0, scales, 1.0))
    d, shares = len(scales), weights / weights.sum()
    mean, covariance = np.zeros(d), np.eye(d)
    for _ in range(_EM_ROUNDS):
        offsets, unseen = np.where(gaps, 0.0, standard - mean), np.zeros(d * d)
        precision = np.linalg.inv(covariance + _EM_RIDGE * np.eye(d))
        for rows, missing, covariances in _fill(offsets, gaps, precision):
            cells = missing[:, :, None] * d + missing[:, None, :]
            unseen += np.bincount(
                cells.ravel(), (covariances * shares[rows, None, None]).ravel(), d * d
            )
        shift, spread = moments(offsets, weights)
        previous, mean, covariance = covariance, mean + shift, spread + unseen.reshape(d, d)
        if max(np.abs(covariance - previous).max(), np.abs(shift).max()) < _EM_TOLERANCE:
            break
    return centre + mean * scales, covariance * np.outer(scales, scales)


def _fill(offsets: Array, gaps: Array, precision: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Replace the zeros at the gaps by conditional means, in batches with equally many gaps.

    Yields the rows, their missing columns and the covariances of those.
    """
    counts = gaps.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, 1 + len(alike) * count * len(precision) // _BATCH_CELLS):
            missing = gaps[rows].nonzero()[1].reshape(len(rows), count)
            covariances = np.linalg.inv(precision[missing[:, :, None], missing[:, None, :]])
            pulls = np.take_along_axis(offsets[rows] @ precision, missing, axis=1)
            offsets[rows[:, None], missing] = -(covariances @ pulls[:, :, None])[:, :, 0]
            yield rows, missing, covariances
