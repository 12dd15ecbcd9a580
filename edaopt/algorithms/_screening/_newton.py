"""Damped Newton steps on a surrogate, which random proposals cannot match in precision."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from edaopt.space._space import Array

_MAX_FULL_HESSIAN = 12
_DAMPINGS = np.geomspace(1e-3, 3, 10)[:, None]


def _probe_axes(sample: Array) -> Array:
    """Rows that span a sample of points, each about a third of its spread in that direction."""
    n, k = sample.shape
    offsets = sample - sample.mean(axis=0)
    scales = offsets.std(axis=0) + 1e-15
    if k > _MAX_FULL_HESSIAN or n <= k + 2:
        return 0.3 * np.diag(scales)
    correlation = (offsets / scales).T @ (offsets / scales) / n
    return 0.3 * np.linalg.cholesky(correlation + 1e-10 * np.eye(k)).T * scales


def newton_points(fun: Callable[[Array], Array], start: Array, free: Array, sample: Array) -> Array:
    """Steps of several lengths from ``start``, downhill on ``fun`` in the ``free`` columns.

    Differences are taken at the scale of ``sample``, so that they pass over finer ripples.
    """
    k, axes = len(free), _probe_axes(sample[:, free])
    i, j = np.triu_indices(k if k <= _MAX_FULL_HESSIAN else 0, 1)
    probes = np.tile(start, (1 + 2 * k + len(i), 1))
    probes[1:, free] += np.concatenate([axes, -axes, axes[i] + axes[j]])
    level, up, down, both = np.split(fun(probes), [1, k + 1, 2 * k + 1])
    hessian = np.diag(up + down - 2 * level)
    hessian[i, j] = hessian[j, i] = both - up[i] - up[j] + level
    curvatures, directions = np.linalg.eigh(hessian)
    slopes = (up - down) / 2 @ directions
    steps = -slopes / (np.abs(curvatures) + (np.linalg.norm(slopes) + 1e-300) * _DAMPINGS)
    points = np.tile(start, (len(steps), 1))
    points[:, free] += steps @ directions.T @ axes
    return points
