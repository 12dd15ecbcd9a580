"""A first design where not every Latin arrangement will do: distinct, feasible and balanced."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from edaopt.designs._annealing import CATEGORY_GAP
from edaopt.space._region import MAX_LISTED, Region
from edaopt.space._space import Array, Space

# Candidates' coordinates that are looked at in all, while picking.
PICKING_WORK, _LEAST_PICKS = 2 * 10**7, 200
REPAIR_ROUNDS = 12
REPAIR_TRIES = 2**13
_PROBED_SWAPS, _THIN_SHARE = 2**11, 0.05

_POOL_SIZE = 2**13
_N_REFERENCES = 2**11
_MAX_PASSES = 8
# Distances that the passes of exchanges may compute in all.
_EXCHANGE_WORK = 5 * 10**7
# Repulsion falls with this power of the distance, so the closest pairs decide.
_STEEPNESS = 16
# Nearer than this share of the spacing, repulsion stops growing, or sums would lose all digits.
_CLOSEST = 0.25
# How much it counts, beside the repulsion, to match the pool's distribution or only its mean.
_ENERGY_WEIGHT, _MEAN_WEIGHT = 3.0, 0.3
# Typical points repel only well within the widest spacing, so that they stay off the corners.
_TYPICAL_REACH = 0.75
# Pushed this many times as far from the centre, most blends land on a face.
_STRETCH = 3.0


def select_points(
    region: Region, n: int, fixed: Array, criterion: str, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """n new points: those left no choice, the free ones, and what the free ones must keep off.

    A point repeats only when no allowed point has been used less often.
    """
    space, n_total = region.space, n + len(fixed)
    sample = region.listed(max(MAX_LISTED, 4 * n_total))
    on_grid = sample is not None and region.candidates is None
    if sample is not None:
        forced, pool, avoid = _use_up(sample, fixed, n)
    else:
        sample = pool = region.sample(n_total, rng)
        if region.mixture is not None and criterion != "wraparound":
            pool = _with_extreme_blends(region, sample)
        forced, pool, avoid = fixed[:0], _unused(pool, fixed, n), fixed
    n -= len(forced)
    if not n:
        return forced, pool[:0], avoid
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
        free = _exchange(space, pool, n, taken, criterion == "wraparound")
    else:
        free = _pick(pool, strata, wanted, rng)
    movable = {k: column for k, column in enumerate(strata) if k not in parts}
    _repair(free, avoid, movable, wanted, region, rng)
    return forced, free, avoid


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
    """Greedily take the candidates that fill the most wanting strata."""
    n, starts = int(wanted[0].sum()), np.cumsum([0, *map(len, wanted)])
    cells = np.column_stack([s.locate(pool[:, k]) + starts[k] for k, s in enumerate(strata)])
    need = np.concatenate(wanted)
    quota, free = np.maximum(need, 1), np.ones(len(pool), dtype=bool)
    window = max(PICKING_WORK // (max(n, _LEAST_PICKS) * len(strata)), 1)
    for _ in range(n):
        rows = np.roll(np.flatnonzero(free), rng.integers(len(pool)))[:window]
        best = rows[(need[cells[rows]] / quota[cells[rows]]).sum(axis=1).argmax()]
        free[best] = False
        need[cells[best]] -= 1
    return pool[~free]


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


def _exchange(space: Space, pool: Array, n: int, fixed: Array, typical: bool) -> Array:
    """n points of a shuffled pool that go well with the fixed ones.

    ``typical`` points are distributed like the pool: they have a low energy distance to it, as in
    Mak and Joseph's "Support points", and no close pairs. Otherwise the points keep as far apart
    as they can, with their mean near the pool's.
    """
    pool = pool[: max(_POOL_SIZE, 2 * n)]
    features = _features(space, np.vstack([pool, fixed]), len(pool))
    places, taken = features[: len(pool)], features[len(pool) :]
    chosen, spacing = _farthest_first(places, taken, n)
    # With squared distances, the energy distance compares only the means.
    power, weight, reach = (1, _ENERGY_WEIGHT, _TYPICAL_REACH) if typical else (2, _MEAN_WEIGHT, 1)

    def attraction(gaps: Array) -> Array:
        return weight * (gaps / spacing) ** power

    def push(point: Array) -> Array:
        gaps = cdist(point[None], places)[0]
        return np.maximum(gaps / (reach * spacing), _CLOSEST) ** -_STEEPNESS - attraction(gaps)

    references, chunks = places[:_N_REFERENCES], np.array_split(places, 1 + len(places) // 512)
    loads = np.concatenate([attraction(cdist(chunk, references)).mean(axis=1) for chunk in chunks])
    loads *= n + len(fixed)
    for point in (*taken, *places[chosen]):
        loads += push(point)
    for _ in range(np.clip(_EXCHANGE_WORK // (n * len(pool)), 1, _MAX_PASSES)):
        before = chosen.copy()
        for slot, row in enumerate(before):
            loads -= push(places[row])
            open_loads = loads.copy()
            open_loads[np.delete(chosen, slot)] = np.inf
            chosen[slot] = open_loads.argmin()
            loads += push(places[chosen[slot]])
        if np.array_equal(chosen, before):
            break
    return pool[chosen]


def _farthest_first(places: Array, taken: Array, n: int) -> tuple[Array, float]:
    """Rows that are each farthest from all before, and the distance that the last one kept."""
    nearest, chosen = KDTree(taken).query(places)[0], np.empty(n, dtype=np.int64)
    for slot in range(n):
        chosen[slot] = row = nearest.argmax()
        spacing = float(nearest[row])
        np.minimum(nearest, cdist(places[[row]], places)[0], out=nearest)
        nearest[row] = -1.0
    return chosen, spacing if 0 < spacing < np.inf else 1.0


def _features(space: Space, points: Array, n_pool: int) -> Array:
    """Ordered columns scaled to the pool's span, and labels all `CATEGORY_GAP` apart."""
    ordered = points[:, ~space.categorical]
    spans = np.ptp(ordered[:n_pool], axis=0)
    blocks = [ordered[:, spans > 1e-9] / spans[spans > 1e-9], np.zeros((len(points), 1))]
    for column in points.T[space.categorical]:
        blocks.append((column[:, None] == np.unique(column)) * CATEGORY_GAP / np.sqrt(2))
    return np.hstack(blocks)


