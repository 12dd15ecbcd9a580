"""Finite differences in the continuous variables, and the choice of their step."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._context import Context, Sample, Search
from edaopt.space._space import Array

_STEPS = np.array([1e-8, 1e-6, 1e-4, 1e-3, 1e-2])


def differentiate(context: Context, at: Sample, *, central: bool) -> Search[Array]:
    """Slopes of the outputs, shape (1 + m, n). One that cannot be measured is 0."""
    coordinates = at.point[context.continuous]
    size = max(context.step, 1e-7) if central else context.step
    steps = np.where(coordinates + size <= 1, size, -size)
    others = np.where((coordinates - steps >= 0) & (coordinates - steps <= 1), -steps, 2 * steps)
    every = np.arange(len(steps))
    if central:
        both = yield from _quotients(context, at, np.tile(every, 2), np.append(steps, others))
        return fit_parabolas(steps, both[: len(steps)], others, both[len(steps) :])[0].T
    slopes = yield from _quotients(context, at, every, steps)
    if (failed := np.isnan(slopes).any(axis=1)).any():
        slopes[failed] = np.nan_to_num(
            (yield from _quotients(context, at, every[failed], others[failed]))
        )
    return slopes.T


def _quotients(context: Context, at: Sample, variables: Array, steps: Array) -> Search[Array]:
    points = np.tile(at.point, (len(steps), 1))
    points[np.arange(len(steps)), context.continuous[variables]] += steps
    return changes(context, at, (yield points).outputs) / steps[:, None]


def changes(context: Context, at: Sample, outputs: Array) -> Array:
    """Outputs less the sample's own, without the rounding error of a constant constraint."""
    differences = outputs - at.outputs
    differences[:, 1:][np.abs(differences[:, 1:]) < 2e-16 * context.scales] = 0.0
    return differences


def fit_parabolas(
    steps: Array, quotients: Array, other_steps: Array, other_quotients: Array
) -> tuple[Array, Array]:
    """Slopes and curvatures from two difference quotients per row; a line if one is NaN."""
    curvatures = np.nan_to_num(2 * (quotients - other_quotients) / (steps - other_steps)[:, None])
    quotients = np.nan_to_num(np.where(np.isnan(quotients), other_quotients, quotients))
    return quotients - curvatures * steps[:, None] / 2, curvatures


def is_kinked(context: Context, at: Sample) -> Search[bool]:
    """Whether some output bends more sharply at the sample than a parabola would."""
    size, direction = max(1e-5, context.step), np.zeros(context.space.dim)
    free = np.abs(at.point[context.continuous] - 0.5) < 0.5 - 10 * size
    if not free.any():
        return False
    direction[context.continuous] = free * context.rng.uniform(-1, 1, len(free))
    outputs = (yield at.point + size * np.array([[1], [-1], [10], [-10]]) * direction).outputs
    near, far = np.abs(outputs[::2] + outputs[1::2] - 2 * at.outputs)
    rounding = 1e-13 * (np.abs(at.outputs) + np.append(0.0, context.scales))
    return bool(np.isnan(outputs).any() or (near > far / 50 + rounding).any())


def choose_step(context: Context, near: Sample) -> Search[float | None]:
    """The smallest step over which the outputs look straight, and not rounded or jittery.

    None means that the objective is flat here.
    """
    direction = np.zeros(context.space.dim)
    inwards = np.where(near.point[context.continuous] < 0.5, 1.0, -1.0)
    direction[context.continuous] = inwards * context.rng.uniform(0.2, 1, len(inwards))
    # A little way off, since nothing looks straight at a minimum. The spacing is uneven so that
    # rounded outputs cannot rise evenly by chance.
    base, places = near.point + 0.02 * direction, np.array([[0.0], [1.0], [2.37], [3.61]])
    for step in _STEPS:
        outputs = (yield base + step * places * direction).outputs
        known = ~np.isnan(outputs[:, 0])
        if known.sum() < 3:
            return float(step)  # failures say nothing against it
        rises = np.diff(outputs[known], axis=0) / np.diff(places[known], axis=0)
        trend, bend = np.abs(rises.mean(axis=0)), np.ptp(rises, axis=0)
        rounding = 1e-14 * np.append(0.0, context.scales)
        if (bend <= 1e-3 * trend + rounding).all() and trend[0] > 0:
            return float(step)
    return float(_STEPS[-1]) if trend[0] > 0 or context.noisy else None
