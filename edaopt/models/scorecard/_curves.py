"""Smooth effects of single features: an additive logistic model that learns its own penalties.

An ordered feature gets a trend, straight in its values or in their ranks, and bends at its knots.
Other states get an effect each. Every such group of coefficients has a normal prior, whose variance
follows the evidence (MacKay, "Bayesian Interpolation") and leans on the groups of the same kind.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import isotonic_regression
from scipy.special import expit, logit

from edaopt.models.scorecard._card import Curve, Scorecard, Table
from edaopt.models.scorecard._training import N_FOLDS, TrainingSet, independence_p_value

_MOST_KNOTS, _FEWEST_KNOTS, _KNOTS_IN_ALL = 12, 5, 900
# Two knots at each end follow the tails, where the top of the list lies.
_TAIL_QUANTILES = np.array([0.003, 0.02])
# Beyond this ratio to 1, the slope between two knots could overflow.
_WIDEST_STEP = 1e100
_MOST_COEFFICIENTS = 1_500
_MOST_CELLS = 25_000_000
_TREND, _BENDS, _STATES = range(3)
# A standardized trend is scaled to be about as large as the step between two levels.
_TREND_SIZE = 0.35
_FIRST_VARIANCE = 0.15
# In coefficients' worth: how hard a variance leans on its kind's, and that on the first.
_PULL_OF_KIND, _PULL_OF_FIRST = 2.0, 0.5
# Newton's method stops once a step gains fewer nats than this.
_FEWEST_STEPS, _MOST_STEPS, _LEAST_GAIN = 6, 50, 0.02
_MOST_HALVINGS = 30


class _Basis(NamedTuple):
    """A part with a column of values for each coefficient, and each coefficient's kind.

    ``masses`` has the weight at each of its leading points, those that are in order.
    """

    part: Table | Curve
    kinds: list[int]
    masses: np.ndarray


def fit_curves(data: TrainingSet, features: Sequence[int]) -> tuple[Scorecard, np.ndarray]:
    """The model, and the scores of those that each lack one fold, by fold, score and row.

    The model has no intercept, and the others only what theirs differ by from its own. With
    more than two classes, each is set against the rest.
    """
    outcomes, classes = data.outcomes, data.outcomes.scored_classes
    by_fold = np.zeros((N_FOLDS, len(classes), len(outcomes.labels)))
    bases = _choose_bases(data, features)
    if not bases:
        return Scorecard(np.zeros(len(classes))), by_fold
    starts = np.cumsum([0, *(len(basis.kinds) for basis in bases)])
    rows, weights = outcomes.sample(_MOST_CELLS // starts[-1])
    order = np.argsort(outcomes.folds[rows], kind="stable")
    rows, weights = rows[order], weights[order]

    design, sample = np.ones((len(rows), starts[-1] + 1), order="F"), data.rows.take(rows)
    for basis, (start, stop) in zip(bases, pairwise(starts), strict=True):
        design[:, start:stop] = basis.part.at(sample)
    kinds = np.concatenate([basis.kinds for basis in bases])
    owners = np.repeat(np.arange(len(bases)), np.diff(starts))
    regression = _Regression(design, weights, outcomes.folds[rows], owners, kinds)
    fitted = np.stack([regression.fit(outcomes.labels[rows] == c) for c in classes], axis=-1)

    parts = []
    by_fold += (fitted[1:, -1] - fitted[0, -1])[:, :, None]
    for basis, (start, stop) in zip(bases, pairwise(starts), strict=True):
        values = basis.part.values @ fitted[:, start:stop]
        if (direction := data.directions.get(basis.part.features[0])) and len(basis.masses):
            for heights in values[:, : len(basis.masses), 0]:
                weights, rises = basis.masses + 1e-9, direction > 0
                heights[:] = isotonic_regression(heights, weights=weights, increasing=rises).x
        whole, *partial = values
        parts.append(replace(basis.part, values=whole))
        scores = replace(basis.part, values=np.hstack(partial)).at(data.rows)
        by_fold += scores.T.reshape(by_fold.shape)
    tables = [part for part in parts if isinstance(part, Table)]
    curves = [part for part in parts if isinstance(part, Curve)]
    return Scorecard(np.zeros(len(classes)), tables, curves), by_fold


def _choose_bases(data: TrainingSet, features: Sequence[int]) -> list[_Basis]:
    """Fewer knots on a wide table, and past the limit only the most telling features."""
    n_numeric = sum(feature in data.rows.numbers for feature in features)
    n_knots = min(max(_KNOTS_IN_ALL // max(n_numeric, 1), _FEWEST_KNOTS), _MOST_KNOTS)
    bases = [basis for feature in features for basis in _bases(data, feature, n_knots)]
    if sum(len(basis.kinds) for basis in bases) <= _MOST_COEFFICIENTS:
        return bases
    bases.sort(key=lambda basis: independence_p_value(data.counts(basis.part.features[0])))
    widths = np.cumsum([len(basis.kinds) for basis in bases])
    return bases[: np.searchsorted(widths, _MOST_COEFFICIENTS, side="right")]


def _bases(data: TrainingSet, feature: int, n_knots: int) -> Iterator[_Basis]:
    """Each is centred on the training rows, so that a gap's 0 stands for the average."""
    (n_states, values, _), masses = data.scales[feature], data.counts(feature).sum(axis=1)
    if np.count_nonzero(masses) < 2:
        return
    columns, kinds = np.eye(n_states)[:, len(values) :], [_STATES] * (n_states - len(values))
    if n_states == 2 and not len(values):
        columns, kinds = columns[:, 1:], [_TREND]
    if curve := feature in data.rows.numbers and _curve_basis(data, feature, n_knots):
        yield curve
    elif np.count_nonzero(masses[: len(values)]) > 1:
        spaced = values if _can_interpolate(values) else np.arange(len(values), dtype=float)
        ordered, more = _ordered_columns(spaced, masses[: len(values)])
        ordered = np.pad(ordered, ((0, n_states - len(values)), (0, 0)))
        columns, kinds = np.hstack([ordered, columns]), more + kinds
    if kinds:
        centred = columns - masses @ columns / masses.sum()
        ordered_masses = masses[: 0 if curve else len(values)]
        yield _Basis(Table((feature,), (np.arange(n_states),), centred), kinds, ordered_masses)


