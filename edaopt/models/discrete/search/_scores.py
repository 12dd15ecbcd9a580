"""Description lengths of families, in nats: lower is better."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from edaopt.models._dag import Parents
from edaopt.models.discrete._network import MAX_TABLE_CELLS
from edaopt.models.discrete.search._counts import Counter

Extension = tuple[int, Parents, np.ndarray]

CRITERIA = ("bic", "mdl", "aic")
NO_CANDIDATES = np.empty(0, dtype=np.int64)
# Costs are multiples of this, so that their sums are exact and ties do not hang on rounding.
_GRID = 2.0**-20
# Below this many visited rows, starting workers costs more than it saves.
_PARALLEL_WORK = 5e7
_MAX_CACHED = 2_000_000


class Scorer:
    """Family costs under one criterion, cached."""

    def __init__(self, counter: Counter, criterion: str = "bic", n_jobs: int | None = None) -> None:
        self.counter = counter
        self.n_states: list[int] = counter.n_states.tolist()
        self.n_nodes = len(self.n_states)
        self.per_parameter = 1.0 if criterion == "aic" else math.log(max(counter.total, 2.0)) / 2
        self.per_arc = math.log(self.n_nodes) if criterion == "mdl" else 0.0
        # A table with several cells for each row can never repay its description.
        self.max_cells = int(min(MAX_TABLE_CELLS, max(4 * counter.total, 4096)))
        self._n_jobs = n_jobs
        self._cache: dict[tuple[int, Parents], float] = {}

    def cells(self, child: int, parents: Parents) -> int:
        cells = self.n_states[child]
        for parent in parents:
            cells *= self.n_states[parent]
        return cells

    def parameters(self, child: int, parents: Parents) -> int:
        cells = self.cells(child, parents)
        return cells - cells // self.n_states[child]

    def addable(self, child: int, parents: Parents, usable: np.ndarray) -> np.ndarray:
        """The usable nodes that could join these parents in a table of tolerable size."""
        fits = usable & (self.counter.n_states <= self.max_cells // self.cells(child, parents))
        for parent in parents:
            fits[parent] = False
        return fits.nonzero()[0]

    def cost(self, child: int, parents: Parents) -> float:
        cost = self._cache.get((child, parents))
        if cost is None:
            if len(self._cache) >= _MAX_CACHED:
                self._cache.clear()
            likelihood = self.counter.log_likelihoods(child, parents, NO_CANDIDATES).item()
            cost = round((self._penalty(child, parents) - likelihood) / _GRID) * _GRID
            self._cache[child, parents] = cost
        return cost

    def costs(self, extension: Extension, likelihoods: np.ndarray) -> np.ndarray:
        """The cost of a family, then its cost with each candidate added."""
        child, parents, candidates = extension
        arcs = self.per_arc * len(parents)
        costs = np.empty(len(likelihoods))
        costs[0] = self._penalty(child, parents)
        costs[1:] = (costs[0] - arcs) * self.counter.n_states[candidates] + arcs + self.per_arc
        return np.rint((costs - likelihoods) / _GRID) * _GRID

    def log_likelihoods(self, batch: Sequence[Extension], spread: bool = False) -> list[np.ndarray]:
        """Count a batch, on several workers if it is large or ``spread`` is set."""
        work = self.counter.rows_per_count * sum(len(candidates) + 2 for *_, candidates in batch)
        workers = effective_n_jobs(self._n_jobs) if spread or work > _PARALLEL_WORK else 1
        if workers <= 1 or len(batch) < 2:
            return _count_batch(self.counter, batch)
        bounds = np.linspace(0, len(batch), min(workers, len(batch)) + 1).astype(int)
        parts = Parallel(n_jobs=self._n_jobs, prefer="threads")(
            delayed(_count_batch)(self.counter, batch[start:stop])
            for start, stop in pairwise(bounds)
        )
        return [result for part in parts for result in part]

    def _penalty(self, child: int, parents: Parents) -> float:
        return self.per_parameter * self.parameters(child, parents) + self.per_arc * len(parents)


def _count_batch(counter: Counter, batch: Sequence[Extension]) -> list[np.ndarray]:
    return [counter.log_likelihoods(*extension) for extension in batch]
