"""Terms added to the acquisition function: the best points, beliefs, other studies and cost."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from edaopt.algorithms._ranking import normal_scores, rank_weights
from edaopt.algorithms._untried import comparable
from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._kernels import MANY_VARIABLES, Score, usual_prior
from edaopt.models.kriging._process import InputFrame, Kernel, Kriging, fit_kernel, prior_kernel
from edaopt.space._space import Array, Space

# An earlier study is summed up by its best points and as many others, evenly spaced in rank.
_BEST_OF_STUDY = _OTHERS_OF_STUDY = 40
_HINTS_PER_STUDY = 4
_FITTING_STEPS = 15
# A belief is halved in strength at this distance, as a share of each range.
_BELIEF_WIDTH = 0.2
# A prior model starts with this correlation with the truth, which is worth this many points.
_FIRST_TRUST, _POINTS_OF_FIRST_TRUST = 0.6, 4
_MOST_PRIOR_MODELS = 4
# Priors add this many nats per standard deviation at first, and half after this many points.
_FIRST_WEIGHT, _HALF_LIFE = 6.0, 5
_POINTS_OF_ADVICE = 300
_COSTS_REMEMBERED = 100
# No point counts as cheaper than this share of the best one, or trifles would fill the study.
_LEAST_COST = 0.1
# The best points' density counts to this power, and is never narrower than this share of a range.
_DENSITY_POWER, _LEAST_DEVIATION, _FREEDOM = 0.1, 0.1, 3
_FEW_LEVELS = 20


def elite_density(space: Space, elite: Array, told: Array) -> Score:
    """A little of the log density of a Student's t that is fitted to the ranked best points.

    On few results the model is least sure in the corners, and would spend trials there. Optional
    variables and those with few levels are left out, or the first good choice would stick.
    """
    coarse = space.categorical | (space.discrete & (space.n_levels <= _FEW_LEVELS))
    fine, weights = ~coarse & ~np.isnan(told).any(axis=0), rank_weights(len(elite))
    centre = weights @ elite[:, fine]
    widths = _FREEDOM * (weights @ (elite[:, fine] - centre) ** 2 + _LEAST_DEVIATION**2)
    # In many variables it would otherwise outweigh any gain.
    power = _DENSITY_POWER * (_FREEDOM + 1) / 2 / max(fine.sum() / MANY_VARIABLES, 1)
    return lambda x: -power * np.nansum(np.log1p((x[:, fine] - centre) ** 2 / widths), axis=1)


class PriorModel(Protocol):
    """A guess at the objective. ``hints`` are its best points, with NaN where it has no view."""

    hints: Array

    def guess(self, points: Array) -> Array:
        """Lower is better, on about the scale of normal scores."""


class Belief:
    """A point that the user believes in; NaN marks the variables that were not named."""

    def __init__(self, point: Array, categorical: Array) -> None:
        self.hints, self._categorical = point[None], categorical

    def guess(self, points: Array) -> Array:
        offsets = points - self.hints
        named = ~np.isnan(self.hints[0])
        offsets = np.where(self._categorical, 0.5 * (np.abs(offsets) > 0), offsets)[:, named]
        # A variable that is absent counts as an ordinary miss, or its branch would be favoured.
        misses = np.log1p((np.nan_to_num(offsets, nan=_BELIEF_WIDTH) / _BELIEF_WIDTH) ** 2)
        return misses.sum(axis=1) / np.sqrt(named.sum())


def representative_rows(scores: Array) -> Array:
    """The rows that stand for a whole study, best first."""
    order = np.argsort(scores, kind="stable")
    rest = order[_BEST_OF_STUDY:]
    others = np.linspace(0, len(rest) - 1, min(len(rest), _OTHERS_OF_STUDY)).astype(int)
    return np.concatenate([order[:_BEST_OF_STUDY], rest[others]])


class EarlierStudy:
    """Another study's points, best first and in this study's variables, and their normal scores."""

    def __init__(self, points: Array, scores: Array, categorical: Array) -> None:
        self._shared = ~np.isnan(points).all(axis=0)
        self._points, self._scores = points[:, self._shared], scores[:, None]
        self._categorical = categorical[self._shared]
        self.hints = points[:_HINTS_PER_STUDY]

    @cached_property
    def _model(self) -> Kriging:
        dim = len(self._categorical)
        prior = usual_prior(dim, trend=False, noise=0.05)
        start = prior_kernel(InputFrame(self._points, self._categorical, np.ones(dim)), prior)
        kernel = fit_kernel(start, self._points, self._scores, prior, _FITTING_STEPS)[0]
        return Kriging(kernel, self._points, self._scores)

    def guess(self, points: Array) -> Array:
        return self._model.mean(points[:, self._shared])[:, 0]

    def recall(self, points: Array) -> Array:
        """As `guess`, but with the recorded score of each point that the study itself has run."""
        asked, own = comparable(points[:, self._shared]), comparable(self._points)
        same = (asked[:, None] == own).all(axis=2)
        return np.where(same.any(axis=1), self._scores[same.argmax(axis=1), 0], self.guess(points))


def best_for_all(studies: Sequence[EarlierStudy], candidates: Array, count: int) -> list[int]:
    """Rows that, chosen one by one, most improve each study's best guess so far."""
    guesses = np.array([study.recall(candidates) for study in studies])
    chosen: list[int] = []
    best = np.full((len(studies), 1), np.inf)
    for _ in range(count):
        totals = np.minimum(guesses, best).sum(axis=0)
        if totals.min() >= best.sum():
            break
        chosen.append(int(totals.argmin()))
        best = np.minimum(best, guesses[:, chosen[-1:]])
    return chosen