def _curve_basis(data: TrainingSet, feature: int, n_knots: int) -> _Basis | None:
    known = ~np.isnan(data.rows.numbers[feature])
    values, inverse = np.unique(data.rows.numbers[feature][known], return_inverse=True)
    knots = values
    if len(values) > n_knots:
        tails = _TAIL_QUANTILES[: 1 + (n_knots > _MOST_KNOTS // 2)]
        middle = np.linspace(0, 1, n_knots - 2 * len(tails) + 2)[1:-1]
        below = np.bincount(inverse, data.outcomes.balanced_weights[known]).cumsum()
        places = np.searchsorted(below, np.r_[tails, middle, 1 - tails] * below[-1])
        knots = values[np.unique(places)] if np.ptp(places) else values[[0, -1]]
    if len(knots) < 2 or not _can_interpolate(knots):
        return None
    # A value's weight goes to the knots on either side, the nearer taking more.
    place = np.interp(values, knots, np.arange(len(knots)))
    left, weights = place.astype(int), np.bincount(inverse, data.outcomes.weights[known])
    masses = np.bincount(left, weights * (left + 1 - place), len(knots))
    masses[1:] += np.bincount(left, weights * (place - left), len(knots))[:-1]
    columns, kinds = _ordered_columns(knots, masses)
    return _Basis(Curve(feature, knots, columns), kinds, masses)


def _can_interpolate(knots: np.ndarray) -> bool:
    return np.abs(knots).max() < _WIDEST_STEP and np.diff(knots).min() > 1 / _WIDEST_STEP


def _ordered_columns(values: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Centred columns by point: two trends, and the steps of a random walk."""
    shares = masses / masses.sum()
    if len(values) == 2:
        return np.array([[-shares[1]], [shares[0]]]), [_TREND]
    trends = np.column_stack([values - values[0], shares.cumsum() - shares / 2])
    trends /= np.ptp(trends, axis=0)
    lengths = np.diff(trends.mean(axis=1))
    steps = np.tri(len(values), len(values) - 1, -1) * np.sqrt(lengths)
    columns = np.hstack([trends, steps])
    columns -= shares @ columns
    columns[:, :2] *= _TREND_SIZE / np.sqrt(shares @ columns[:, :2] ** 2)
    return columns, [_TREND] * 2 + [_BENDS] * len(lengths)


class _Regression:
    """Penalized logistic regression on rows sorted by fold. The last column is the intercept's."""

    def __init__(
        self,
        design: np.ndarray,
        weights: np.ndarray,
        folds: np.ndarray,
        owners: np.ndarray,
        kinds: np.ndarray,
    ) -> None:
        self._design, self._weights = design, weights
        bounds = np.searchsorted(folds, np.arange(N_FOLDS + 1))
        self._folds = [slice(start, stop) for start, stop in pairwise(bounds)]
        pairs, self._groups = np.unique([owners, kinds], axis=1, return_inverse=True)
        self._kinds = pairs[1]

    def fit(self, y: np.ndarray) -> np.ndarray:
        """The coefficients on all rows, and then without each fold."""
        variances = np.full(len(self._kinds), _FIRST_VARIANCE)
        beta = np.zeros(self._design.shape[1])
        beta[-1] = logit((self._weights @ y + 0.5) / (self._weights.sum() + 1))
        for step in range(_MOST_STEPS):
            gradients, hessians = self._derivatives(beta, y)
            hessian = hessians.sum(axis=0)
            target = gradients.sum(axis=0) + hessian @ beta
            # The first step's curvature is too far off to say anything about the variances.
            for _ in range(2 if step else 0):
                variances = self._update(variances, hessian, target)
            penalties = self._penalties(variances, hessian)
            beta, gain = self._descend(beta, _solve(hessian, penalties, target), y, penalties)
            if gain < _LEAST_GAIN and step + 1 >= _FEWEST_STEPS:
                break
        # One more step, on the other folds' rows, comes close to a fit without that fold.
        gradients, hessians = self._derivatives(beta, y)
        gradient, hessian = gradients.sum(axis=0) - penalties * beta, hessians.sum(axis=0)
        steps = [
            _solve(hessian - own_hessian, penalties, gradient - own_gradient)
            for own_gradient, own_hessian in zip(gradients, hessians, strict=True)
        ]
        return np.vstack([beta, beta + steps])

    def _derivatives(self, beta: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood's gradient and its negative Hessian, by fold."""
        p = expit(self._design @ beta)
        errors, roots = self._weights * (y - p), np.sqrt(self._weights * p * (1 - p))
        gradients, hessians = [], []
        for fold in self._folds:
            scaled = self._design[fold] * roots[fold, None]
            gradients.append(errors[fold] @ self._design[fold])
            hessians.append(scaled.T @ scaled)
        return np.array(gradients), np.array(hessians)

    def _penalties(self, variances: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        # The floor keeps the system solvable under huge weights, as the columns overlap.
        return np.append(1 / variances[self._groups], 1e-3) + 1e-10 * hessian.diagonal().max()

    def _update(self, variances: np.ndarray, hessian: np.ndarray, target: np.ndarray) -> np.ndarray:
        penalties = self._penalties(variances, hessian)
        covariance = np.linalg.inv(hessian + np.diag(penalties))
        squares = np.bincount(self._groups, (covariance @ target)[:-1] ** 2)
        determined = np.bincount(self._groups, (1 - penalties * covariance.diagonal())[:-1].clip(0))
        # Weighing by the inverse spread keeps one strong feature from deciding for its kind.
        say = np.sqrt(_FIRST_VARIANCE / variances)
        pooled = (np.bincount(self._kinds, say * squares) + _PULL_OF_FIRST * _FIRST_VARIANCE) / (
            np.bincount(self._kinds, say * determined) + _PULL_OF_FIRST
        )
        return (squares + _PULL_OF_KIND * pooled[self._kinds]) / (determined + _PULL_OF_KIND)

    def _descend(
        self, start: np.ndarray, goal: np.ndarray, y: np.ndarray, penalties: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The end of a step, halved while it overshoots as Newton's can, and the nats gained."""

        def loss(beta: np.ndarray) -> float:
            margins = np.where(y, -1, 1) * (self._design @ beta)
            return self._weights @ np.logaddexp(0, margins) + penalties @ beta**2 / 2

        before = loss(start)
        for _ in range(_MOST_HALVINGS):
            if (after := loss(goal)) <= before:
                break
            goal = (start + goal) / 2
        return goal, before - after


def _solve(hessian: np.ndarray, penalties: np.ndarray, target: np.ndarray) -> np.ndarray:
    return cho_solve(cho_factor(hessian + np.diag(penalties)), target)
