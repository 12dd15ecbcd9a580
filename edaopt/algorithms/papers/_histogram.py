"""EDAII_mv and its two forerunners.

Molina-Perez, Mezura-Montes, Portilla-Flores and Vega-Alvarado, "An Improved Estimation of
Distribution Algorithm for Mixed-Integer Nonlinear Programming Problems". Equation numbers are
the paper's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edaopt._validation import check_choice, check_number
from edaopt.algorithms._base import AlgorithmOptions, GenerationalAlgorithm, Population
from edaopt.algorithms._learned_model import Marginal, binned_marginal, level_marginal
from edaopt.algorithms._ranking import EpsilonSchedule, rank_order
from edaopt.models._histogram import AdaptiveWidthHistogram, LevelHistogram
from edaopt.space._space import Array, Space

_PAPER_BUDGET = 200_000
_MAX_TABLED_LEVELS = 500

_SECOND_VERSION: dict[str, Any] = {
    "n_bins": 3,
    "end_bin_weight": 2.0,
    "mutation_rate": 0.3,
    "mutation_range": (0.0, 1.0),
    "epsilon_power": 7.0,
    "epsilon_link": 5.0,
    "epsilon_share": 0.5,
}
_VARIANTS: dict[str, dict[str, Any]] = {
    "EDAII_mv": _SECOND_VERSION,
    "EDA_mv(I)": _SECOND_VERSION,
    "EDA_mv": {
        "n_bins": 4,
        "end_bin_weight": 2.3959,
        "mutation_rate": 0.6,
        "mutation_range": (0.3, 0.9),
        "epsilon_power": 8.0,
        "epsilon_link": 0.2399,
        "epsilon_share": 0.75,
    },
}


@dataclass(frozen=True, kw_only=True)
class HistogramOptions(AlgorithmOptions):
    """See `edaopt.samplers.HistogramSampler`. None means the variant's value in the paper."""

    variant: str = "EDAII_mv"
    population_size: int | None = None
    n_bins: int | None = None
    end_bin_weight: float | None = None
    mutation_rate: float | None = None
    mutation_range: tuple[float, float] | None = None
    epsilon_power: float | None = None
    epsilon_link: float | None = None
    epsilon_share: float | None = None
    stall_generations: int | None = None

    def __post_init__(self) -> None:
        check_choice("variant", self.variant, _VARIANTS)
        self._check_counts(population_size=2, n_bins=1, stall_generations=1)
        self._check_amounts(end_bin_weight=np.inf, epsilon_power=np.inf, epsilon_link=np.inf)
        self._check_amounts(mutation_rate=1, epsilon_share=1)
        if (pair := self.mutation_range) is not None:
            if np.shape(pair) != (2,):
                raise ValueError(f"mutation_range must be a pair (low, high), got {pair!r}.")
            low = check_number("mutation_range[0]", pair[0], 0, 1)
            check_number("mutation_range[1]", pair[1], low, 1)
        if self.stall_generations is not None and self.variant != "EDAII_mv":
            raise ValueError(
                f"stall_generations has no effect on {self.variant}, which never restarts; "
                "drop it or use variant='EDAII_mv'."
            )