class TrustedPriors:
    """Prior models, each trusted as far as it has foretold this study's results."""

    def __init__(self, prior_models: Sequence[PriorModel]) -> None:
        self._models = prior_models
        self._guesses = np.empty((len(prior_models), 0))

    def lean(self, archive: Archive) -> tuple[Score | None, list[Array]]:
        """What to add to the candidates' scores, and points worth scoring."""
        n = archive.size
        if not self._models or n >= _POINTS_OF_ADVICE:
            return None, []
        # One at a time, so that a resumed study gets the same numbers to the last bit.
        for point in archive.points[self._guesses.shape[1] : n]:
            new = [prior_model.guess(point[None]) for prior_model in self._models]
            self._guesses = np.hstack([self._guesses, new])
        agreement = np.zeros(len(self._models))
        if n > 1:
            scores = normal_scores(archive.values[:n], archive.violations[:n])
            centred = self._guesses - self._guesses.mean(axis=1, keepdims=True)
            sizes = np.linalg.norm(centred, axis=1) * np.linalg.norm(scores - scores.mean())
            agreement = centred @ scores / np.maximum(sizes, 1e-12)
        first = _POINTS_OF_FIRST_TRUST
        trust = (n * agreement + first * _FIRST_TRUST) / (n + first)
        best = [k for k in np.argsort(-trust, kind="stable")[:_MOST_PRIOR_MODELS] if trust[k] > 0]
        if not best:
            return None, []
        weights = trust[best] ** 3 / (trust[best] ** 2).sum()
        weights *= _FIRST_WEIGHT * _HALF_LIFE / (_HALF_LIFE + n)

        def lean(points: Array) -> Array:
            return -weights @ np.array([self._models[k].guess(points) for k in best])

        return lean, [self._models[k].hints for k in best]


def cost_penalty(points: Array, costs: Array, categorical: Array, best: Array) -> Score | None:
    """What turns a log gain into the log gain per unit of cost. A cost of NaN is unknown."""
    rows = np.flatnonzero(np.isfinite(costs))[-_COSTS_REMEMBERED:]
    if len(rows) < 2 or np.ptp(costs[rows]) == 0:
        return None
    points, costs, dim = points[rows], costs[rows], len(categorical)
    logs = np.log(np.maximum(costs, costs[costs > 0].min()))[:, None]
    # Costs are mostly products of powers of the settings, which needs no fitting.
    frame = InputFrame(points, categorical, np.ones(dim))
    kernel = Kernel(frame, np.full(dim, np.sqrt(dim) / 2), 0.05, np.array([4.0]))
    model = Kriging(kernel, points, logs)
    least = np.log(_LEAST_COST) + model.mean(best[None])[0, 0]
    return lambda candidates: -np.logaddexp(model.mean(candidates)[:, 0], least)
