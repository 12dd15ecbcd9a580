"""The counting kernel behind every score and independence test."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import xlogy

from edaopt._jit import kernel

_TABULATED_COUNTS = 4096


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
        self.total = float(weights.sum())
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
