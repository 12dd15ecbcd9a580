"""Kriging with a Matern 5/2 correlation, a length per variable, noise and a trend.

The covariance is ``variance * (correlation + soft trend + noise * I)``. The *soft* trend is a
random linear and quadratic function whose sizes are fitted. The *hard* trend is a constant
(ordinary kriging) plus any chosen terms (blind kriging), with free coefficients. The variance
and those coefficients are solved for; the rest maximizes the restricted likelihood times a
log-normal prior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from edaopt.space._space import Array

N_SOFT_TRENDS = 3  # linear terms, squares, products of two variables
_LENGTH_BOUNDS, _TREND_BOUNDS = (math.log(5e-3), math.log(1e3)), (-12.0, 12.0)


class InputFrame:
    """Scales ordered columns to the span of some points, and spreads out categorical ones.

    Two points that differ in a label are 1 apart in that column. NaN is an absent variable:
    it is equally far from every label, and from both ends of an ordered column.

    Parameters
    ----------
    points : array (n, d)
    categorical : bool array (d,)
    least_spans : array (d,), optional
        No column is scaled by less than this.
    covariance : array (d, d), optional
        Turn the ordered columns onto the principal axes of this matrix.

    Attributes
    ----------
    owners : int array (n_features,)
        The column that each feature belongs to. The ordered columns come first.
    """

    def __init__(
        self,
        points: Array,
        categorical: Array,
        least_spans: Array | None = None,
        covariance: Array | None = None,
    ) -> None:
        self.dim = points.shape[1]
        self.ordered = ordered = np.flatnonzero(~categorical)
        absent = np.isnan(points[:, ordered])
        low = np.where(absent, np.inf, points[:, ordered]).min(axis=0)
        high = np.where(absent, -np.inf, points[:, ordered]).max(axis=0)
        low, high = np.where(low <= high, low, 0.0), np.where(low <= high, high, 1.0)
        least = np.zeros(len(ordered)) if least_spans is None else least_spans[ordered]
        spans = np.maximum(high - low, least)
        self.centre, self.spans = low / 2 + high / 2, np.where(spans > 0, spans, 1.0)
        self.rotation: Array | None = None
        if covariance is not None:
            scaled = covariance[np.ix_(ordered, ordered)] / np.outer(self.spans, self.spans)
            axes = np.linalg.eigh(scaled)[1]
            reach = np.ptp(self._scale(points) @ axes, axis=0)
            floor = np.linalg.norm(axes * (least / self.spans)[:, None], axis=0)
            self.rotation = axes / np.maximum(np.maximum(reach, floor), 1e-8)

        self._optional = ordered[absent.any(axis=0)]
        # Labels that the points lack share the last feature of their column.
        self._labels = {
            int(j): np.unique(points[~np.isnan(points[:, j]), j])
            for j in np.flatnonzero(categorical)
        }
        label_owners = [j for j, labels in self._labels.items() for _ in range(len(labels) + 1)]
        self.owners = np.concatenate([ordered, self._optional, label_owners]).astype(int)

    def _scale(self, points: Array) -> Array:
        scaled = (points[:, self.ordered] - self.centre) / self.spans
        scaled[np.isnan(scaled)] = 0.0
        return scaled

    def features(self, points: Array) -> Array:
        scaled = self._scale(points)
        blocks = [scaled if self.rotation is None else scaled @ self.rotation]
        if len(self._optional):
            blocks.append(np.isnan(points[:, self._optional]) * 0.5)
        for j, labels in self._labels.items():
            matches = points[:, j, None] == labels
            blocks += [matches * 0.5**0.5, ~matches.any(axis=1, keepdims=True) * 0.5**0.5]
        return np.concatenate(blocks, axis=1) if len(blocks) > 1 else blocks[0]


@dataclass(frozen=True)
class Prior:
    """Medians, and standard deviations of the logarithms."""

    length: float | Array  # one for all variables, or one for each
    length_spread: float = 1.0
    noise: float = 1e-3
    noise_spread: float = 3.0
    least_noise: float = 1e-10
    trends: tuple[float, ...] = ()
    trend_spread: float = 2.0


@dataclass(frozen=True)
class Kernel:
    """Everything about a kriging model but its data.

    ``terms`` lists the hard trend's products of two features; index -1 stands for 1.
    """

    frame: InputFrame
    lengths: Array
    noise: float
    trends: Array
    terms: Array = field(default_factory=lambda: np.empty((0, 2), dtype=int))

    def basis(self, features: Array, terms: Array | None = None) -> Array:
        """The hard trend's columns, the constant first."""
        terms = self.terms if terms is None else terms
        ones = np.ones((len(features), 1))
        if not len(terms):
            return ones
        padded = np.concatenate([features, ones], axis=1)
        return np.concatenate([ones, padded[:, terms[:, 0]] * padded[:, terms[:, 1]]], axis=1)

    def stretch(self, features: Array) -> Array:
        return features * (math.sqrt(5) / self.lengths[self.frame.owners])

    def soft_trends(self, a: Array, b: Array) -> list[Array]:
        """The covariance of each kind of soft trend, at size 1."""
        if not len(self.trends):
            return []
        k = len(self.frame.ordered)
        linear, squares = a @ b.T, a[:, :k] ** 2 @ (b[:, :k] ** 2).T
        return [linear, squares, linear * linear][: len(self.trends)]

    def covariance(self, a: Array, b: Array) -> Array:
        total = _matern(_distances(self.stretch(a), self.stretch(b)))[0]
        for size, part in zip(self.trends, self.soft_trends(a, b), strict=True):
            part *= size
            total += part
        return total

    def own_covariance(self, features: Array) -> Array:
        """The diagonal of `covariance`."""
        squares = features * features
        linear = squares.sum(axis=1)
        parts = linear, (squares[:, : len(self.frame.ordered)] ** 2).sum(axis=1), linear * linear
        return sum((t * p for t, p in zip(self.trends, parts, strict=False)), np.ones(len(linear)))


