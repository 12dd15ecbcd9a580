"""The same evolution as an ask/tell algorithm, for costs that only an evaluation can tell."""

from __future__ import annotations

import math

import numpy as np

from edaopt.algorithms._base import GenerationalAlgorithm, Population
from edaopt.algorithms.recommend._evolution import Evolution, Ranking, Rules
from edaopt.algorithms.recommend._patterns import Patterns
from edaopt.algorithms.recommend._region import Region
from edaopt.space._space import Array

# The likelihood costs nothing to compute and the cost node predicts the rest, so each
# evaluation can go to the best of several samples.
_N_SCREENED = 16


class GuidedGBN(GenerationalAlgorithm):
    """Starts from the records' distribution today, since the records' own costs are unknown.

    Attributes
    ----------
    evolution : Evolution or None
        None until enough costs are known to put them on the ranking's scale.
    """

    def __init__(
        self, patterns: Patterns, region: Region, rules: Rules, size: int, *, seed: int
    ) -> None:
        super().__init__(region.space, budget=0, seed=seed)
        self._patterns, self._region, self._rules, self._size = patterns, region, rules, size
        self.evolution: Evolution | None = None
        self._early: Population | None = None
        self._obstructed = False

    @property
    def generation_size(self) -> int:
        return self._size

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.space.snap(self.space.to_unit(self._draw_settings(n, rng)))

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        # The screen knows nothing of constraints or failures, and would keep running into them.
        if self.evolution is None or self._obstructed:
            return self.draw(n, rng)
        settings, model = self._draw_settings(n * _N_SCREENED, rng), self.evolution.model
        slopes = model.regression(np.arange(self.space.dim))[0][:, -1]
        costs = model.mean[-1] + (settings - model.mean[:-1]) @ slopes
        best = self.evolution.ranking.scores(settings, costs).reshape(n, -1).argmin(axis=1)
        return self.space.snap(self.space.to_unit(settings[np.arange(n) * _N_SCREENED + best]))

    def _draw_settings(self, n: int, rng: np.random.Generator) -> Array:
        model = self._patterns.model if self.evolution is None else self.evolution.model
        settings = self._region.draw(model.marginal(np.arange(self.space.dim)), max(n, 16), rng)
        if not len(settings):
            raise ValueError(
                "No valid sample can be drawn: no setting like the records has the total and "
                "lies within the parameters' ranges. Widen them."
            )
        return settings[np.arange(n) % len(settings)]

    def _advance(self, offspring: Population) -> None:
        known = np.isfinite(offspring.values)
        self._obstructed |= bool((offspring.violations[known] > 0).any() or known.mean() < 0.5)
        offspring = offspring.take(known)
        if self.evolution is None:
            self._early = offspring = offspring.join(self._early) if self._early else offspring
            if offspring.size < self.space.dim + 4:
                return
            self.evolution = self._begin(self.space.to_numbers(offspring.points), offspring.values)
        settings = self.space.to_numbers(offspring.points)
        self.evolution.advance(settings, offspring.values, offspring.violations)

    def _begin(self, settings: Array, costs: Array) -> Evolution:
        """A linear fit to the first costs prices the records, and gives the cost its scale."""
        patterns, model = self._patterns, self._patterns.model
        design = np.column_stack([model.whiten(settings - model.mean), np.ones(len(costs))])
        fit, _, rank, _ = np.linalg.lstsq(design, costs, rcond=1e-6)
        left = ((costs - design @ fit) ** 2).sum() / (len(costs) - rank)
        spread = math.sqrt(fit[:-1] @ fit[:-1] + left)
        similar = model.whiten(patterns.decisions[patterns.similar] - model.mean)
        ranking = Ranking(patterns, self._rules.alpha, fit[-1], spread)
        return Evolution(ranking, self._rules, similar @ fit[:-1] + fit[-1])

    def arcs(self) -> list[tuple[int, int]]:
        arcs = [] if self.evolution is None else self.evolution.network().arcs
        return [arc for arc in arcs if max(arc) < self.space.dim]
