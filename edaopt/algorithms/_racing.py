"""Racing the folds of a cross-validation: what a run's first folds say about its mean.

A fold's score is taken for the run's own level, plus the fold's difficulty, plus noise. The best
runs show each fold's difficulty, and how they scatter about it shows the noise.
"""

from __future__ import annotations

import math
from bisect import insort
from typing import NamedTuple

import numpy as np

from edaopt.algorithms._pruning import Reports

# The best runs give the folds' difficulty, and more of them the noise.
_N_LEADERS, _N_KEPT = 3, 10
# A run is stopped when it trails the best by this many standard errors.
_MARGIN = 0.55
_ROUNDING = 1e-6


class _Run(NamedTuple):
    value: float
    number: int
    scores: Reports
    mean: float


class FoldScores:
    """The best runs that had every fold. Values are to be minimized; scores may run either way.

    Attributes
    ----------
    n_folds : int
    are_folds : bool
        Whether the value of every such run has been the mean of its differing scores.
    """

    def __init__(self) -> None:
        self.n_folds, self.are_folds = 0, False
        self._best: list[_Run] = []
        self._worst: _Run | None = None
        self._all_means = True

    def add(self, number: int, scores: Reports, value: float, feasible: bool = True) -> None:
        if len(scores) < max(self.n_folds, 2) or not math.isfinite(value + sum(scores.values())):
            return
        if len(scores) > self.n_folds:
            self.n_folds, self._best, self._worst = len(scores), [], None
        run = _Run(value, number, scores, sum(scores.values()) / len(scores))
        self._all_means &= math.isclose(abs(value), abs(run.mean), rel_tol=_ROUNDING)
        self.are_folds = self._all_means and (self.are_folds or len({*scores.values()}) > 1)
        self._worst = max(run, self._worst or run, key=lambda one: one[:2])
        if feasible:
            insort(self._best, run, key=lambda one: one[:2])
            del self._best[_N_KEPT:]

    @property
    def _sign(self) -> float:
        """What makes lower scores the better ones; 0 while that is unknown."""
        best, worst = self._best[0], self._worst or self._best[0]
        if self._all_means and best.mean:
            return float(np.sign(best.value * best.mean))
        return float(np.sign((worst.value - best.value) * (worst.mean - best.mean)))

    def _lags(self, scores: Reports, leaders: list[_Run]) -> np.ndarray:
        """How much worse a run did than the leaders' mean, on each fold that they share."""
        shared = [fold for fold in scores if all(fold in run.scores for run in leaders)]
        usual = np.mean([[run.scores[fold] for fold in shared] for run in leaders], axis=0)
        return self._sign * (np.array([scores[fold] for fold in shared]) - usual)

    def _deficit(self, scores: Reports) -> tuple[float, int]:
        """By how much a run is expected to miss the best mean, and how many folds say so."""
        leaders = self._best[: min(_N_LEADERS, (len(self._best) + 1) // 2)]
        lags = self._lags(scores, leaders)
        lead = self._sign * (np.mean([run.mean for run in leaders]) - leaders[0].mean)
        return float(lags.mean() + lead) if len(lags) else 0.0, len(lags)

    def _noise(self) -> float:
        """How much the difference between two good runs varies from fold to fold."""
        best, *others = self._best
        lags = [lags for run in others if len(lags := self._lags(run.scores, [best])) > 1]
        spreads = [lag.std(ddof=1) for lag in lags] or [np.std([*best.scores.values()], ddof=1)]
        return float(np.median(spreads))

    def estimate(self, scores: Reports) -> float:
        """The value that a stopped run would have had. It never beats the best whole run."""
        best = self._best[0].value
        return float(np.maximum(best + self._deficit(scores)[0], np.nextafter(best, np.inf)))

    def should_stop(self, scores: Reports) -> bool:
        """Whether a run with these scores so far is unlikely to beat the best."""
        if not self._best or not 0 < len(scores) < self.n_folds or not self._sign:
            return False
        deficit, n = self._deficit(scores)
        if not n or math.isnan(deficit):
            return bool(n)
        # A run that scores just as the best does is the same model under other settings.
        if n > 1 and not self._lags(scores, self._best[:1]).any():
            return True
        return deficit > _MARGIN * self._noise() * math.sqrt(1 / n - 1 / self.n_folds)
