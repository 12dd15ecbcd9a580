"""From a request to a design: choose each column's values, arrange them, then randomize."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from edaopt.designs._annealing import Annealer, move_cost
from edaopt.designs._options import MAX_SEARCHED_POINTS, Options, check_size
from edaopt.designs._regular import lattice_ranks, periodic_ranks, usable_multipliers
from edaopt.designs._selection import select_points, uniform_strata
from edaopt.designs._spacing import N_CHILDREN, SpacingEvolution
from edaopt.space._region import Region
from edaopt.space._space import Array, Space

MOVES_PER_COORDINATE = 200
MIN_MOVES = 5_000
MAX_WORK = 4 * 10**8
SLIDES_PER_COORDINATE = 40
LATTICE_POINTS = 128
# With fewer to choose from, a lattice must take multipliers that correlate two columns.
MULTIPLIERS_PER_COLUMN = 8
MIN_SEPARATION = 0.8
# Keeps a jittered coordinate in its own cell after rounding, and so away from 0 and 1.
JITTER_RANGE = 0.5 - 1e-8


def build_design(
    space: Space,
    n: int,
    options: Options,
    rng: np.random.Generator,
    fixed: Array | None = None,
    region: Region | None = None,
) -> Array:
    """n new points of the unit cube, snapped and in random order, that complement ``fixed``."""
    if not n or not space.dim:
        return np.empty((n, space.dim))
    fixed = np.empty((0, space.dim)) if fixed is None else fixed
    region = Region(space) if region is None else region
    restricted = region.restricted or bool(space.discrete.all())
    searched = restricted or len(fixed) > 0 or options.criterion != "wraparound"
    check_size(n + len(fixed), space.dim, searched=searched)
    if restricted:
        return rng.permutation(_restricted_design(region, n, options, rng, fixed))
    return rng.permutation(_latin_design(space, n, options, rng, fixed))


def _normal_moves(n: int, n_total: int, d: int) -> int:
    affordable = MAX_WORK // (n_total * move_cost(n_total, d))
    return max(min(max(MOVES_PER_COORDINATE * n * d, MIN_MOVES), affordable), 2 * n)


def _restricted_design(
    region: Region, n: int, options: Options, rng: np.random.Generator, fixed: Array
) -> Array:
    space, feasible = region.space, region.contains if region.restricted else None
    forced, free, avoid = select_points(region, n, fixed, options.criterion, rng)
    if len(free) > 1 and space.dim > 1:
        if options.criterion == "spacing":
            free = SpacingEvolution(space, avoid, len(free), feasible).run([free], options, rng)
        else:
            normal = _normal_moves(len(free), len(free) + len(avoid), space.dim)
            search = Annealer(options.criterion, space, avoid, free)
            search.swap(options.moves(normal if feasible is None else normal / 2), rng, feasible)
            free = search.points
    points = np.vstack([forced, free])
    if options.criterion == "wraparound" and feasible is None and not len(fixed):
        # With more levels than points, a shift by levels would carry points across strata.
        points = np.where(space.n_levels > n, points, _shift(points, space, rng))
    return points


def _latin_design(
    space: Space, n: int, options: Options, rng: np.random.Generator, fixed: Array
) -> Array:
    n_total = n + len(fixed)
    values = np.empty((n, space.dim))  # Each column is sorted.
    for k in range(space.dim):
        offset = rng.random() if options.scramble else 0.5
        strata = uniform_strata(space, k, n_total, offset)
        values[:, k] = np.repeat(strata.places, strata.allot(n, fixed[:, k], offset))
    moves = options.moves(_normal_moves(n, n_total, space.dim))

    if not moves or n_total == 1 or (space.dim == 1 and options.criterion == "wraparound"):
        points = rng.permuted(values, axis=0)
    elif options.criterion in ("maximin", "maxpro"):
        return _spread(space, values, options, moves, rng, fixed)
    elif options.criterion == "spacing":
        points = _evolve(space, values, options, rng, fixed)
    else:
        points = _even_out(space, values, moves, rng, fixed)
    if options.scramble:
        points += rng.uniform(-JITTER_RANGE, JITTER_RANGE, points.shape) / n_total * ~space.discrete
    return points


def _evolve(
    space: Space, values: Array, options: Options, rng: np.random.Generator, fixed: Array
) -> Array:
    if len(values) == 1 or space.dim == 1:
        return values
    starts = [rng.permuted(values, axis=0) for _ in range(N_CHILDREN)]
    return SpacingEvolution(space, fixed, len(values), None).run(starts, options, rng)


def _lattice(values: Array, rng: np.random.Generator) -> Array | None:
    n, d = values.shape
    ranks = lattice_ranks(n, d, rng)
    if ranks is None:
        return None
    return np.take_along_axis(values, (ranks.T + rng.integers(n, size=d)) % n, axis=0)


def _lattice_is_enough(n: int, d: int) -> bool:
    """Whether annealing from a random design has no chance of catching up with a lattice."""
    ample_choice = len(usable_multipliers(n)) >= MULTIPLIERS_PER_COLUMN * d
    return n > MAX_SEARCHED_POINTS or (n > LATTICE_POINTS and ample_choice)


def _even_out(
    space: Space, values: Array, moves: int, rng: np.random.Generator, fixed: Array
) -> Array:
    """The better of a lattice and an annealed design by wrap-around discrepancy, shifted."""
    points = None if len(fixed) else _lattice(values, rng)
    if points is None or not _lattice_is_enough(*values.shape):
        check_size(len(values), space.dim, searched=True)
        search = Annealer("wraparound", space, fixed, rng.permuted(values, axis=0))
        search.swap(moves, rng)
        if (
            points is None
            or search.cost < Annealer("wraparound", space, fixed, points).cost
            or _is_clustered(points, search.points)
        ):
            points = search.points
    return points if len(fixed) else _shift(points, space, rng)


def _is_clustered(lattice: Array, annealed: Array) -> bool:
    """Discrepancy barely notices a small lattice whose points come in tight groups."""
    small = len(lattice) <= LATTICE_POINTS
    return small and _separation(lattice) < MIN_SEPARATION * _separation(annealed)


def _separation(points: Array) -> float:
    """The smallest distance between two points, going round the cube's faces if that is shorter."""
    return float(KDTree(points, boxsize=1).query(points, k=2)[0][:, 1].min())


