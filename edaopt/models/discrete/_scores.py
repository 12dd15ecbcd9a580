"""Scoring families: their counts, their description lengths in nats, and independence tests."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from scipy.special import chdtrc, xlogy

from edaopt._jit import kernel
from edaopt.models._dag import FamilyLimits, Parents, with_parent
from edaopt.models.discrete._network import MAX_TABLE_CELLS

Extension = tuple[int, Parents, np.ndarray]

CRITERIA = ("bic", "mdl", "aic")
NO_CANDIDATES = np.empty(0, dtype=np.int64)
# Costs are multiples of this, so that their sums are exact and ties do not hang on rounding.
_GRID = 2.0**-20
# Below this many visited rows, starting workers costs more than it saves.
_PARALLEL_WORK = 5e7
_MAX_CACHED = 2_000_000
Listener = Callable[[Extension, np.ndarray], None]

_NODES_PER_BATCH = 32
_TABULATED_COUNTS = 4096


class Scorer:
    """Family costs under one criterion, cached. Lower is better."""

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


class Dependence:
    """HEP's first phase: likelihood-ratio chi-squared tests between all pairs of nodes.

    A test of x and y given z compares the families x | z and x | z, y, so it is also a pair of
    scores; ``listener`` is handed each. Every test also conditions on x's required parents.

    ``gains[y, x]`` is what the lone arc from y saves x, and ``p_values[y, x]`` the highest
    p-value so far (the paper's Pv).
    """

    def __init__(
        self, scorer: Scorer, rules: FamilyLimits, listener: Listener | None = None
    ) -> None:
        self._scorer, self._rules, self._listener = scorer, rules, listener
        n = scorer.n_nodes
        self.gains = np.full((n, n), -np.inf)
        self.p_values = np.zeros((n, n))
        batch = [self._extension(child, rules.required[child]) for child in range(n)]
        for (child, _, others), costs in zip(batch, self._test(batch), strict=True):
            self.gains[others, child] = costs[0] - costs[1:]

    def condition_on_single_nodes(self, limit: int | None = None) -> None:
        """Run the order-1 tests: given every node, or each node's ``limit`` best partners."""
        required, n = self._rules.required, self._scorer.n_nodes
        for start in range(0, n, _NODES_PER_BATCH):
            batch = []
            for child in range(start, min(start + _NODES_PER_BATCH, n)):
                partners = np.argsort(-self.gains[:, child], kind="stable")[:limit]
                for given in partners[np.isfinite(self.gains[partners, child])].tolist():
                    batch.append(self._extension(child, with_parent(required[child], given)))
            self._test(batch)
        self.p_values = np.maximum(self.p_values, self.p_values.T)

    def _extension(self, child: int, given: Parents) -> Extension:
        usable = self._rules.allowed[:, child]
        return child, given, self._scorer.addable(child, given, usable)

    def _test(self, batch: Sequence[Extension]) -> list[np.ndarray]:
        scorer, all_costs = self._scorer, []
        counted = scorer.log_likelihoods(batch, spread=True)
        for extension, likelihoods in zip(batch, counted, strict=True):
            child, given, others = extension
            freedom = scorer.parameters(child, given) * (scorer.counter.n_states[others] - 1)
            p_values = chdtrc(freedom, np.maximum(2 * (likelihoods[1:] - likelihoods[0]), 0.0))
            self.p_values[others, child] = np.maximum(self.p_values[others, child], p_values)
            all_costs.append(scorer.costs(extension, likelihoods))
            if self._listener is not None:
                self._listener(extension, all_costs[-1])
        return all_costs


class Counter:
    """Log-likelihoods of families on a table without gaps.

    Each column also lists the rows that differ from its commonest state. Adding a column to a
    family visits only those rows, and gets the commonest state's counts by subtraction.
    """

    def __init__(self, codes: np.ndarray, weights: np.ndarray, n_states: Sequence[int]) -> None:
        # Rows of weight 1 go first, where the kernel need not look their weight up.
        order = np.argsort(weights != 1, kind="stable")
        codes, weights = codes.take(order, axis=1).astype(np.uint16), weights[order]
        n_unit = np.count_nonzero(weights == 1)
        modes = np.array([np.bincount(column).argmax() for column in codes])
        differs = codes != modes[:, None].astype(np.uint16)
        sizes = np.column_stack([differs[:, :n_unit].sum(axis=1), differs[:, n_unit:].sum(axis=1)])
        starts = np.append(0, sizes.cumsum()).astype(np.uint64)
        rows = np.concatenate([np.flatnonzero(column).astype(np.uint32) for column in differs])
        small = np.arange(_TABULATED_COUNTS, dtype=float)

        self.n_states = np.array(n_states, dtype=np.int64)
        self.total, self.n_cells = float(weights.sum()), codes.size
        self.rows_per_count = len(rows) / len(codes)
        sparse = (modes, starts, rows, codes[differs])
        self._arrays = (codes, weights, self.n_states, *sparse, xlogy(small, small))

    def log_likelihoods(
        self, child: int, parents: Sequence[int], candidates: np.ndarray
    ) -> np.ndarray:
        """The child's log-likelihood given its parents, then given each candidate as well."""
        family = np.array([*parents, child], dtype=np.int64)
        return _log_likelihoods(*self._arrays, family, candidates)


@kernel
def _log_likelihoods(
    codes: np.ndarray,
    weights: np.ndarray,
    n_states: np.ndarray,
    modes: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    states: np.ndarray,
    n_log_n: np.ndarray,
    family: np.ndarray,
    candidates: np.ndarray,
) -> np.ndarray:
    # Unsigned indices spare numba's test for negative ones in the inner loops.
    cell = np.zeros(len(weights), np.uint32)
    n_cells = 1
    for member in family:
        column, radix = codes[member], np.uint32(n_states[member])
        for row in range(len(cell)):
            cell[row] = cell[row] * radix + column[row]
        n_cells *= n_states[member]
    base = np.zeros(n_cells)
    for row in range(len(cell)):
        base[cell[row]] += weights[row]

    child_states, stride = n_states[family[-1]], np.uint32(n_cells)
    result = np.empty(len(candidates) + 1)
    result[0] = _conditional_log_likelihood(base, child_states, n_log_n)
    for i, added in enumerate(candidates):
        counts = np.zeros(n_cells * n_states[added])
        for entry in range(starts[2 * added], starts[2 * added + 1]):
            counts[states[entry] * stride + cell[rows[entry]]] += 1.0
        for entry in range(starts[2 * added + 1], starts[2 * added + 2]):
            at = rows[entry]
            counts[states[entry] * stride + cell[at]] += weights[at]
        for c in range(n_cells):
            rest = base[c]
            for state in range(n_states[added]):
                rest -= counts[state * n_cells + c]
            counts[modes[added] * n_cells + c] = max(rest, 0.0)
        result[i + 1] = _conditional_log_likelihood(counts, child_states, n_log_n)
    return result


@kernel
def _conditional_log_likelihood(counts: np.ndarray, n_states: int, n_log_n: np.ndarray) -> float:
    result = 0.0
    for start in range(0, len(counts), n_states):
        total = 0.0
        for count in counts[start : start + n_states]:
            total += count
            result += _n_log_n(count, n_log_n)
        result -= _n_log_n(total, n_log_n)
    return result


@kernel(inline="always")
def _n_log_n(count: float, tabulated: np.ndarray) -> float:
    if count < _TABULATED_COUNTS and count == int(count):
        return tabulated[int(count)]
    return count * np.log(count)
