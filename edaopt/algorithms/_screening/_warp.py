"""Monotone changes of scale that make values easier to model."""

from __future__ import annotations

import numpy as np

from edaopt.space._space import Array


def _bounded(values: Array) -> Array:
    """Values in [0, 1], with each infinity just beyond the finite ones."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    scaled = (values / 2 - low / 2) / (high / 2 - low / 2 or 1.0)
    return (np.minimum(np.maximum(scaled, -0.1), 1.1) + 0.1 * (scaled.min() < 0)) / 1.2


def warp_objective(values: Array, quantile: float | None) -> tuple[Array, float]:
    """Standardized values, and the mean log of the warp's slope.

    Values above the quantile are compressed by a logarithm; None compresses nothing.
    """
    warped, log_slope = _bounded(values), 0.0
    above = np.sort(warped[warped > 0])
    if quantile is not None and len(above):
        warped = np.log(warped + above[int(quantile * len(above))])
        log_slope = -float(warped.mean())
    warped = warped - warped.mean()
    spread = float(np.sqrt(warped @ warped / len(warped)))
    if spread < 1e-12:
        return np.zeros(len(values)), 0.0
    return warped / spread, log_slope - np.log(spread)


def warp_constraints(constraints: Array) -> Array:
    """Each column at a size near 1, with its signs kept and its outliers tamed."""
    sizes = np.sort(np.where(np.isfinite(constraints), np.abs(constraints), 0.0), axis=0)
    typical = sizes[int(0.8 * len(sizes))]
    typical = np.where(typical > 0, typical, np.where(sizes[-1] > 0, sizes[-1], 1.0))
    with np.errstate(over="ignore"):
        scaled = np.clip(constraints / typical, -10, 10)
    return np.where(np.isinf(constraints), np.sign(constraints), scaled)
