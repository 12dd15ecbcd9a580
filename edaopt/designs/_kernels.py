"""Compiled moves on a design whose energy is a sum over pairs of points.

Each pair has one number that a change in one column updates in constant time: a sum over columns
for maximin, a product for the others. A move therefore costs O(n). Sums run in a fixed order and
without fast-math, so a design does not depend on the width of the processor's vectors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from edaopt._jit import kernel
from edaopt.space._space import Array

MAXIMIN, WRAPAROUND, MAXPRO = 1, 2, 3
LANES = 4
# Constant factors that keep a product over many columns near 1.
WRAPAROUND_SCALE = 0.75
MAXPRO_SCALE = math.exp(-3.0)
# How fast the temperature follows the wanted share of accepted uphill moves.
THERMOSTAT_GAIN = 0.02

# Nothing here allocates, and counting references to the arrays would double the cost of a move.
lean_kernel = kernel(_nrt=False, no_cfunc_wrapper=True)
helper = kernel(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
# A helper with one caller compiles sooner as part of it.
inlined = kernel(inline="always")


class State(NamedTuple):
    """A design under search. Its first ``n_fixed`` points never move."""

    # The criterion is this tuple's length. That is part of its type, so numba compiles only the
    # criterion in use, with no branch on it left in any loop.
    kind: tuple[int, ...]
    x: Array  # (d, n) coordinates
    n_fixed: int
    cap: Array  # (d,) largest gap that counts; all categories are this far apart
    floor: Array  # (d,) added to MaxPro's gaps, so that a shared level has a finite cost
    distinct: bool  # refuse moves that repeat a point
    pairs: Array  # (n, n) pair numbers, or (2, n) scratch that each move fills again
    load: Array  # (n,) energy of the pairs that each point is in
    work: Array  # (3, n rounded up to LANES) a move's two new rows, and its changes in energy


@helper
def _term(kind: int, gap: float, cap: float, floor: float) -> float:
    """One column's part in a pair's number. MaxPro divides by it."""
    gap = abs(gap)
    gap = gap if gap < cap else cap
    if kind == MAXIMIN:
        return gap * gap
    if kind == WRAPAROUND:
        return WRAPAROUND_SCALE * (1.5 - gap * (1.0 - gap))
    return (gap + floor) * (gap + floor) * (1 / MAXPRO_SCALE)


@helper
def _energy(kind: int, pair: float, reach: float) -> float:
    """A pair's energy. For maximin, points repel within the squared distance ``reach``."""
    if kind != MAXIMIN:
        return pair
    overlap = reach - pair
    overlap = overlap * overlap if overlap > 0.0 else 0.0
    return overlap * overlap


@helper
def _exchanged(kind: int, first: float, second: float, a: float, b: float) -> tuple[float, float]:
    """Two pair numbers after the first trades its term ``a`` for the second's term ``b``."""
    if kind == MAXIMIN:
        return first + (b - a), second - (b - a)
    inverse = 1.0 / (a * b)
    if kind == WRAPAROUND:
        return first * (b * b * inverse), second * (a * a * inverse)
    return first * (a * a * inverse), second * (b * b * inverse)


@helper
def _fill_row(s: State, i: int, row: Array) -> None:
    """Compute point ``i``'s pair numbers from scratch."""
    kind, (d, n) = len(s.kind), s.x.shape
    for m in range(n):
        row[m] = 0.0 if kind == MAXIMIN else 1.0
    for k in range(d):
        column, own, cap, floor = s.x[k], s.x[k, i], s.cap[k], s.floor[k]
        for m in range(n):
            term = _term(kind, column[m] - own, cap, floor)
            row[m] = row[m] + term if kind == MAXIMIN else row[m] * term
    if kind == MAXPRO:
        for m in range(n):
            row[m] = 1.0 / row[m]
    row[i] = math.inf if kind == MAXIMIN else 0.0


