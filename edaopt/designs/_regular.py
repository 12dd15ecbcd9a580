"""Latin designs with a regular pattern, which annealing does not find.

Rank-1 lattices are far more even than a search can make a large design. Periodic designs, due to
van Dam, Husslage and colleagues, have the widest spacing in few dimensions: point i has rank i in
the first column, and each other column is a sequence with a fixed stride.
"""

from __future__ import annotations

import math

import numpy as np

from edaopt._jit import kernel
from edaopt.space._space import Array

# Candidates tried per column, times points. It bounds both time and memory.
CANDIDATE_CELLS = 2**21
MIN_CANDIDATES = 8

BATCH = 2**15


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


def _sequences(n: int, size: tuple[int, int], rng: np.random.Generator) -> Array:
    """Random columns, each as (start, stride, modulus, points per cycle, shift after a cycle)."""
    stride = rng.integers(1, n, size)
    cycle = n // np.gcd(np.arange(n), n)[stride]
    shift = np.choose(rng.integers(3, size=size), [1, n - 1, n + 1 - stride])
    within = np.stack([rng.integers(n, size=size), stride, np.full(size, n), cycle, shift], -1)
    # Modulo n + 1, the sequence that starts at stride - 1 takes the spare value n last.
    beyond = np.stack(np.broadcast_arrays(stride - 1, stride, n + 1, n, 0), -1)
    usable = (np.gcd(np.arange(n), n + 1) == 1)[stride] & (rng.random(size) < 0.25)
    return np.where(usable[..., None], beyond, within)


@kernel
def _best_of(candidates: Array, bar: int, ranks: Array) -> tuple[int, int]:
    """The candidate whose smallest squared distance passes ``bar`` by most, and that distance.

    ``ranks`` is left with the last candidate's columns, which are whole if it won.
    """
    winner, (d, n) = -1, ranks.shape
    for c in range(len(candidates)):
        least = d * n * n + n * n
        for i in range(n):
            for k in range(d):
                rank = candidates[c, k, 0] + i * candidates[c, k, 1]
                rank += i // candidates[c, k, 3] * candidates[c, k, 4]
                ranks[k, i] = rank % candidates[c, k, 2]
            lag = 1
            while lag <= i and lag * lag < least and least > bar:
                distance = lag * lag
                for k in range(d):
                    gap = ranks[k, i] - ranks[k, i - lag]
                    distance += gap * gap
                least = distance if distance < least else least
                lag += 1
            if least <= bar:
                break
        if least > bar:
            winner, bar = c, least
    return winner, bar


def periodic_ranks(n: int, d: int, tries: int, rng: np.random.Generator) -> Array:
    """Ranks (d, n) of the best of about ``tries`` periodic designs. Needs n, d >= 2."""
    ranks = np.empty((d - 1, n), dtype=np.int64)
    best, bar = _sequences(n, (1, d - 1), rng)[0], 0
    rounds = max(8, math.ceil(tries / BATCH))
    for _ in range(rounds):
        candidates = _sequences(n, (math.ceil(tries / rounds), d - 1), rng)
        # Half of the candidates vary the best so far: its starts, or some whole columns.
        moved, crossed = candidates[::4], candidates[1::4]
        starts = np.where(best[:, 2] == n, moved[..., 0], best[:, 0])
        moved[:] = best
        moved[..., 0] = starts
        kept = rng.random((len(crossed), d - 1, 1)) > 1 / max(d - 1, 2)
        crossed[:] = np.where(kept, best, crossed)
        winner, bar = _best_of(candidates, bar, ranks)
        best = candidates[winner] if winner >= 0 else best
    _best_of(best[None], 0, ranks)
    return rng.permutation(np.vstack([np.arange(n), ranks]))
