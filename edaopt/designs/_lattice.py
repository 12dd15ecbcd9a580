"""Rank-1 lattices: Latin designs that are far more even than a search can make large ones."""

from __future__ import annotations

import numpy as np

from edaopt.space._space import Array

# Candidates tried per column, times points. It bounds both time and memory.
CANDIDATE_CELLS = 2**21
MIN_CANDIDATES = 8


def usable_multipliers(n: int) -> Array:
    """Multipliers that give a Latin column; of z and its mirror image n - z, the smaller."""
    halves = np.arange(n // 2 + 1)
    return halves[np.gcd(halves, n) == 1]


def lattice_ranks(n: int, d: int, rng: np.random.Generator) -> Array | None:
    """Ranks (d, n) of a lattice with low wrap-around discrepancy, or None for too few multipliers.

    Point i has rank ``i * z % n`` in a column with multiplier z. The multipliers are chosen one at
    a time, each the best of a random shortlist (the component-by-component construction).
    """
    points, units = np.arange(n), usable_multipliers(n)
    # With less choice, some column is twice another modulo n, and the two are correlated.
    if len(units) < 2 * d:
        return None
    gaps = points / n
    term = 0.75 * (1.5 - gaps * (1 - gaps))
    # Every point sees the same gaps to the others, and sees each of them twice.
    half = points[1 : n // 2 + 1]
    product = np.where(2 * half == n, 1.0, 2.0)
    multipliers = []
    for _ in range(d):
        count = max(MIN_CANDIDATES, CANDIDATE_CELLS // n)
        shortlist = rng.choice(units, min(count, len(units)), replace=False)
        costs = (term[shortlist[:, None] * half % n] * product).sum(axis=1)
        # A multiplier and its inverse tie, and rounding must not choose between them.
        best = shortlist[np.argmax(costs <= costs.min() * (1 + 1e-14))]
        product *= term[best * half % n]
        multipliers.append(best * rng.choice([-1, 1]))
        units = units[units != best]
    return rng.permutation(multipliers)[:, None] * points % n