def _distances(a: Array, b: Array) -> Array:
    squared = (-2 * a) @ b.T
    squared += (a * a).sum(axis=1)[:, None]
    squared += (b * b).sum(axis=1)
    return np.sqrt(np.abs(squared, out=squared), out=squared)


def _matern(r: Array) -> tuple[Array, Array]:
    """The correlation at stretched distance r, and -3 times its derivative divided by r."""
    decay = np.exp(-np.minimum(r, 100.0))  # beyond this, subnormal numbers slow every product
    slope = (1 + r) * decay
    decay *= r
    decay *= r
    decay *= 1 / 3
    decay += slope
    return decay, slope


def _whitener(covariance: Array, noise: float) -> Array:
    """The inverse Cholesky factor, with the noise raised until there is one."""
    n = len(covariance)
    while True:
        matrix = covariance.copy()
        matrix.flat[:: n + 1] += noise
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        if not np.isfinite(covariance).all():
            raise ValueError("The kriging covariance is not finite; check the inputs.")
        noise = max(10 * noise, 1e-14 * float(covariance.trace()))


class _Solution:
    """Generalized least squares for the hard trend, in whitened coordinates."""

    def __init__(self, covariance: Array, noise: float, basis: Array) -> None:
        self.whitener = _whitener(covariance, noise)
        whitened = self.whitener @ basis
        if basis.shape[1] == 1:
            self.triangle = np.sqrt(whitened.T @ whitened)
            self.trend_axes = whitened / self.triangle
        else:
            self.trend_axes, self.triangle = np.linalg.qr(whitened)
        self.freedom = max(len(basis) - basis.shape[1], 1)

    def residuals(self, values: Array) -> Array:
        whitened = self.whitener @ values
        return whitened - self.trend_axes @ (self.trend_axes.T @ whitened)

    def variances(self, residuals: Array) -> Array:
        return (residuals * residuals).sum(axis=0) / self.freedom + 1e-20

    def precision(self) -> Array:
        """The inverse covariance, with the hard trend projected out."""
        along_trend = self.whitener.T @ self.trend_axes
        return self.whitener.T @ self.whitener - along_trend @ along_trend.T

    def costs(self, variances: Array) -> Array:
        """Minus the restricted log-likelihood of each output, up to a constant."""
        volume = np.log(np.abs(self.triangle.diagonal())).sum()
        return (
            self.freedom / 2 * np.log(variances) + volume - np.log(self.whitener.diagonal()).sum()
        )


