"""The linear Gaussian network: each variable is linear in its parents, plus normal noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from edaopt.models.gaussian._normal import (
    NEGLIGIBLE,
    Gaussian,
    density_scales,
    moments,
    reciprocal,
    standardize,
)
from edaopt.space._space import Array

_BATCHED_PARENTS = 12


def _standard_slopes(parents: Sequence[tuple[int, ...]], correlation: Array) -> Array:
    """Each standardized variable's regression on its parents, indexed by [parent, child]."""
    d = len(correlation)
    # Small families are solved together, filled up to one size with unrelated variables.
    fillers = tuple(range(d, d + _BATCHED_PARENTS))
    padded = np.eye(d + _BATCHED_PARENTS) * NEGLIGIBLE  # a ridge, for collinear parents
    padded[:d, :d] += correlation
    batches: dict[int, list[int]] = {}
    for child, family in enumerate(parents):
        if family:
            batches.setdefault(max(len(family), _BATCHED_PARENTS), []).append(child)
    slopes = np.zeros((len(padded), d))
    for batch in batches.values():
        size = max(len(parents[child]) for child in batch)
        families = np.array([(*parents[child], *fillers)[:size] for child in batch])[:, :, None]
        children = np.array(batch)[:, None, None]
        among = padded[families, families.mT]
        slopes[families, children] = np.linalg.solve(among, padded[families, children])
    return slopes[:d]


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
    def fit(
        cls, parents: Sequence[tuple[int, ...]], points: Array, weights: Array | None = None
    ) -> LinearGaussianNetwork:
        """The maximum-likelihood parameters for these arcs."""
        return cls.from_moments(parents, *moments(points, weights))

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
        return sorted((p, child) for child, family in enumerate(self.parents) for p in family)

    @property
    def intercepts(self) -> Array:
        return self.mean - self.mean @ self.coefficients

    @cached_property
    def order(self) -> list[int]:
        """The nodes, parents first."""
        return list(TopologicalSorter(dict(enumerate(self.parents))).static_order())

    @cached_property
    def factor(self) -> Array:
        """The matrix that turns rows of standard normal noise into offsets from the mean."""
        factor = np.diag(np.sqrt(self.variances))
        for child in self.order:
            if self.parents[child]:
                factor[:, child] += factor @ self.coefficients[:, child]
        return factor

    @cached_property
    def joint(self) -> Gaussian:
        return Gaussian(self.mean, self.factor.T @ self.factor)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Ancestral samples."""
        return self.mean + rng.standard_normal((n, len(self.mean))) @ self.factor

    def node_log_densities(self, points: Array) -> Array:
        """Each variable's log-density given its parents. Noise of size 0 counts as negligible."""
        scales = density_scales(self.mean, np.sqrt(self.joint.covariance.diagonal()))
        variances = np.maximum(self.variances, NEGLIGIBLE * scales**2)
        offsets = points - self.mean
        noise = offsets - offsets @ self.coefficients
        return -0.5 * (noise**2 / variances + np.log(2 * np.pi * variances))

    def log_density(self, points: Array) -> Array:
        return self.node_log_densities(points).sum(axis=-1)

    def condition(self, observed: Sequence[int] | Array, values: Array) -> Gaussian:
        """The exact distribution of all d variables given some; those become constants."""
        return self.joint.condition(observed, values)
