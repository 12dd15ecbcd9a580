"""A first design where not every Latin arrangement will do: distinct, feasible and balanced."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from edaopt.designs._exchange import exchange_points, with_extreme_blends
from edaopt.designs._strata import Strata, sampled_strata, uniform_strata
from edaopt.space._region import MAX_LISTED, Region
from edaopt.space._space import Array

# Candidates' coordinates that are looked at in all, while picking and again while exchanging.
PICKING_WORK = 2 * 10**7
REPAIR_ROUNDS = 12
REPAIR_TRIES = 2**13
_PROBED_SWAPS, _THIN_SHARE = 2**11, 0.05


class Selection(NamedTuple):
    forced: Array  # new points for which there was no choice
    free: Array  # the other new points
    avoid: Array  # what the free points must keep away from


def select_points(
    region: Region, n: int, fixed: Array, criterion: str, rng: np.random.Generator
) -> Selection:
    """Choose n new points. One repeats only when no allowed point has been used less often."""
    space, n_total = region.space, n + len(fixed)
    sample = region.listed(max(MAX_LISTED, 4 * n_total))
    on_grid = sample is not None and region.candidates is None
    if sample is not None:
        forced, pool, avoid = _use_up(sample, fixed, n)
    else:
        sample = pool = region.sample(n_total, rng)
        if region.mixture is not None and criterion != "wraparound":
            pool = with_extreme_blends(region, sample)
        forced, pool, avoid = fixed[:0], _unused(pool, fixed, n), fixed
    n -= len(forced)
    if not n:
        return Selection(forced, pool[:0], avoid)
    weights = space.cell_widths(sample).prod(axis=1) if on_grid else np.ones(len(sample))
    parts = [] if region.mixture is None else region.mixture.parts.tolist()
    all_tied = region.feasible is not None or region.candidates is not None
    strata = [
        sampled_strata(space, k, n_total, values, weights)
        if all_tied or k in parts
        else uniform_strata(space, k, n_total, rng.random())
        for k, values in enumerate(sample.T)
    ]
    taken = np.vstack([fixed, forced])
    wanted = [column.allot(n, taken[:, k], rng.random()) for k, column in enumerate(strata)]
    pool = rng.permutation(pool)
    if parts or region.candidates is not None or (not on_grid and _is_thin(region, pool)):
        free = exchange_points(space, pool, n, taken, criterion == "wraparound")
    else:
        free = _pick(pool, strata, wanted, rng)
    movable = {k: column for k, column in enumerate(strata) if k not in parts}
    _repair(free, avoid, movable, wanted, region, rng)
    return Selection(forced, free, avoid)


def _is_thin(region: Region, pool: Array) -> bool:
    """Whether a swap within a column nearly always leaves the region, and so can spread nothing."""
    swapped = pool[:_PROBED_SWAPS].copy()
    rows = np.arange(len(swapped))
    columns = rows % region.space.dim
    swapped[rows, columns] = pool[rows - 1, columns]
    allowed = region.contains(swapped)
    return bool((np.bincount(columns, allowed) < _THIN_SHARE * np.bincount(columns)).any())


def _use_up(points: Array, fixed: Array, n: int) -> tuple[Array, Array, Array]:
    """Take all the least used points while n allows. Returns those, the rest, and what to avoid."""
    index = {point.tobytes(): i for i, point in enumerate(points)}
    used = [index[key] for point in fixed if (key := point.tobytes()) in index]
    uses = np.bincount(np.array(used, dtype=np.int64), minlength=len(points))
    forced = [points[:0]]
    while (least := uses == uses.min()).sum() <= n:
        forced.append(points[least])
        uses += least
        n -= int(least.sum())
    return np.vstack(forced), points[least], points[~least] if uses.min() else fixed


def _unused(sample: Array, fixed: Array, n: int) -> Array:
    first = np.unique(np.vstack([fixed, sample]), axis=0, return_index=True)[1]
    pool = sample[first[first >= len(fixed)] - len(fixed)]
    if len(pool) < n:
        raise ValueError(
            f"Too few different new runs were found, by {n - len(pool):,}. Lower n by that much, "
            "or allow more runs by widening the factors or relaxing the constraint."
        )
    return pool


def _pick(
    pool: Array, strata: list[Strata], wanted: list[Array], rng: np.random.Generator
) -> Array:
    """Greedily take the candidates that fill the most wanting strata, then exchange poor ones."""
    n, d = int(wanted[0].sum()), len(strata)
    starts = np.cumsum([0, *map(len, wanted)])
    cells = np.column_stack([s.locate(pool[:, k]) + starts[k] for k, s in enumerate(strata)])
    need = np.concatenate(wanted).astype(float)
    quota = np.maximum(need, 1)
    window = min(len(pool) - n + 1, max(32, PICKING_WORK // (max(n, 200) * d)))
    order = np.arange(len(pool))  # The chosen candidates come first.

    def take(slot: int) -> None:
        start = rng.integers(slot, len(pool) - window + 1)
        places = np.append(np.arange(start, start + window), slot)
        seen = cells[order[places]]
        best = places[np.argmax((need[seen] / quota[seen]).sum(axis=1))]
        order[[slot, best]] = order[[best, slot]]
        need[cells[order[slot]]] -= 1

    for slot in range(n):
        take(slot)
    for _ in range(200):
        surplus = np.flatnonzero((need[cells[order[:n]]] < 0).any(axis=1))
        if not len(surplus):
            break
        slot = rng.choice(surplus)
        order[[slot, n - 1]] = order[[n - 1, slot]]
        need[cells[order[n - 1]]] += 1
        take(n - 1)
    return pool[order[:n]]


def _repair(
    points: Array,
    avoid: Array,
    strata: dict[int, Strata],
    wanted: list[Array],
    region: Region,
    rng: np.random.Generator,
) -> None:
    """Move single coordinates from strata with too many points to those with too few.

    Without a constraint or fixed points this ends in exact balance: a level with more points than
    another has one whose twin on that other level is unused.
    """
    used = {point.tobytes() for point in np.vstack([avoid, points])}
    for _ in range(REPAIR_ROUNDS):
        for k, column in strata.items():
            cells = column.locate(points[:, k])
            need = wanted[k] - np.bincount(cells, minlength=len(wanted[k]))
            rows, empty = np.flatnonzero(need[cells] < 0), np.flatnonzero(need > 0)
            if not len(rows):
                continue
            count = len(rows) * len(empty)
            row, cell = np.divmod(rng.choice(count, min(count, REPAIR_TRIES), False), len(empty))
            moved = points[rows[row]]
            moved[:, k] = column.places[empty[cell]]
            allowed = region.contains(moved)
            for i, to, point in zip(
                rows[row][allowed], empty[cell][allowed], moved[allowed], strict=True
            ):
                if need[cells[i]] < 0 < need[to] and point.tobytes() not in used:
                    used.remove(points[i].tobytes())
                    used.add(point.tobytes())
                    need[cells[i]] += 1
                    need[to] -= 1
                    points[i], cells[i] = point, to