class HistogramEDA(GenerationalAlgorithm):
    """Independent histograms, epsilon-constrained replacement and repulsion."""

    options_type = HistogramOptions

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        preset = _VARIANTS[self.options.variant].items()
        unset = {name: value for name, value in preset if getattr(self.options, name) is None}
        self.options = replace(self.options, **unset)

        scale = min(budget / _PAPER_BUDGET, 1.0)
        self._size = self.options.population_size or max(8, round(50 * scale**0.25))
        self._n_generations = max(budget / self._size, 1.0)
        self._stall_limit = self.options.stall_generations or max(20, self._n_generations / 10)

        # A table cannot learn more levels than the budget visits, so finer grids are binned.
        most_levels = min(max(budget / 20, 12), _MAX_TABLED_LEVELS)
        tabled = space.categorical | (space.discrete & (space.n_levels <= most_levels))
        self._tabled, self._binned = np.flatnonzero(tabled), np.flatnonzero(~tabled)
        self._rounds_bins = bool(space.discrete[self._binned].any())
        self._levels = LevelHistogram(space, self._tabled)
        self._bins: AdaptiveWidthHistogram | None = None
        self._parents = np.empty((0, len(self._binned)))

        self.generation = 0
        self.population: Population | None = None  # best first; None until a (re)start is told
        self.archive: list[Array] = []
        self.epsilon = 0.0
        self._schedule = EpsilonSchedule(0.0, 0.0, 0.0)
        self._started_at = 0
        self._stalled = 0

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        if self.population is None or self._bins is None:
            return self.space.sample(n, rng)
        points = np.empty((n, self.space.dim))
        points[:, self._tabled] = self._levels.sample(n, rng)
        reals = self._bins.sample(n, rng)
        draws = rng.random(n + 1)
        if len(mutated := (draws[:n] < self.options.mutation_rate).nonzero()[0]):
            # Offspring take the parents in turn, from a random first one.
            parents = self._parents.take(mutated + int(draws[n] * self._size), axis=0, mode="wrap")
            best, (low, high) = self._parents[0], self.options.mutation_range
            beta = low + (high - low) * rng.random(parents.shape)  # (15)
            reals[mutated] = np.minimum(
                np.maximum(best + beta * (best - parents), 0.0), 1.0
            )  # (14)
        points[:, self._binned] = reals
        return self.space.snap(points) if self._rounds_bins else points

    def _advance(self, offspring: Population) -> None:
        self.generation += 1
        parents = self.population
        if parents is None:
            self._start_schedule(offspring)
        self.epsilon = self._schedule.at(self.generation - self._started_at)

        pool = offspring if parents is None else offspring.join(parents)
        order = rank_order(pool.values, pool.violations, self.epsilon, self._repelled(pool.points))
        self.population = survivors = pool.take(order[: self._size])

        improved = parents is None or (
            survivors.values[0] < parents.values[0]
            or survivors.violations[0] < parents.violations[0]
        )  # (21)
        self._stalled = 0 if improved else self._stalled + 1
        if self.options.variant == "EDAII_mv" and self._stalled > self._stall_limit:
            self._restart(survivors.points[0])
        else:
            self._fit(survivors.points)

    def _start_schedule(self, population: Population) -> None:
        duration = self.options.epsilon_share * self._n_generations
        if self._started_at > 0:
            duration /= 10  # the paper's "fast generation control"
        self._started_at = self.generation
        self._schedule = EpsilonSchedule.from_population(
            population.violations, duration, self.options.epsilon_power
        )

    def _fit(self, points: Array) -> None:
        options = self.options
        self._parents = points.take(self._binned, axis=1)
        self._bins = AdaptiveWidthHistogram(self._parents, options.n_bins, options.end_bin_weight)
        if self.epsilon > options.epsilon_link:
            self._levels.reset()
            return
        rate = self.generation / self._n_generations  # (13)
        if rate >= 1:
            # Past the budget a rate of 1 would freeze every discrete variable for good.
            rate = 1 - 1 / max(len(self._tabled), 5)
        self._levels.learn(
            points.take(self._tabled, axis=1), rate, remember=options.variant == "EDA_mv"
        )

    def _repelled(self, points: Array) -> Array | None:
        if not self.archive:
            return None
        cells = points[:, None, self.space.discrete]
        return (np.abs(cells - np.array(self.archive)) < 1e-13).all(axis=2).any(axis=1)

    def _restart(self, best: Array) -> None:
        if self.space.discrete.any():
            self.archive.append(best[self.space.discrete])
            if len(self.archive) >= np.prod(self.space.n_levels[self.space.discrete]):
                self.archive.clear()
        self.population, self._stalled = None, 0

    def marginals(self) -> list[Marginal]:
        if self.population is None or self._bins is None:
            return super().marginals()
        found = {
            j: level_marginal(self.space, j, self._levels.probabilities(k))
            for k, j in enumerate(self._tabled.tolist())
        } | {
            j: binned_marginal(
                self.space, j, self._bins.probabilities[:, k], self._bins.edges[:, k]
            )
            for k, j in enumerate(self._binned.tolist())
        }
        return [found[j] for j in sorted(found)]