def _with_extreme_blends(region: Region, sample: Array) -> Array:
    """The sample, and copies pushed out to the faces and corners that it would never hit."""
    parts, pushed = region.mixture.parts, sample.copy()  # type: ignore[union-attr]
    centre = sample[:, parts].mean(axis=0)
    pushed[:, parts] = centre + _STRETCH * (sample[:, parts] - centre)
    return np.vstack([sample, region.admit(pushed)])


@dataclass(frozen=True)
class Strata:
    """Intervals that divide a column, each with its fair share of the points."""

    places: Array  # where a point goes in each interval
    shares: Array
    edges: Array | None = None  # the inner walls; None for intervals of equal width

    def locate(self, values: Array) -> Array:
        if self.edges is not None:
            return np.searchsorted(self.edges, values, side="right")
        count = len(self.places)
        return np.minimum((values * count).astype(np.int64), count - 1)

    def allot(self, n: int, taken: Array, offset: float) -> Array:
        """New points per stratum, for totals with the ``taken`` values that follow the shares.

        Seats go by the Sainte-Lague rule. Ties are spread evenly, from ``offset`` in [0, 1).
        """
        count = len(self.places)
        held = np.bincount(self.locate(taken), minlength=count)
        seats = np.ceil((n + len(taken)) * self.shares / self.shares.sum()).astype(np.int64)
        stratum = np.repeat(np.arange(count), seats)
        seat = np.arange(len(stratum)) - np.repeat(np.cumsum(seats) - seats, seats)
        priority = (held[stratum] + seat + 0.5) / self.shares[stratum]
        last = np.partition(priority, n - 1)[n - 1]
        sure, tied = stratum[priority < last], stratum[priority == last]
        left = n - len(sure)
        lucky = tied[((np.arange(left) + offset) * len(tied) / left).astype(np.int64)]
        return np.bincount(np.concatenate([sure, lucky]), minlength=count)


def _around(places: Array, shares: Array) -> Strata:
    return Strata(places, shares, (places[1:] + places[:-1]) / 2)


def uniform_strata(space: Space, k: int, n: int, offset: float) -> Strata:
    """Column k's strata for n points: equal cells, its levels, or n evenly spaced levels."""
    if not space.discrete[k]:
        return Strata((np.arange(n) + 0.5) / n, np.ones(n))
    column = Space([space.variables[k]])
    if space.n_levels[k] > n:
        spaced = column.snap((np.arange(n)[:, None] + offset) / n)
        places, counts = np.unique(spaced, return_counts=True)
        # The walls of n equal cells, moved aside where a level's place has crossed one.
        walls = np.clip(np.cumsum(counts[:-1]) / n, np.nextafter(places[:-1], 1), places[1:])
        return Strata(places, counts, walls)
    places = column.from_levels(np.arange(space.n_levels[k])[:, None])
    # Rounded, so that levels of equal width tie exactly.
    return _around(places[:, 0], np.round(column.cell_widths(places)[:, 0] * len(places), 6))


def sampled_strata(space: Space, k: int, n: int, values: Array, weights: Array) -> Strata:
    """Column k's strata for n points that should be distributed like the weighted ``values``."""
    places, index = np.unique(values, return_inverse=True)
    shares = np.bincount(index, weights)
    if space.discrete[k] and len(places) <= n:
        return _around(places, shares)
    cumulative = np.cumsum(shares) / shares.sum()
    quantiles = places[np.searchsorted(cumulative[:-1], np.arange(1, 2 * n) / (2 * n))]
    if space.discrete[k]:
        return _around(*np.unique(quantiles[::2], return_counts=True))
    return Strata(quantiles[::2], np.ones(n), quantiles[1::2])
