"""The linear Gaussian network: each variable is linear in its parents, plus normal noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from edaopt.models._gaussian import (
    NEGLIGIBLE,
    Gaussian,
    density_scales,
    moments,
    pseudo_inverse,
    reciprocal,
    standardize,
)
from edaopt.space._space import Array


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
        slopes = np.zeros_like(correlation)
        # Families of one size are solved together.
        for size in {len(family) for family in parents} - {0}:
            children = np.array([[j] for j, family in enumerate(parents) if len(family) == size])
            families = np.array([family for family in parents if len(family) == size])
            inverses = pseudo_inverse(correlation[families[:, :, None], families[:, None, :]])
            solved = inverses @ correlation[families, children][:, :, None]
            slopes[families, children] = solved[:, :, 0]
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