@helper
def _total(terms: Array) -> float:
    a = b = c = d = 0.0
    for block in range(len(terms) // LANES):
        a += terms[LANES * block]
        b += terms[LANES * block + 1]
        c += terms[LANES * block + 2]
        d += terms[LANES * block + 3]
    return (a + b) + (c + d)


@lean_kernel
def refresh(s: State, reach: float, nearest: Array) -> None:
    """Recompute the pair numbers, the loads and each point's smallest pair number."""
    n = len(s.load)
    for i in range(n):
        row = s.pairs[i if len(s.pairs) == n else 0]
        _fill_row(s, i, row)
        load, least = 0.0, math.inf
        for m in range(n):
            load += _energy(len(s.kind), row[m], reach)
            least = row[m] if row[m] < least else least
        s.load[i], nearest[i] = load, least


@inlined
def _repeats(x: Array, i: int) -> bool:
    d, n = x.shape
    for m in range(n):
        k = 0
        while k < d and x[k, m] == x[k, i]:
            k += 1
        if k == d and m != i:
            return True
    return False


@helper
def _attempt(
    s: State, i: int, j: int, k: int, value: float, reach: float, allowed: float
) -> tuple[float, bool]:
    """Price giving ``x[k, i]`` a new value and, unless j == i, its old one to point ``j``.

    Returns the change in energy and whether the move was made, which takes at most ``allowed``.
    """
    kind, n = len(s.kind), len(s.load)
    stored = len(s.pairs) == n
    row_i, row_j = s.pairs[i if stored else 0], s.pairs[j if stored else 1]
    if not stored:
        _fill_row(s, i, row_i)
        _fill_row(s, j, row_j)
    new_i, new_j, changes = s.work[0], s.work[1], s.work[2]
    column, old, cap, floor = s.x[k], s.x[k, i], s.cap[k], s.floor[k]
    weight = 0.0 if j == i else 1.0
    for m in range(n):
        a, b = _term(kind, column[m] - old, cap, floor), _term(kind, column[m] - value, cap, floor)
        pair_i, pair_j = _exchanged(kind, row_i[m], row_j[m], a, b)
        change_i = _energy(kind, pair_i, reach) - _energy(kind, row_i[m], reach)
        change_j = _energy(kind, pair_j, reach) - _energy(kind, row_j[m], reach)
        new_i[m], new_j[m], changes[m] = pair_i, pair_j, change_i + weight * change_j
    changes[i] = changes[j] = 0.0
    change = _total(changes)
    if not change <= allowed:
        return change, False
    column[j], column[i] = old, value
    for point in (i, j):
        if s.distinct and _repeats(s.x, point):
            column[j], column[i] = value, old
            return change, False
    new_i[i], new_i[j], new_j[i], new_j[j] = row_i[i], row_i[j], row_j[i], row_j[j]
    for m in range(n):
        s.load[m] += changes[m]
    for side in range(1 if j == i else 2):
        _store_row(s, j if side else i, s.work[side], reach)
    return change, True


@inlined
def _store_row(s: State, i: int, row: Array, reach: float) -> None:
    n, energies = len(s.load), s.work[2]
    for m in range(n):
        energies[m] = _energy(len(s.kind), row[m], reach)
    s.load[i] = _total(energies)
    if len(s.pairs) == n:
        for m in range(n):
            s.pairs[i, m] = s.pairs[m, i] = row[m]


class BestDesign(NamedTuple):
    """The design with the largest minimum distance so far. An empty ``x`` turns it off."""

    x: Array
    distance: Array  # (1,) squared
    witness: Array  # (2,) a pair of points that is no farther apart than that, if there is one


@inlined
def _keep_record(s: State, record: BestDesign) -> None:
    n, bar = len(s.load), record.distance[0] * (1.0 + 1e-9)
    if s.pairs[record.witness[0], record.witness[1]] <= bar:
        return
    least = math.inf
    for i in range(s.n_fixed, n):
        for m in range(i):
            if s.pairs[i, m] < least:
                least, record.witness[0], record.witness[1] = s.pairs[i, m], i, m
        if least <= bar:
            return
    record.distance[0] = least
    for k in range(len(s.x)):
        for m in range(n):
            record.x[k, m] = s.x[k, m]


class ColumnOrder(NamedTuple):
    """Who is next to whom in each column, among the free points."""

    order: Array  # (d, n_free) points by value
    rank: Array  # (d, n) the inverse
    steps: Array  # signed differences in rank between partners, equally likely


@inlined
def _choose(s: State, ranking: ColumnOrder, draws: Array) -> tuple[int, int, int]:
    """A point, its partner and a column. The point is the most crowded of ``len(draws) - 3``."""
    d, n_free = ranking.order.shape
    i = s.n_fixed + int(draws[3] * n_free)
    for t in range(4, len(draws)):
        rival = s.n_fixed + int(draws[t] * n_free)
        i = rival if s.load[rival] > s.load[i] else i
    k = int(draws[1] * d)
    place = draws[2] * len(ranking.steps)
    step, rank = ranking.steps[int(place)], ranking.rank[k, i]
    j = ranking.order[k, rank + step if 0 <= rank + step < n_free else rank - step]
    if s.x[k, j] == s.x[k, i]:  # A discrete column: what is left of the draw picks any point.
        j = s.n_fixed + int((place - int(place)) * n_free)
    return i, j, k


@lean_kernel
def anneal(
    s: State,
    ranking: ColumnOrder,
    record: BestDesign,
    draws: Array,
    reach: float,
    temperature: float,
    acceptance: float,
) -> float:
    """Try one swap per row of uniform ``draws``, and return the new temperature.

    The temperature is steered so that a share ``acceptance`` of the uphill swaps is taken.
    """
    order, rank = ranking.order, ranking.rank
    for move in range(len(draws)):
        i, j, k = _choose(s, ranking, draws[move])
        if s.x[k, j] == s.x[k, i]:
            continue
        allowed = -temperature * math.log(1.0 - draws[move, 0])
        change, accepted = _attempt(s, i, j, k, s.x[k, j], reach, allowed)
        if change > 0.0:
            temperature *= 1.0 + THERMOSTAT_GAIN * (
                acceptance - (1.0 if change <= allowed else 0.0)
            )
        if accepted:
            rank[k, i], rank[k, j] = rank[k, j], rank[k, i]
            order[k, rank[k, i]], order[k, rank[k, j]] = i, j
            if len(s.kind) == MAXIMIN and len(record.x):
                _keep_record(s, record)
    return temperature


@lean_kernel
def slide(s: State, rows: Array, columns: Array, values: Array, reach: float) -> None:
    """Set each coordinate to its proposed value where that lowers the energy."""
    for move in range(len(rows)):
        _attempt(s, rows[move], rows[move], columns[move], values[move], reach, 0.0)


@lean_kernel
def descend(s: State, rows: Array, columns: Array, moved: Array, reach: float) -> None:
    """Make those of the given swaps that lower the energy, moving each point once at most."""
    for move in range(len(rows)):
        i, j, k = rows[move, 0], rows[move, 1], columns[move]
        if not (moved[i] or moved[j]) and _attempt(s, i, j, k, s.x[k, j], reach, 0.0)[1]:
            moved[i] = moved[j] = True
