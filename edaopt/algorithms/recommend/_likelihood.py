"""How likely a setting is among the records, and drawing valid ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.cluster.vq import vq
from scipy.special import chdtrc

from edaopt.models.gaussian._normal import Gaussian, moments, reciprocal
from edaopt.space._mixture import Mixture
from edaopt.space._space import Array, Space

_N_FOLDS = 5
_SIGNIFICANCE = 0.01
# Distant records keep a little weight, so that whatever has varied may vary today.
_DISTANT_SHARE = 0.02

_MAX_CLUSTERED_ROWS = 20_000
_N_ROUNDS = 20
# A cluster is balanced when its centre is within this share of its spread from today.
_LEAN = 0.1

_OVERSAMPLING = 3
# Some draws may be invalid, so a caller that needs even one setting asks for this many.
FEWEST_DRAWS = 16
_MAX_REPAIR_ROUNDS = 60
_TOLERANCE = 1e-10
_LEEWAY = 0.02


class LikelihoodModel:
    """A Gaussian of the decisions given the environment, fitted as locally as the records favour.

    Parameters
    ----------
    decisions : array (n, p)
    environment : array (n, c)
    today : array (c,)

    Attributes
    ----------
    similar : int array
        The rows of today's cluster.
    table : array (n, p + c)
        The decisions and then the environment.
    weights : array (n,)
        Each record's part in the fit.
    model : Gaussian
        Of the p decisions, today.
    """

    def __init__(
        self, decisions: Array, environment: Array, today: Array, n_clusters: int | None = None
    ) -> None:
        self.decisions, self.environment, self.today = decisions, environment, today
        self.table = table = np.column_stack([decisions, environment])
        least = max(20, 3 * table.shape[1])
        distances, self.similar = find_similar(environment, today, least, n_clusters)
        self.weights = _best_weights(table, decisions.shape[1], distances, self.similar)
        wide, misfit = self._regress(decisions)
        evidence = len(self.similar) * (wide.whiten(misfit) ** 2).sum()
        # Where the similar records contradict the wider fit, they set the mean.
        contradicted = chdtrc(len(misfit), evidence) < _SIGNIFICANCE
        self.model = Gaussian(wide.mean + contradicted * misfit, wide.covariance)

    def spread_today(self, column: Array) -> float:
        """The standard deviation today of any column of the records, such as their cost."""
        return float(np.sqrt(self._regress(column[:, None])[0].covariance[0, 0]))

    def _regress(self, columns: Array) -> tuple[Gaussian, Array]:
        """The columns' distribution today, and the mean residual of the similar records."""
        table, k = np.column_stack([columns, self.environment]), columns.shape[1]
        rows = np.isfinite(table).all(axis=1)
        joint = Gaussian.fit(table[rows], self.weights[rows])
        slopes, left = joint.regression(np.arange(k, table.shape[1]))
        mean = joint.mean[:k] + (self.today - joint.mean[k:]) @ slopes[:, :k]
        offset = moments(table[self.similar[rows[self.similar]]])[0] - joint.mean
        return Gaussian(mean, left[:k, :k]), offset[:k] - offset[k:] @ slopes[:, :k]

    @cached_property
    def projection(self) -> Array:
        """Maps offsets from the mean to the nearest that keep the records' exact relations."""
        return self.model.whiten(np.eye(len(self.model.mean))) @ self.model.factor

    def surprise(self, decisions: Array) -> Array:
        """The squared Mahalanobis distance: twice the drop in log-likelihood from its peak."""
        return (self.model.whiten(decisions - self.model.mean) ** 2).sum(axis=-1)

    def plausibility(self, decisions: Array) -> Array:
        """The likelihood as a share of its peak."""
        return np.exp(-self.surprise(decisions) / 2)


