"""Gaps in rows of a multivariate normal distribution: summing them out, and EM."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import NEGLIGIBLE, density_scales, moments

_BATCH_CELLS = 2**21
_EM_ROUNDS = 200
_EM_TOLERANCE = 1e-6
_EM_RIDGE = 1e-9


def noise_variances(network: LinearGaussianNetwork) -> np.ndarray:
    """The variances that the network's density uses, none of which is 0."""
    return np.maximum(network.variances, NEGLIGIBLE * _scales(network) ** 2)


def marginal_log_density(network: LinearGaussianNetwork, points: np.ndarray) -> np.ndarray:
    """Each row's log-density, with its NaN cells integrated out."""
    gaps = np.isnan(points)
    if not gaps.any():
        return network.log_density(points)
    scales = _scales(network)
    root = (np.eye(len(scales)) - network.coefficients) * scales[:, None]
    root /= np.sqrt(noise_variances(network))
    offsets, volumes = np.where(gaps, 0.0, (points - network.mean) / scales), gaps @ np.log(scales)
    for rows, _, covariances in _fill(offsets, gaps, root @ root.T):
        volumes[rows] += np.linalg.slogdet(2 * np.pi * covariances)[1] / 2
    filled = np.where(gaps, network.mean + offsets * scales, points)
    return np.where(gaps.all(axis=1), 0.0, network.log_density(filled) + volumes)


def moments_with_gaps(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def _scales(network: LinearGaussianNetwork) -> np.ndarray:
    return density_scales(network.mean, np.sqrt(network.joint.covariance.diagonal()))


def _fill(
    offsets: np.ndarray, gaps: np.ndarray, precision: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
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