class Kriging:
    """A kernel conditioned on points. ``values`` has a column for each output, of size near 1."""

    def __init__(self, kernel: Kernel, points: Array, values: Array) -> None:
        self.kernel, self.points, self.values = kernel, points, values
        self.features = features = kernel.frame.features(points)
        self._solution = solution = _Solution(
            kernel.covariance(features, features), kernel.noise, kernel.basis(features)
        )
        self._residuals = solution.residuals(values)
        self.variances = solution.variances(self._residuals)
        self._weights = solution.whitener.T @ self._residuals
        self._to_axes = np.linalg.inv(solution.triangle)
        self._trend = solution.trend_axes.T @ (solution.whitener @ values)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of the noise-free outputs, each of shape (n, k)."""
        kernel, solution = self.kernel, self._solution
        features = kernel.frame.features(points)
        cross = kernel.covariance(features, self.features) @ solution.whitener.T
        basis = kernel.basis(features) @ self._to_axes
        unexplained = basis - cross @ solution.trend_axes
        share = kernel.own_covariance(features) - np.einsum("ij,ij->i", cross, cross)
        share += (unexplained * unexplained).sum(axis=1)
        spread = np.sqrt(np.maximum(share, 1e-16)[:, None] * self.variances)
        return basis @ self._trend + cross @ self._residuals, spread

    def mean(self, points: Array) -> Array:
        """The mean of `predict`, at a small part of its cost."""
        features = self.kernel.frame.features(points)
        along_trend = self.kernel.basis(features) @ self._to_axes @ self._trend
        return along_trend + self.kernel.covariance(features, self.features) @ self._weights

    def fitted(self) -> Array:
        """The mean at the model's own points."""
        return self.values - self.kernel.noise * self._weights

    def precision(self) -> Array:
        return self._solution.precision()

    def leave_one_out_errors(self) -> Array:
        """Each value minus its prediction from the other points."""
        precision = self.precision()
        return precision @ self.values / np.maximum(precision.diagonal(), 1e-300)[:, None]

    def costs(self) -> Array:
        """Minus the log-likelihood of each output, up to a constant."""
        return self._solution.costs(self.variances)


class Posterior:
    """Minus the log-posterior of (log lengths, log noise, log trend sizes), with its gradient."""

    def __init__(self, kernel: Kernel, points: Array, values: Array, prior: Prior) -> None:
        self._kernel, self._values, d = kernel, values, kernel.frame.dim
        self._features = features = kernel.frame.features(points)
        self._basis, self._trends = kernel.basis(features), kernel.soft_trends(features, features)
        self._medians = np.log([*np.full(d, prior.length), prior.noise, *prior.trends])
        spreads = [prior.length_spread] * d + [prior.noise_spread]
        self.spreads = np.array(spreads + [prior.trend_spread] * len(prior.trends))
        noise_bounds = math.log(prior.least_noise), math.log(100.0)
        self.bounds = np.array(
            [_LENGTH_BOUNDS] * d + [noise_bounds] + [_TREND_BOUNDS] * len(prior.trends)
        )

    def kernel_at(self, logs: Array) -> Kernel:
        d, sizes = self._kernel.frame.dim, np.exp(logs)
        return replace(
            self._kernel, lengths=sizes[:d], noise=float(sizes[d]), trends=sizes[d + 1 :]
        )

    def __call__(self, logs: Array) -> tuple[float, Array]:
        kernel = self.kernel_at(logs)
        stretched = kernel.stretch(self._features)
        covariance, slope = _matern(_distances(stretched, stretched))
        for size, part in zip(kernel.trends, self._trends, strict=True):
            covariance += size * part
        solution = _Solution(covariance, kernel.noise, self._basis)
        residuals = solution.residuals(self._values)
        variances = solution.variances(residuals)

        # The cost changes by sum(pull * dK) / 2 when the covariance changes by dK.
        weights = solution.whitener.T @ (residuals / np.sqrt(variances * len(variances)))
        pull = solution.precision() - weights @ weights.T
        slope *= pull
        by_feature = slope.sum(axis=0) @ stretched**2 - ((slope @ stretched) * stretched).sum(
            axis=0
        )
        by_length = np.bincount(kernel.frame.owners, by_feature / 3, kernel.frame.dim)
        by_trend = [
            t * np.vdot(pull, part) / 2 for t, part in zip(kernel.trends, self._trends, strict=True)
        ]
        gradient = np.concatenate([by_length, [kernel.noise * pull.trace() / 2], by_trend])

        surprise = (logs - self._medians) / self.spreads
        cost = solution.costs(variances).mean() + surprise @ surprise / 2
        return float(cost), gradient + surprise / self.spreads


def prior_kernel(frame: InputFrame, prior: Prior) -> Kernel:
    return Kernel(frame, np.full(frame.dim, prior.length), prior.noise, np.array(prior.trends))


def fit_kernel(
    start: Kernel, points: Array, values: Array, prior: Prior, max_steps: int = 50
) -> tuple[Kernel, float]:
    """The most probable kernel near ``start``, and its cost. The outputs share the kernel."""
    posterior = Posterior(start, points, values, prior)
    # Searching in units of the prior's spreads evens out the curvature.
    spreads = posterior.spreads / math.sqrt(1 + len(points) / 10)
    bounds = posterior.bounds / spreads[:, None]

    def scaled(position: Array) -> tuple[float, Array]:
        cost, gradient = posterior(position * spreads)
        return cost, gradient * spreads

    first = np.log([*start.lengths, start.noise, *start.trends]) / spreads
    found = minimize(
        scaled,
        np.clip(first, *bounds.T),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": max_steps, "maxiter": max_steps, "gtol": 2 / max_steps, "ftol": 1e-6},
    )
    return posterior.kernel_at(found.x * spreads), float(found.fun)