def _best_weights(table: Array, p: int, distances: Array, similar: Array) -> Array:
    """The widest neighbourhood that predicts the similar records about as well as any."""
    choices = list(_weightings(distances, len(similar)))
    if len(choices) == 1:
        return choices[0]
    scores = np.array([_held_out_scores(table, p, weights, similar) for weights in choices])
    shortfalls = scores[scores.mean(axis=1).argmax()] - scores
    close = shortfalls.mean(axis=1) <= shortfalls.std(axis=1) / np.sqrt(len(similar))
    return choices[np.flatnonzero(close)[-1]]


def _weightings(distances: Array, count: int) -> Iterator[Array]:
    """Weights on the nearest ``count`` records, twice as many, and so on up to all."""
    ordered, n = np.sort(distances), len(distances)
    while count < 0.75 * n:
        yield np.where(distances <= ordered[count - 1], 1.0, _DISTANT_SHARE * count / n)
        count *= 2
    yield np.ones(n)


def _held_out_scores(table: Array, p: int, weights: Array, similar: Array) -> Array:
    """Each similar record's log-likelihood given its environment, when its fold is left out."""
    given, scores = np.arange(p, table.shape[1]), []
    for fold in range(_N_FOLDS):
        held, rest = table[similar[fold::_N_FOLDS]], weights.copy()
        rest[similar[fold::_N_FOLDS]] = 0.0
        mean, covariance = moments(table, rest)
        slopes, left = Gaussian(mean, covariance).regression(given)
        shifted = held - (held[:, p:] - mean[p:]) @ slopes
        # The ridge keeps an exact relation, such as a fixed total, from deciding the comparison.
        ridge = np.diag(1e-6 * table[:, :p].var(axis=0))
        scores.append(Gaussian(mean[:p], left[:p, :p] + ridge).log_density(shifted[:, :p]))
    return np.concatenate(scores)


