"""The Gaussian polytree EDA.

Segovia Dominguez, Hernandez Aguirre and Villa Diharce, "Global Optimization with the Gaussian
Polytree EDA", sections 4 and 5.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edaopt._validation import check_choice, check_flag, check_number
from edaopt.algorithms._base import Population
from edaopt.algorithms._ranking import rank_key
from edaopt.algorithms.papers._restarting import RestartingAlgorithm, RestartOptions, clearly_better
from edaopt.models._histogram import LevelHistogram
from edaopt.models._polytree import HEAD_TO_HEAD_RATIO
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import moments
from edaopt.models.gaussian._search import bootstrap_test, learn_gaussian_polytree
from edaopt.space._space import Array

_LEVEL_RATE = 0.5
_DRIFT_MEMORY = 0.6
_DRIFT_WEIGHT = 2.0
# In standard errors of the mean: sampling alone rarely moves it this far.
_CHANCE_DRIFT = 3.0


@dataclass(frozen=True, kw_only=True)
class PolytreeOptions(RestartOptions):
    """See `edaopt.samplers.PolytreeSampler`."""

    orientation: str = "ratio"
    ratio: float = HEAD_TO_HEAD_RATIO
    widen: bool | None = None

    def __post_init__(self) -> None:
        self._check_counts(population_size=4)
        super().__post_init__()
        check_choice("orientation", self.orientation, ("ratio", "bootstrap"))
        check_number("ratio", self.ratio, 0)
        if self.widen is not None:
            check_flag("widen", self.widen)


def count_selected(ranked: Population) -> int:
    """How many points are better than average; half of them where there is no fair average."""
    if ranked.violations[-1] > 0:
        return ranked.size // 2
    with np.errstate(over="ignore", invalid="ignore"):
        average = ranked.values.mean()
    count = int(np.count_nonzero(ranked.values < average))
    return count if np.isfinite(average) and 2 < count < ranked.size else ranked.size // 2


class PolytreeEDA(RestartingAlgorithm):
    """The better-than-average survive, and a polytree fitted to them replaces the rest."""

    options_type = PolytreeOptions

    def _start(self) -> None:
        d, options = self.space.dim, self.options
        paper_size = int(2 * (10 * d**0.7 + 10))
        scaled = max(self.budget // (2 * d + 25), 12) << min(self.n_restarts, 10)
        self.population_size = options.population_size or min(scaled, paper_size)
        cautious = options.widen is None and self.population_size >= paper_size
        self._ignored_drift = _CHANCE_DRIFT if cautious else 0.0
        self._levels = LevelHistogram(self.space, self.listed)
        self.selected: Population | None = None
        self._drift = np.zeros(self.numeric.size)
        self._quartile = rank_key(np.nan, np.inf)

    @property
    def generation_size(self) -> int:
        return self.population_size - (0 if self.selected is None else self.selected.size)

    @property
    def _patience(self) -> float:
        generations = 30 + 60 * self.space.dim / self.population_size
        # The paper gives up only on a collapsed population; a varied one may yet get through.
        values = [0.0] if self.selected is None else self.selected.values
        return generations * (1 if math.isclose(values[0], values[-1]) else 10)

    def _propose(self, n: int, rng: np.random.Generator) -> Array:
        # Parents take the values of one selected point, not those just drawn.
        centres = self._centres[rng.integers(len(self._centres), size=n)]
        drawn = centres + self._deviations * rng.standard_normal(centres.shape)
        return self._with_levels(drawn, self._levels, rng)

    def _update(self, offspring: Population) -> None:
        pool = offspring if self.selected is None else offspring.join(self.selected).ranked()
        self.selected = pool.take(slice(count_selected(pool)))
        self._watch_quartile(pool)
        if self.listed.size:
            self._levels.learn(self.selected.points[:, self.listed], _LEVEL_RATE, remember=True)
        self._fit(self.selected.points[:, self.numeric])

    def _watch_quartile(self, pool: Population) -> None:
        """Under such gentle selection one lucky point may lead for long while the rest improve."""
        key = rank_key(pool.values[pool.size // 4], pool.violations[pool.size // 4])
        if self._quartile[0] or clearly_better(key, self._quartile):
            self._quartile = key
            self._idle = self._idle if key[0] else 0

    def _fit(self, points: Array) -> None:
        mean, covariance = moments(points)
        bootstraps = self.options.orientation == "bootstrap"
        parents = learn_gaussian_polytree(
            covariance,
            ratio=self.options.ratio,
            test=bootstrap_test(points, self._rng) if bootstraps else None,
            root=int(self._rng.random() * len(mean)),
        )
        previous = self.network
        self.network = network = LinearGaussianNetwork.from_moments(parents, mean, covariance)
        variances = network.variances
        if self.options.widen is not False and previous is not None:
            # A variable's spread can shrink to nothing before it has crossed its slope.
            self._drift = _DRIFT_MEMORY * self._drift + mean - previous.mean
            by_chance = self._ignored_drift**2 * covariance.diagonal() / len(points)
            variances = variances + _DRIFT_WEIGHT * np.maximum(self._drift**2 - by_chance, 0)
        self._centres = mean + (points - mean) @ network.coefficients
        self._deviations = np.maximum(np.sqrt(variances), self._least_deviations(mean))
