"""What the papers' algorithms for real variables need in order to serve any space and budget."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from edaopt._validation import check_flag
from edaopt.algorithms._base import AlgorithmOptions, GenerationalAlgorithm, Population
from edaopt.algorithms._ranking import rank_key
from edaopt.models._histogram import LevelHistogram
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.space._space import Array, Space

# A smaller relative gain is rounding error, not progress.
_LEAST_GAIN = 1e-14


@dataclass(frozen=True, kw_only=True)
class RestartOptions(AlgorithmOptions):
    population_size: int | None = None
    restarts: bool = True

    def __post_init__(self) -> None:
        self._check_counts(population_size=2)
        check_flag("restarts", self.restarts)


class RestartingAlgorithm(GenerationalAlgorithm):
    """Starts from uniform points, starts again on stalling, and lets no discrete variable freeze.

    Attributes
    ----------
    numeric, listed : int arrays
        The variables that have an order, and the categorical or constant rest.
    best : Population or None
        The best point since the last start; None until a generation has one with a value.
    network : LinearGaussianNetwork or None
        Over the numeric variables, if the algorithm has learned one since the last start.
    """

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        listed = space.categorical | (space.n_levels == 1)
        self.numeric, self.listed = np.flatnonzero(~listed), np.flatnonzero(listed)
        self._has_steps = bool(space.discrete[self.numeric].any())
        # How often a settled discrete variable still tries another level.
        self._stray_rate = 0.6 / max(int((space.n_levels != 1).sum()) + 1, 3)
        self._cell_share = 0.5 / ndtri(1 - self._stray_rate / 2)
        self.n_restarts = self._idle = 0
        self.best: Population | None = None
        self.network: LinearGaussianNetwork | None = None
        self._start()

    @abstractmethod
    def _start(self) -> None:
        """Forget everything, before the first generation and at each restart."""

    @abstractmethod
    def _propose(self, n: int, rng: np.random.Generator) -> Array:
        """Points from the model, not yet snapped."""

    @abstractmethod
    def _update(self, offspring: Population) -> None:
        """Learn from a generation, ranked best first. ``best`` does not count it yet."""

    @property
    def _patience(self) -> float:
        """Generations without progress before a restart."""
        return 30 + 30 * self.space.dim / self.generation_size

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        if self.best is None:
            return self.space.sample(n, rng)
        return self._finish(self._propose(n, rng), rng)

    def _with_levels(self, drawn: Array, levels: LevelHistogram, rng: np.random.Generator) -> Array:
        """Whole points, from their numeric variables and a histogram for the others."""
        if not self.listed.size:
            return drawn
        points = np.empty((len(drawn), self.space.dim))
        points[:, self.numeric], points[:, self.listed] = drawn, levels.sample(len(drawn), rng)
        return points

    def _finish(self, points: Array, rng: np.random.Generator) -> Array:
        if self.listed.size:
            chance, choice = rng.random((2, len(points), self.listed.size))
            strays = chance < self._stray_rate
            points[:, self.listed] = np.where(strays, choice, points[:, self.listed])
        return self.space.snap(points)

    def _least_deviations(self, centre: Array) -> Array:
        """For each numeric variable, the spread that still reaches the levels beside ``centre``."""
        if not self._has_steps:
            return np.zeros(self.numeric.size)
        point = np.full(self.space.dim, 0.5)
        point[self.numeric] = centre
        return self._cell_share * self.space.cell_widths(point)[self.numeric]

    def arcs(self) -> list[tuple[int, int]]:
        arcs = [] if self.network is None else self.network.arcs
        return [(int(self.numeric[parent]), int(self.numeric[child])) for parent, child in arcs]

    def _advance(self, offspring: Population) -> None:
        offspring = offspring.ranked()
        leader = rank_key(offspring.values[0], offspring.violations[0])
        if self.best is None:
            if not leader[0]:
                self._update(offspring)
                self.best, self._idle = offspring.take(slice(1)), 0
            return
        record = rank_key(self.best.values[0], self.best.violations[0])
        self._idle = 0 if clearly_better(leader, record) else self._idle + 1
        if self.options.restarts and self._idle > self._patience:
            self.n_restarts += 1
            self.best = self.network = None
            self._start()
            return
        self._update(offspring)
        if leader <= record:
            self.best = offspring.take(slice(1))


def clearly_better(key: tuple[bool, float, float], record: tuple[bool, float, float]) -> bool:
    failed, violation, value = key
    if violation != record[1]:
        return not failed and violation * (1 + _LEAST_GAIN) < record[1]
    return not failed and value + _LEAST_GAIN * min(abs(value), 1e300) < record[2]