def find_similar(
    environment: Array, today: Array, least: int, n_clusters: int | None = None
) -> tuple[Array, Array]:
    """Each record's distance from ``today``, and the rows of a cluster that is centred there."""
    n = len(environment)
    if not today.size:
        return np.zeros(n), np.arange(n)
    offsets = np.column_stack([_offsets(*pair) for pair in zip(environment.T, today, strict=True)])
    distances = np.linalg.norm(offsets, axis=1)
    if n_clusters is None:
        n_clusters = max(round(n / max(2 * least, 2 * math.sqrt(n))), 1)
    similar = vq(offsets, _centres(offsets, n_clusters))[0] == 0
    count = min(max(int(similar.sum()), least), n)
    similar |= distances <= np.sort(distances)[count - 1]
    return distances, _balance(offsets, np.flatnonzero(similar), max(least, count // 2))


def _balance(offsets: Array, rows: Array, least: int) -> Array:
    """Trim the heavy side, or the cluster's mean cost would be that of other conditions."""
    while len(rows) > least:
        lean = offsets[rows].mean(axis=0)
        if lean @ lean <= _LEAN**2 * np.mean(offsets[rows] ** 2):
            break
        n_kept = max(min(int(0.98 * len(rows)), len(rows) - 1), least)
        rows = rows[np.argsort(offsets[rows] @ lean, kind="stable")[:n_kept]]
    return np.sort(rows)


def _offsets(column: Array, today: float) -> Array:
    """Standardized offsets from today: half by value, half by rank, for a skewed column's sake."""
    levels, positions, counts = np.unique(column, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - counts / 2
    both = np.array([column - today, ranks[positions] - np.interp(today, levels, ranks)])
    return reciprocal(both.std(axis=1) * (len(levels) > 1)) @ both / 2


def _centres(offsets: Array, count: int) -> Array:
    """Lloyd's algorithm, with the first centre held at the origin."""
    # Fixed, so that the similar records do not change from run to run.
    rng = np.random.default_rng(0)
    points = rng.permutation(offsets)[:_MAX_CLUSTERED_ROWS]
    centres = np.vstack([np.zeros(offsets.shape[1]), points[: count - 1]])
    for _ in range(_N_ROUNDS):
        labels = vq(points, centres)[0]
        sums, sizes = np.zeros_like(centres), np.bincount(labels, minlength=len(centres))
        np.add.at(sums, labels, points)
        moved = np.flatnonzero(sizes[1:]) + 1
        centres[moved] = sums[moved] / sizes[moved, None]
    return centres


class ValidSettings:
    """Draws valid settings from a Gaussian, in bounded time.

    Parameters
    ----------
    space : Space
        The decisions' ranges, grids and rising lists of amounts.
    total : float, optional
        What the decisions must sum to.
    """

    def __init__(self, likelihood: LikelihoodModel, space: Space, total: float | None) -> None:
        self.space, self._total, self.likelihood = space, total, likelihood
        self._parts = parts = Mixture(space, range(space.dim), total or 0.0)
        self._spread = np.sqrt(likelihood.model.covariance.diagonal())
        self._slack = _TOLERANCE * (self._spread + np.abs(likelihood.model.mean))
        # Rounding may move a setting off the exact relations by as much as a step.
        steps = (parts.high - parts.low) / np.maximum(space.n_levels - 1, 1) * space.discrete
        for j, amounts in parts.levels.items():
            steps[j] = np.diff(amounts).max(initial=0.0)
        rounding = steps @ np.abs(np.eye(space.dim) - likelihood.projection)
        self._leeway = _LEEWAY * self._spread + self._slack + rounding

    def check_reachable(self) -> None:
        """Raise if no sample like the records could lie within the limits."""
        parts, columns = self._parts, self.likelihood.decisions.T
        for name, recorded, low, high in zip(
            self.space.names, columns, parts.low, parts.high, strict=True
        ):
            reach = recorded.std() + _TOLERANCE * np.abs(recorded).max()
            if low > recorded.max() + reach or high < recorded.min() - reach:
                raise ValueError(
                    f"No valid sample can be drawn: {name!r} is limited to {low:g} to "
                    f"{high:g}, but its records run from {recorded.min():g} to "
                    f"{recorded.max():g}. Widen its bounds, or check their units."
                )
        least, most, total = parts.low.sum(), parts.high.sum(), self._total
        if total is not None and not least - parts.tolerance <= total <= most + parts.tolerance:
            raise ValueError(
                f"No valid sample can be drawn: within their bounds the decisions sum to between "
                f"{least:g} and {most:g}, never to total={total:g}. Widen the bounds."
            )

    def draw(self, model: Gaussian, n: int, rng: np.random.Generator) -> Array:
        """Up to n settings. Rejected samples are repaired only if too few others are valid."""
        points = self._project(model.sample(_OVERSAMPLING * n, rng))
        inside = self._inside(points)
        repaired = self._repair(points[~inside][: max(n - inside.sum(), 0)])
        points = self._settle(np.vstack([points[inside][:n], repaired]))
        return points[(np.abs(self._project(points) - points) <= self._leeway).all(axis=1)]

    def _project(self, points: Array) -> Array:
        mean = self.likelihood.model.mean
        return mean + (points - mean) @ self.likelihood.projection

    def _inside(self, points: Array) -> Array:
        return (np.abs(self._clip(points) - points) <= self._slack).all(axis=1)

    def _clip(self, points: Array) -> Array:
        return np.clip(points, self._parts.low, self._parts.high)

    def _repair(self, points: Array) -> Array:
        """Alternate between the bounds and the exact relations, for a limited time."""
        for _ in range(_MAX_REPAIR_ROUNDS):
            points = self._project(self._clip(points))
            if self._inside(points).all():
                break
        return points

    def _settle(self, points: Array) -> Array:
        """Clip and round, restore the total, and drop the points for which that fails."""
        points = np.where(self.space.discrete, self._parts.nearest(points), self._clip(points))
        if self._total is None:
            return points
        points = self._parts.settle(points, np.broadcast_to(self._spread > 0, points.shape))
        return points[np.abs(points.sum(axis=1) - self._total) <= self._parts.tolerance]
