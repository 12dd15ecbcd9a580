"""Finite differences in the continuous variables, and the choice of their step."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._context import FINEST_STEP, Context, Sample
from edaopt.space._space import Array

COARSEST_STEP = 1e-2
_STEPS = (FINEST_STEP, 1e-6, 1e-4, 1e-3, COARSEST_STEP)
_MAX_FORWARD_STEP = 1e-5  # over a longer one, curvature spoils a forward difference
_LEAST_CENTRAL_STEP = 1e-7
# Outputs are straight over a step if their slope changes by less than this share. It is tested a
# little way off, since nothing is straight at a minimum, and at uneven places, so that rounded
# outputs cannot rise evenly by chance.
_STRAIGHT, _WAY_OFF, _PLACES = 1e-3, 0.02, np.array([[0.0], [1.0], [2.37], [3.61]])
# Ten times further out a parabola has bent 100 times as much, and a kink only 10 times.
_KINK_STEP, _KINK_REACH, _SMOOTH_BENDING = 1e-5, 10, 50
_ROUNDING = np.finfo(float).eps


def difference_step(context: Context, *, central: bool) -> float:
    return max(context.step, _LEAST_CENTRAL_STEP) if central else context.step


def differentiate(context: Context, at: Sample, *, central: bool) -> Array:
    """Slopes of the outputs, shape (1 + m, n). One that cannot be measured is 0."""
    central = central or context.step > _MAX_FORWARD_STEP
    size = difference_step(context, central=central)
    at = _with_room(context, at, 2 * size)
    coordinates = at.point[context.continuous]
    steps, others = either_side(coordinates, size, 1.0)
    every = np.arange(len(steps))
    if central:
        both = _quotients(context, at, np.tile(every, 2), np.append(steps, others))
        return fit_parabolas(steps, both[: len(steps)], others, both[len(steps) :])[0].T
    slopes = _quotients(context, at, every, steps)
    if (failed := np.isnan(slopes).any(axis=1)).any():
        slopes[failed] = np.nan_to_num(_quotients(context, at, every[failed], others[failed]))
    return slopes.T


def _with_room(context: Context, at: Sample, room: float) -> Sample:
    """A sample near this one from which short steps stay inside the polytope, if there is one."""
    polytope = context.objective.polytope
    inside = None if polytope is None else polytope.move_inside(at.point, room)
    return at if inside is None or inside is at.point else context.evaluate_one(inside)


def either_side(start: Array, size: Array | float, end: Array | float) -> tuple[Array, Array]:
    """A step up and a step down, or two steps inwards from an end."""
    step = np.where(start + size <= end, size, -size)
    return step, np.where((start - step >= 0) & (start - step <= end), -step, 2 * step)


def _quotients(context: Context, at: Sample, variables: Array, steps: Array) -> Array:
    points = np.tile(at.point, (len(steps), 1))
    points[np.arange(len(steps)), context.continuous[variables]] += steps
    return changes(context, at, context.evaluate(points).outputs) / steps[:, None]


def changes(context: Context, at: Sample, outputs: Array) -> Array:
    """Outputs less the sample's own, without the rounding error of a constant constraint."""
    differences = outputs - at.outputs
    differences[:, 1:][np.abs(differences[:, 1:]) < _ROUNDING * context.scales] = 0.0
    return differences


def fit_parabolas(
    steps: Array, quotients: Array, other_steps: Array, other_quotients: Array
) -> tuple[Array, Array]:
    """Slopes and curvatures from two difference quotients per row; a line if one is NaN."""
    curvatures = np.nan_to_num(2 * (quotients - other_quotients) / (steps - other_steps)[:, None])
    quotients = np.nan_to_num(np.where(np.isnan(quotients), other_quotients, quotients))
    return quotients - curvatures * steps[:, None] / 2, curvatures


def is_kinked(context: Context, at: Sample) -> bool:
    """Whether some output bends more sharply at the sample than a parabola would."""
    size, direction = max(_KINK_STEP, context.step), np.zeros(context.space.dim)
    free = np.abs(at.point[context.continuous] - 0.5) < 0.5 - _KINK_REACH * size
    if not free.any():
        return False
    at = _with_room(context, at, _KINK_REACH * size * np.sqrt(free.sum()))
    direction[context.continuous] = free * context.rng.uniform(-1, 1, len(free))
    places = size * np.array([[1], [-1], [_KINK_REACH], [-_KINK_REACH]])
    outputs = context.evaluate(np.clip(at.point + places * direction, 0, 1)).outputs
    near, far = np.abs(outputs[::2] + outputs[1::2] - 2 * at.outputs)
    rounding = 500 * _ROUNDING * (np.abs(at.outputs) + np.append(0.0, context.scales))
    return bool(np.isnan(outputs).any() or (near > far / _SMOOTH_BENDING + rounding).any())


def choose_step(context: Context, near: Sample) -> float | None:
    """The smallest step over which the outputs look straight, and not rounded or jittery.

    None means that the objective is flat here.
    """
    direction = np.zeros(context.space.dim)
    inwards = np.where(near.point[context.continuous] < 0.5, 1.0, -1.0)
    direction[context.continuous] = inwards * context.rng.uniform(0.2, 1, len(inwards))
    base = near.point + _WAY_OFF * direction
    if (polytope := context.objective.polytope) is not None:
        inside = polytope.move_inside(base, _WAY_OFF)
        base = base if inside is None else inside
    rounding = 50 * _ROUNDING * np.append(0.0, context.scales)
    for step in _STEPS:
        outputs = context.evaluate(np.clip(base + step * _PLACES * direction, 0, 1)).outputs
        known = ~np.isnan(outputs[:, 0])
        if known.sum() < 3:
            return step  # failures say nothing against it
        rises = np.diff(outputs[known], axis=0) / np.diff(_PLACES[known], axis=0)
        trend, bend = np.abs(rises.mean(axis=0)), np.ptp(rises, axis=0)
        if (bend <= _STRAIGHT * trend + rounding).all() and trend[0] > 0:
            return step
    return COARSEST_STEP if trend[0] > 0 or context.noisy else None
