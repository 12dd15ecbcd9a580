"""Choosing a training set near the best points, and fitting a warp and kernels to it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from edaopt.algorithms._base import AlgorithmOptions
from edaopt.algorithms._untried import comparable
from edaopt.algorithms.screened._archive import Archive
from edaopt.models.kriging._process import (
    InputFrame,
    Kernel,
    Kriging,
    Prior,
    fit_kernel,
    prior_kernel,
)
from edaopt.space._space import Array, Space

# Rates candidate points; higher is better.
Score = Callable[[Array], Array]

MANY_VARIABLES = 15
_FITTING_STEPS = 20
# Labels lie 1 apart, so at this length most of what a run shows carries over to the other labels.
_ADDITIVE_LENGTH = 3.0
# Values above one of these quantiles are compressed. None leaves them as they are.
_WARP_QUANTILES = (0.3, 0.7, None)
# Handicaps, in nats, that a less usual choice must overcome.
_OTHER_WARP, _ROTATION, _POLYNOMIAL = 1.0, 3.0, 5.0
# The other kernels that a fit may start from: a noisy one, and one that is all trend.
_NOISY, _ALL_TREND, _EXACT = 0.1, 1e4, 1e-6
_COARSE_GRID = 1e7
# The share of the training set that is kept for the best points, however far apart they lie.
_BEST_SHARE = 0.2
# Another label, and a variable that some of the best points lack, in standard deviations and
# as a variance.
_OTHER_LABEL, _OPTIONAL_VARIANCE = 2.0, 0.01
# Added to the variances of the best points, as a share, when they are too few to span the space.
_BLUR_IF_FEW = 0.1
# Nats lost for each factor of e by which a squared distance exceeds the training set's.
_OUT_OF_REACH = 20.0
# Failures are 0 or 1, so their model needs noise to stay smooth.
_FAILURE_NOISE, _LEAST_FAILURE_NOISE = 0.03, 1e-3

# In units of the finite values' span, infinities lie this far beyond them.
_BEYOND = 0.1
# The logarithm bends no lower than this share of a high value: near-equal best values must not
# turn the warp into a spike.
_LOWEST_KNEE, _HIGH = 2e-3, 0.8
_LARGEST_LOG, _LARGEST_CONSTRAINT = 3.0, 10


@dataclass(frozen=True, kw_only=True)
class ScreenedOptions(AlgorithmOptions):
    n_startup_trials: int | None = None
    # Take labels for reagents or materials, whose effects mostly add up, and not for branches.
    additive_labels: bool = False


def training_size(dim: int) -> int:
    """Enough points to fit a length for each variable, and few enough to stay quick."""
    return min(25 + 8 * dim, 200)


def is_coarse_grid(space: Space) -> bool:
    """Whether the space is too coarse for points to crowd together, or to hold a narrow valley."""
    return space.size <= _COARSE_GRID


def usual_prior(dim: int, *, trend: bool, noise: float = 0.001) -> Prior:
    return Prior(
        # In many variables, points are too sparse to show anything but the broad shape.
        length=0.2 * math.sqrt(dim) * max(1.0, dim / MANY_VARIABLES) ** 0.5,
        length_spread=1.1,
        noise=noise,
        trends=(0.5, 2.0, 0.15) if trend else (),
        trend_spread=1.5,
    )


@dataclass(frozen=True)
class ObjectiveKernel:
    kernel: Kernel
    quantile: float | None


class FittedKernels:
    """A training set and kernels, chosen at one moment and kept for the next few points.

    Nothing is computed until it is needed, so replaying a long history fits only once.
    """

    def __init__(
        self,
        space: Space,
        archive: Archive,
        pool: Array,
        ranked: Array,
        options: ScreenedOptions,
    ) -> None:
        self._size = training_size(space.dim)
        self._options = options
        self._space, self._archive, self._pool, self._ranked = space, archive, pool, ranked
        self.made_at = int(pool[-1]) + 1
        self._prior = usual_prior(space.dim, trend=True)
        if options.additive_labels:
            lengths = np.where(space.categorical, _ADDITIVE_LENGTH, self._prior.length)
            self._prior = replace(self._prior, length=lengths)

    @cached_property
    def _cells(self) -> Array:
        return self._space.cell_widths(
            np.nan_to_num(self._archive.points[self._ranked[0]], nan=0.5)
        )

    @cached_property
    def _covariance(self) -> Array:
        """The shape of the best points, which tends to that of the objective's contours."""
        dim = self._space.dim
        count = max(min(len(self._pool) // 3, 10 + 4 * dim), 2)
        best = self._archive.points[self._ranked[:count]]
        offsets = np.nan_to_num(best - best.mean(axis=0)) * ~self._space.categorical
        covariance = offsets.T @ offsets / len(best)
        variances = covariance.diagonal()
        floor = np.where(np.isnan(best).any(axis=0), _OPTIONAL_VARIANCE, (self._cells / 3) ** 2)
        blur = 1e-10 if len(best) > 2 * dim else _BLUR_IF_FEW
        return covariance + np.diag(blur * variances + floor + 1e-32)

    @cached_property
    def _metric(self) -> tuple[Array, Array]:
        scales = np.sqrt(self._covariance.diagonal())
        return scales, np.linalg.inv(self._covariance / np.outer(scales, scales))

    def _distances(self, points: Array) -> Array:
        """Squared distances from the best point, as measured by the shape of the best points."""
        scales, inverse = self._metric
        offsets = (points - self._archive.points[self._ranked[0]]) / scales
        offsets[np.isnan(offsets)] = 0.0
        offsets = np.where(self._space.categorical, _OTHER_LABEL * (offsets != 0), offsets)
        return ((offsets @ inverse) * offsets).sum(axis=1)

    @cached_property
    def _nearest(self) -> tuple[Array, float]:
        """The training rows, and the squared distance from which others are left out."""
        if len(self._pool) <= self._size:
            return self._pool, math.inf
        distances = self._distances(self._archive.points[self._pool])
        distances[np.isin(self._pool, self._ranked[: int(_BEST_SHARE * self._size)])] = -1.0
        order = np.argsort(distances, kind="stable")
        return np.sort(self._pool[order[: self._size]]), float(distances[order[self._size]])

    @property
    def rows(self) -> Array:
        return self._nearest[0]

    def out_of_reach(self, points: Array) -> Array:
        """A penalty beyond the training set, where the model takes tried ground for unknown."""
        reach = max(self._nearest[1], 1.0)
        if math.isinf(reach):
            return np.zeros(len(points))
        return -_OUT_OF_REACH * np.log(np.maximum(self._distances(points) / reach, 1.0))

    @cached_property
    def _frames(self) -> list[InputFrame]:
        points, categorical = self._archive.points[self.rows], self._space.categorical
        least = np.maximum(2 * self._cells, 1e-15)
        framed = _with_every_label(self._space, points) if self._options.additive_labels else points
        frames = [InputFrame(framed, categorical, least)]
        n_ordered = len(frames[0].ordered)
        enough = n_ordered > 1 and len(points) >= 10 + 5 * n_ordered
        if not is_coarse_grid(self._space) and enough and not np.isnan(points).any():
            frames.append(InputFrame(framed, categorical, least, self._covariance))
        return frames

    @cached_property
    def objectives(self) -> list[ObjectiveKernel]:
        rows = self._archive.usable(self.rows)
        points, columns = self._archive.points[rows], self._archive.values[rows].T
        return [self._fit_objective(points, values) for values in columns]

    def _fit_objective(self, points: Array, values: Array) -> ObjectiveKernel:
        """Choose the frame, the warp and the starting kernel by likelihood, then fit the kernel."""
        if len(points) < 3:
            usual = prior_kernel(self._frames[0], self._prior)
            return ObjectiveKernel(usual, _WARP_QUANTILES[0])
        warps = [Warp(values, quantile) for quantile in _WARP_QUANTILES]
        starts = [self._best_start(frame, points, warps) for frame in self._frames]
        start = min(starts, key=lambda pair: pair[1])[0]
        warped = warps[_WARP_QUANTILES.index(start.quantile)].values[:, None]
        kernel, _ = fit_kernel(start.kernel, points, warped, self._prior, _FITTING_STEPS)
        return replace(start, kernel=kernel)

    def _best_start(
        self, frame: InputFrame, points: Array, warps: list[Warp]
    ) -> tuple[ObjectiveKernel, float]:
        """The likeliest of a few kernels and warps, and minus its log-likelihood."""
        usual = prior_kernel(frame, self._prior)
        polynomial = replace(usual, trends=np.full(len(usual.trends), _ALL_TREND), noise=_EXACT)
        starts = [usual, replace(usual, noise=_NOISY), polynomial]
        warped = np.column_stack([warp.values for warp in warps])
        costs = np.array([Kriging(start, points, warped).costs() for start in starts])
        costs += [_handicap(frame, warp) for warp in warps]
        costs[-1] += _POLYNOMIAL
        start, k = divmod(int(np.argmin(costs)), len(warps))
        return ObjectiveKernel(starts[start], warps[k].quantile), float(costs.min())

    @cached_property
    def constraints(self) -> Kernel:
        rows = self._archive.measured(self.rows)
        start = prior_kernel(self._frames[0], self._prior)
        if len(rows) < 3:
            return start
        values = warp_constraints(self._archive.constraints[rows])
        values = values[:, np.ptp(values, axis=0) > 0]
        if not values.size:
            return start
        return fit_kernel(start, self._archive.points[rows], values, self._prior, _FITTING_STEPS)[0]

    @cached_property
    def failures(self) -> Kernel:
        prior = replace(
            self._prior,
            noise=_FAILURE_NOISE,
            noise_spread=2.0,
            least_noise=_LEAST_FAILURE_NOISE,
            trends=(),
        )
        start = prior_kernel(self._frames[0], prior)
        signs = failure_signs(self._archive, self.rows)
        if np.ptp(signs) == 0:
            return start
        return fit_kernel(start, self._archive.points[self.rows], signs, prior, _FITTING_STEPS)[0]


def _with_every_label(space: Space, points: Array) -> Array:
    """The points, and copies of one with each label, so that untried labels are told apart."""
    count = int(space.n_levels[space.categorical].max(initial=0))
    levels = space.from_levels(np.arange(count)[:, None] + np.zeros(space.dim))
    return np.vstack([points, np.where(space.categorical, levels, points[0])])


def _handicap(frame: InputFrame, warp: Warp) -> float:
    """What makes the likelihoods under two frames or warps comparable, and favours the usual."""
    unusual = _OTHER_WARP * (warp.quantile != _WARP_QUANTILES[0])
    unusual += _ROTATION * (frame.rotation is not None)
    return unusual - (len(warp.values) - 1) * warp.log_slope


def failure_signs(archive: Archive, rows: Array) -> Array:
    """+1 for a failure and -1 otherwise, as a column."""
    return np.where(archive.failed(rows)[:, None], 1.0, -1.0)


class Warp:
    """Standardizes values, after compressing those above a quantile by a logarithm.

    Attributes
    ----------
    values : array
        The warped values. An infinity lands just beyond the finite ones.
    log_slope : float
        The mean log of the warp's slope, by which likelihoods under two warps compare.
    """

    def __init__(self, values: Array, quantile: float | None) -> None:
        self.quantile = quantile
        finite = values[np.isfinite(values)]
        # Halves, because the difference of two huge values can overflow.
        self._low = finite.min() / 2 if len(finite) else 0.0
        self._span = (finite.max() / 2 - self._low if len(finite) else 0.0) or 1.0
        warped = np.minimum(
            np.maximum((values / 2 - self._low) / self._span, -_BEYOND), 1 + _BEYOND
        )
        above = np.sort(warped[warped > warped.min()])
        self._shift, self.log_slope = None, 0.0
        if quantile is not None and len(above):
            knee, high = above[[int(quantile * len(above)), int(_HIGH * len(above))]] - warped.min()
            self._shift = max(knee, _LOWEST_KNEE * high) - warped.min()
            warped = np.log(warped + self._shift)
            self.log_slope = -float(warped.mean())
        self._mean, spread = warped.mean(), float(warped.std())
        self._spread = spread if spread > 1e-12 else 1.0
        self.values = (warped - self._mean) / self._spread
        self.log_slope -= np.log(self._spread)

    def invert(self, warped: Array) -> Array:
        scaled = warped * self._spread + self._mean
        if self._shift is not None:
            scaled = np.exp(np.minimum(scaled, _LARGEST_LOG)) - self._shift
        with np.errstate(over="ignore"):
            return 2 * (scaled * self._span + self._low)


def count_steps(points: Array, values: Array) -> int:
    """How many of the better half of the points share their value with their nearest neighbour.

    That shows a staircase or a plateau. Penalties do not count, nor ties between distant points.
    """
    good = np.argsort(values, kind="stable")[: len(values) // 2 + 1]
    if not (values[good[1:]] == values[good[:-1]]).any():
        return 0
    places = comparable(points)
    distances = cdist(places[good], places, "sqeuclidean")
    distances[np.arange(len(good)), good] = np.inf
    return int(np.count_nonzero(values[distances.argmin(axis=1)] == values[good]))


def warp_constraints(constraints: Array) -> Array:
    """Each column at a size near 1, with its signs kept and its outliers tamed."""
    sizes = np.sort(np.where(np.isfinite(constraints), np.abs(constraints), 0.0), axis=0)
    typical = sizes[int(_HIGH * len(sizes))]
    typical = np.where(typical > 0, typical, np.where(sizes[-1] > 0, sizes[-1], 1.0))
    with np.errstate(over="ignore"):
        scaled = np.clip(constraints / typical, -_LARGEST_CONSTRAINT, _LARGEST_CONSTRAINT)
    return np.where(np.isinf(constraints), np.sign(constraints), scaled)
