"""Ordinary and blind kriging for regression: scaling, fitting and the choice of trend terms."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from edaopt.models.kriging._process import (
    N_SOFT_TRENDS,
    InputFrame,
    Kernel,
    Kriging,
    Prior,
    fit_kernel,
    prior_kernel,
)
from edaopt.models.kriging._repeats import find_sites, original_rows, replicate_spread, site_means
from edaopt.space._space import Array

MAX_POINTS = 5000
_MAX_FITTING_POINTS = 400
_N_FOLDS = 10
_MAX_TERMS = 100
_MAX_FEATURES_FOR_PRODUCTS = 40
# In standard deviations of the values: less noise than this is not worth telling from none.
_SLIGHT_NOISE = 0.03
_IDENTICAL = 1e-12
# Repeats with less than this share of the noise between sites are not independent runs, unless
# they are so few that independent runs would agree that well this often.
_COPY_AGREEMENT, _CHANCE_AGREEMENT = 0.5, 0.05
_POLYNOMIAL_PRIOR = Prior(
    length=1.0, length_spread=0.3, noise=1.0, trends=(3.0, 3.0, 1.0, 30.0, 1.0), trend_spread=4.0
)

_MAX_ROWS = 1000
# Kriging takes its fitted lengths and noise for certain, so that with tens of results only four
# promising runs in five fall within two deviations. This, per parameter and result, gives over 90%.
_DOUBT = 5.0


class _PolynomialKernel(Kernel):
    """Two more soft trends: one curvature for all variables, which few points can pin down, and
    each variable's Legendre polynomials of degree 3 and 4.
    """

    def _further_terms(self, features: Array) -> tuple[Array, Array]:
        x = features[:, : len(self.frame.ordered)]
        squares = x * x
        higher = x * (5 * squares - 0.75), squares * (17.5 * squares - 3.75) + 3 / 32
        return squares.sum(axis=1, keepdims=True), np.concatenate(higher, axis=1)

    def soft_trends(self, a: Array, b: Array) -> list[Array]:
        pairs = zip(self._further_terms(a), self._further_terms(b), strict=True)
        return super().soft_trends(a, b) + [left @ right.T for left, right in pairs]

    def own_covariance(self, features: Array) -> Array:
        sizes = [(terms * terms).sum(axis=1) for terms in self._further_terms(features)]
        return super().own_covariance(features) + self.trends[N_SOFT_TRENDS:] @ sizes


def candidate_terms(frame: InputFrame) -> Array:
    """Each feature, each square of an ordered one and, in few dimensions, their products."""
    k = len(frame.ordered)
    terms = [(i, -1) for i in range(len(frame.owners))] + [(i, i) for i in range(k)]
    if k <= _MAX_FEATURES_FOR_PRODUCTS:
        terms += [(i, j) for i in range(k) for j in range(i)]
    return np.array(terms, dtype=int).reshape(-1, 2)


def select_terms(model: Kriging) -> Array:
    """Add terms one by one, the best-fitting first, and keep as many as extended BIC prefers."""
    candidates, n = candidate_terms(model.kernel.frame), len(model.points)
    columns, values = model.kernel.basis(model.features, candidates)[:, 1:], model.values[:, 0]
    precision = model.precision()
    pulled, weights = precision @ columns, precision @ values
    first_sizes = (columns * pulled).sum(axis=0)
    least = 1e-12 * (error := max(float(values @ weights), 1e-300))
    price = math.log(n) + math.log(len(candidates))
    chosen: list[int] = []
    scores = [n * math.log(error)]
    for _ in range(min(n // 2 - 1, _MAX_TERMS)):
        sizes, fits = (columns * pulled).sum(axis=0), weights @ columns
        usable = sizes > np.maximum(1e-8 * first_sizes, 1e-10)  # not a blend of chosen terms
        if not usable.any() or error <= least:
            break
        best = int(np.argmax(np.where(usable, fits**2 / np.where(usable, sizes, 1.0), -1.0)))
        direction = pulled[:, best] / sizes[best]
        weights = weights - direction * fits[best]
        pulled = pulled - np.outer(direction, columns[:, best] @ pulled)
        error = max(error - fits[best] ** 2 / sizes[best], least)
        chosen.append(best)
        scores.append(n * math.log(error) + price * len(chosen))
    return candidates[chosen[: int(np.argmin(scores))]]


class HeldOut(NamedTuple):
    """Values, with the mean and the noisy deviation that the other rows predict for each.

    The folds share one kernel, with ``n_lengths`` lengths that were fitted to all ``n_sites``.
    """

    actual: Array
    mean: Array
    spread: Array
    n_lengths: int
    n_sites: int

    @property
    def score(self) -> float:
        """R squared: 1 is perfect, and 0 no better than the mean. NaN if the values are equal."""
        if not (span := np.ptp(self.actual)) or self.n_sites < 2:
            return math.nan
        # Each length that has seen the held-out rows flatters them, as in the AIC.
        flattery = math.exp(2 * min(self.n_lengths / self.n_sites, 1))
        error = np.mean(((self.actual - self.mean) / span) ** 2)
        return float(1 - flattery * error / np.var(self.actual / span))

    @property
    def overconfidence(self) -> float:
        """By how much the errors exceed the deviations that were predicted for them; at least 1."""
        least = max(_IDENTICAL * np.ptp(self.actual), np.finfo(float).tiny)
        surprises = (self.actual - self.mean) / np.maximum(self.spread, least)
        return max(1.0, math.sqrt(np.mean(surprises**2)))

    @property
    def doubt(self) -> float:
        """A factor for the deviation at a point that was chosen for looking good."""
        return math.sqrt(1 + _DOUBT * (self.n_lengths + 2) / self.n_sites)


class KrigingFit:
    """Kriging on raw inputs and values, with a constant trend or, if ``blind``, a chosen one.

    ``points`` holds categorical columns as numeric labels. The kernel is fitted on at most 400
    evenly spaced rows, and predictions use every row. ``polynomial`` adds a random polynomial
    in which each kind of term is shrunk as far as the data allow, and keeps the lengths alike.
    Rows that agree too well are taken for copies, unless all are known to be ``independent`` runs.

    Attributes
    ----------
    rows : int array
        The rows that ``model`` holds. Copies of a row are not among them.
    """

    def __init__(
        self,
        points: Array,
        values: Array,
        categorical: Array,
        *,
        blind: bool,
        polynomial: bool = False,
        independent: bool = False,
    ) -> None:
        if len(points) > MAX_POINTS:
            raise ValueError(
                f"Kriging takes at most {MAX_POINTS} rows, got {len(points)}; its memory grows "
                "with the square of the rows. Use a subsample."
            )
        self.rows = np.arange(len(points)) if independent else original_rows(points, values)
        points, values = points[self.rows], values[self.rows]
        # Dividing by the largest size first keeps the squares of huge outliers finite.
        largest = float(np.abs(values).max()) or 1.0
        self._offset = float(np.mean(values / largest)) * largest
        spread = float(np.std(values / largest))
        self._scale = spread * largest if spread > 1e-15 else 0.0
        scaled = (values / largest - self._offset / largest) / (spread if self._scale else np.inf)

        self._categorical, self._polynomial = categorical, polynomial
        self._sites = _sites_of(InputFrame(points, categorical), points)
        self._averaged_noise = 0.0
        merged = None if independent else self._fit_merged(points, scaled)
        self.model = merged or self._fit(points, scaled)
        if blind:
            self.model = self.made_blind().model

    def _fit(self, points: Array, values: Array) -> Kriging:
        frame, rows = InputFrame(points, self._categorical), _fitting_rows(len(points))
        prior, sample = _prior(frame), (points[rows], values[rows, None])
        if self._polynomial:
            prior = replace(_POLYNOMIAL_PRIOR, length=prior.length)
            start = _PolynomialKernel(**vars(prior_kernel(frame, prior)))
            kernel = fit_kernel(start, *sample, prior)[0]
        else:
            kernel = _fit_from_two_starts(prior_kernel(frame, prior), *sample, prior)
        return Kriging(kernel, points, values[:, None])

    def _fit_merged(self, points: Array, values: Array) -> Kriging | None:
        """A model of each site's mean, if a site's rows agree far better than the sites do.

        Then they are copies, or readings of one sample. Real replicates stay as they are, and
        tell the noise.
        """
        firsts, counts = np.unique(self._sites, return_counts=True)
        if len(firsts) == len(points):
            return None
        merged = self._fit(points[firsts], site_means(self._sites, values)[firsts])
        between, within = _noise_of(merged), replicate_spread(self._sites, values)
        # Noise can also pass for fine detail, and copies would confirm that.
        if within < _IDENTICAL:
            between = max(between, float(merged.leave_one_out_errors().std()))
        freedom = len(points) - len(firsts)
        by_chance = math.sqrt(chdtri(freedom, 1 - _CHANCE_AGREEMENT) / freedom)
        if between < _SLIGHT_NOISE or within > min(_COPY_AGREEMENT, by_chance) * between:
            return None
        self.rows, self._sites = self.rows[firsts], np.arange(len(firsts))
        self._averaged_noise = within * math.sqrt(np.mean(1 - 1 / counts))
        return merged

    def dump(self) -> dict[str, Any]:
        """What `restore` needs to predict again, for a fit that is not ``polynomial``."""
        model = self.model
        kernel = {key: getattr(model.kernel, key) for key in ("lengths", "noise", "terms")}
        data = {"points": model.points, "values": model.values}
        return {**data, "offset": self._offset, "scale": self._scale, **kernel}

    @classmethod
    def restore(cls, plain: dict[str, Any], categorical: list[int]) -> KrigingFit:
        fit, points = cls.__new__(cls), plain["points"]
        frame = InputFrame(points, np.isin(np.arange(points.shape[1]), categorical))
        kernel = Kernel(frame, plain["lengths"], plain["noise"], np.empty(0), plain["terms"])
        fit.model = Kriging(kernel, points, plain["values"])
        fit._offset, fit._scale = plain["offset"], plain["scale"]
        fit._sites, fit._averaged_noise = _sites_of(frame, points), 0.0
        return fit

    def made_blind(self) -> KrigingFit:
        """What ``blind=True`` would have given, without repeating the ordinary fit."""
        blind, model, rows = copy.copy(self), self.model, _fitting_rows(len(self.model.points))
        kernel = _add_trend(model.kernel, model.points[rows], model.values[rows], self._sites[rows])
        blind.model = Kriging(kernel, model.points, model.values)
        return blind

    @property
    def lengths(self) -> Array:
        """How far each variable must move to change the result, in the points' units."""
        lengths, frame = self.model.kernel.lengths.copy(), self.model.kernel.frame
        lengths[frame.ordered] *= frame.spans
        return lengths

    def _held_together(self, least: int) -> Array:
        """A number for each row, shared by the rows that must be left out together.

        Those are a site's rows. But a few sites, or a bare list of labels, cannot predict one
        another: there the question is whether real replicates do.
        """
        frame, values = self.model.kernel.frame, self.model.values[:, 0]
        unrelated = len({*self._sites}) < least or (frame.dim == 1 and not len(frame.ordered))
        if unrelated and replicate_spread(self._sites, values) > _SLIGHT_NOISE:
            return np.argsort(np.argsort(self._sites, kind="stable"))
        return self._sites

    def held_out(self, n_folds: int = _N_FOLDS) -> HeldOut:
        """Cross-validation of up to 400 values.

        Trend terms are chosen anew in each fold: leave-one-out errors flatter a chosen trend.
        """
        rows, kernel = _fitting_rows(len(self.model.points)), self.model.kernel
        points, values = self.model.points[rows], self.model.values[rows]
        folds = np.unique(self._held_together(n_folds)[rows], return_inverse=True)[1] % n_folds
        mean, variance = np.zeros(len(rows)), np.ones(len(rows))
        for held in (folds == fold for fold in np.unique(folds) if folds.any()):
            rest = points[~held], values[~held]
            model = Kriging(replace(kernel, terms=kernel.terms[:0]), *rest)
            if len(kernel.terms):
                model = Kriging(replace(kernel, terms=select_terms(model)), *rest)
            mean[held], spread = (column[:, 0] for column in model.predict(points[held]))
            variance[held] = spread**2 + kernel.noise * model.variances[0]
        actual, mean = self._offset + self._scale * np.array([values[:, 0], mean])
        n_lengths = 1 if isinstance(kernel, _PolynomialKernel) else kernel.frame.dim
        n_sites = min(len(rows), len({*self._held_together(n_folds)}))
        return HeldOut(actual, mean, self._scale * np.sqrt(variance), n_lengths, n_sites)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Mean and standard deviation of the noise-free value."""
        n_chunks = 1 + len(points) * len(self.model.points) // 2_000_000
        parts = [self.model.predict(chunk) for chunk in np.array_split(points, n_chunks)]
        mean, spread = (np.concatenate(column)[:, 0] for column in zip(*parts, strict=True))
        return self._offset + self._scale * mean, self._scale * spread

    @property
    def noise_spread(self) -> float:
        """The standard deviation of one evaluation about the noise-free value."""
        return self._scale * math.hypot(_noise_of(self.model), self._averaged_noise)


def _prior(frame: InputFrame) -> Prior:
    return Prior(length=0.5 * math.sqrt(frame.dim), length_spread=1.5, noise_spread=5.0)


def _sites_of(frame: InputFrame, points: Array) -> Array:
    return find_sites(frame.features(points), frame.dim)


def _noise_of(model: Kriging) -> float:
    return math.sqrt(model.kernel.noise * model.variances[0])


def _held_out_errors(model: Kriging, groups: Array) -> Array:
    """Each value minus its prediction from the rows of other groups."""
    errors = model.leave_one_out_errors()[:, 0]
    if (shared := np.flatnonzero(np.bincount(groups) > 1)).size:
        precision = model.precision()
        pulls = precision @ model.values[:, 0]
        for rows in (groups == group for group in shared):
            errors[rows] = np.linalg.lstsq(precision[np.ix_(rows, rows)], pulls[rows], rcond=0)[0]
    return errors


def _fitting_rows(n: int) -> Array:
    return np.linspace(0, n - 1, min(n, _MAX_FITTING_POINTS)).astype(int)


def _fit_from_two_starts(start: Kernel, points: Array, values: Array, prior: Prior) -> Kernel:
    # The same data often read both as smooth and noisy, and as rough and exact.
    starts = replace(start, noise=0.1), replace(start, lengths=start.lengths / 3, noise=1e-4)
    return min((fit_kernel(s, points, values, prior) for s in starts), key=lambda fit: fit[1])[0]


def _add_trend(ordinary: Kernel, points: Array, values: Array, sites: Array) -> Kernel:
    """The kernel with the lowest leave-one-out error, with or without trend terms."""
    kernels, prior = [ordinary], _prior(ordinary.frame)
    start = prior_kernel(ordinary.frame, prior)
    # A fitted correlation can absorb the trend and hide it, so select without one as well.
    for guide in (ordinary, replace(start, noise=1e3)):
        terms = select_terms(Kriging(guide, points, values))
        if all({*map(tuple, terms)} != {*map(tuple, kernel.terms)} for kernel in kernels):
            kernels.append(_fit_from_two_starts(replace(start, terms=terms), points, values, prior))
    return min(
        kernels, key=lambda k: math.hypot(*_held_out_errors(Kriging(k, points, values), sites))
    )


class Forecast:
    """Kriging on measurements, in the order in which they were made."""

    def __init__(self, points: Array, values: Array, categorical: Array, **options: bool) -> None:
        rows = _relevant_rows(len(values))
        self.fit = KrigingFit(points[rows], values[rows], categorical, blind=False, **options)
        self.held_out, self.varies = self.fit.held_out(), bool(np.ptp(values[rows]))
        self.scale = float(values[rows].std()) or 1.0

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of one more measurement at each point."""
        mean, spread = self.fit.predict(points)
        # Equal values say nothing of how far another may differ.
        doubt = self.held_out.doubt if self.varies else np.nan
        return mean, doubt * np.hypot(spread, self.fit.noise_spread)


def _relevant_rows(n: int) -> Array:
    """All rows, or else half from across the table and the latest half, where the search is."""
    if n <= _MAX_ROWS:
        return np.arange(n)
    half = _MAX_ROWS // 2
    return np.append(np.linspace(0, n - half - 1, half).astype(int), np.arange(n - half, n))