def _shift(points: Array, space: Space, rng: np.random.Generator) -> Array:
    """Rotate each column by a random number of cells, after which every point is uniform."""
    cells = np.where(space.discrete, space.n_levels, len(points))
    index = np.where(space.discrete, space.to_levels(points), np.floor(points * cells))
    index = (index + np.floor(rng.random(space.dim) * cells)) % cells
    shifted = space.from_levels(np.where(space.discrete, index, (index + 0.5) / cells))
    # Levels on a logarithmic scale differ in width, so they cannot trade places.
    return np.where(space.discrete & space.log, points, shifted)


def _spread(
    space: Space,
    values: Array,
    options: Options,
    moves: int,
    rng: np.random.Generator,
    fixed: Array,
) -> Array:
    """A maximin or MaxPro design. The criterion, not chance, places each point in its cell."""
    (n, d), criterion = values.shape, options.criterion
    if d == 1:
        return values
    slides = min(moves // 8, SLIDES_PER_COORDINATE * n * d) if options.scramble else 0
    regular = None
    if criterion == "maxpro" and not len(fixed):
        regular = _lattice(values, rng)
    elif n >= 3**d and not len(fixed):
        ranks = periodic_ranks(n, d, max(moves // 2 ** (d - 1), 1), rng)
        regular = np.take_along_axis(values, ranks.T, axis=0)

    polish = criterion == "maxpro" and _lattice_is_enough(n, d)
    start = regular if polish and regular is not None else rng.permuted(values, axis=0)
    search = Annealer(criterion, space, fixed, start)
    search.swap(moves, rng, cold=start is regular)
    if regular is not None and start is not regular:
        search = min(search, Annealer(criterion, space, fixed, regular), key=lambda s: s.cost)
    if slides:
        search.slide(np.flatnonzero(~space.discrete), slides, rng)
    return search.points
