"""The runs that are allowed, as points of the unit cube."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from edaopt._validation import warn
from edaopt.space._mixture import Mixture
from edaopt.space._space import Array, Space, in_cube

# Takes snapped points (m, d) and says which are allowed.
Feasible: TypeAlias = Callable[[Array], Array]

MAX_LISTED = 2**16
_MIN_SAMPLE = 2**12
_DRAW_SIZE = 2**14
_USUAL_DRAWS, _FURTHER_DRAWS = 16, 112
# With fewer hits than this, a separate piece of the region may well have been missed.
_FEW_SEEDS = 8
_N_WALKERS = 256
# A walk is checked after each of these numbers of further steps.
_STAGES = (60, 120, 240, 480, 960)
# Walkers have forgotten their starts when no coordinate is more correlated with them than this.
_FORGOTTEN = 0.3
_FINEST_STEP = 1e-6
_BISECTIONS = 7
_MAX_ANCHORS = 1024
# A run written down to five digits or so is still the same run.
_SAME_RUN = 1e-4
_THIN_ADVICE = (
    "If some factors must add up to a total, name them in mixture, and use max_parts for parts "
    "that exclude each other. For another equality or a sliver, give the factors a step, narrow "
    "their ranges, or drop one factor and compute it from the others."
)


class Region:
    """The points of a space that obey a constraint and a mixture, or a list of candidates.

    Candidates are taken as they are: whoever lists them has applied the other rules.

    Attributes
    ----------
    restricted : bool
        False if every point of the space is allowed.
    """

    def __init__(
        self,
        space: Space,
        feasible: Feasible | None = None,
        mixture: Mixture | None = None,
        candidates: Array | None = None,
    ) -> None:
        self.space, self.feasible = space, feasible
        self.mixture, self.candidates = mixture, candidates
        self.restricted = any(rule is not None for rule in (feasible, mixture, candidates))

    def contains(self, points: Array) -> Array:
        """Which of these snapped points are allowed."""
        if self.candidates is not None:
            return np.array([point.tobytes() in self._keys for point in points], dtype=bool)
        allowed = np.ones(len(points), dtype=bool)
        if self.mixture is not None:
            allowed = self.mixture.contains(points)
        if self.feasible is not None and allowed.any():
            allowed[allowed] = self.feasible(points[allowed])
        return allowed

    @cached_property
    def _keys(self) -> set[bytes]:
        return {point.tobytes() for point in self.listed()}  # type: ignore[union-attr]

    def repair(self, points: Array, anchors: Array | None = None) -> tuple[Array, Array]:
        """Each point snapped and brought to the mixture's total, and which are then allowed.

        Given ``anchors``, which are allowed points, every point ends up allowed: one that is not
        goes to the edge of the region on the way to the nearest anchor.
        """
        points = self.space.snap(points)
        if self.mixture is not None and self.candidates is None:
            points = self.mixture.repair(points)
        allowed = self.contains(points)
        if anchors is None or allowed.all():
            return points, allowed
        outside, anchors = points[~allowed], anchors[:_MAX_ANCHORS]
        inside = anchors[cdist(outside, anchors, "sqeuclidean").argmin(axis=1)]
        for _ in range(_BISECTIONS):
            middle, good = self.repair((inside + outside) / 2)
            inside[good], outside[~good] = middle[good], middle[~good]
        points[~allowed] = inside
        return points, np.ones(len(points), dtype=bool)

    def admit(self, points: Array, anchors: Array | None = None) -> Array:
        """The points after `repair`, without those that are not allowed."""
        points, allowed = self.repair(points, anchors)
        return points[allowed]

    def listed(self, limit: int = MAX_LISTED) -> Array | None:
        """Every allowed point, if there are candidates or the space has at most ``limit``."""
        if self.candidates is not None:
            return self.candidates
        if self.space.size > limit:
            return None
        grid = self.space.from_grid_indices(np.arange(int(self.space.size)))
        points = grid[self.contains(grid)]
        if not len(points):
            self._refuse_all(grid, f"{len(grid):,} combinations of the factors' levels")
        return points

    def match(self, points: Array) -> Array:
        """The points, each replaced by the candidate that it differs from only by rounding."""
        if self.candidates is None or not len(points):
            return points
        gaps, rows = KDTree(self.candidates).query(points, p=np.inf, distance_upper_bound=_SAME_RUN)
        matched, found = points.copy(), np.isfinite(gaps)
        matched[found] = self.candidates[rows[found]]
        return matched

    def unused(self, used: Array, n: int) -> Array | None:
        """The `listed` points that are not among ``used``; ValueError if they are fewer than n."""
        if (points := self.listed()) is None:
            return None
        keys = {point.tobytes() for point in used}
        left = points[np.array([point.tobytes() not in keys for point in points])]
        if len(left) < n:
            raise ValueError(
                f"Only {len(left):,} of the {len(points):,} allowed runs have not been made, and n "
                f"is {n:,}. Lower n, or allow more runs."
            )
        return left

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Thousands of uniform allowed points, from which n can be chosen; or all candidates.

        Raises ValueError if the region is empty, or so thin that n points would form clumps.
        """
        if self.candidates is not None:
            return self.candidates
        draws = self._draws(rng)
        first = next(draws)
        draws = itertools.chain([first], draws)
        seeds = self._hits(draws, _USUAL_DRAWS, max(_MIN_SAMPLE, 16 * n))
        if not len(seeds):
            self._refuse_all(first, f"{_USUAL_DRAWS * _DRAW_SIZE:,} runs that were tried")
        count = max(_MIN_SAMPLE, 4 * n)
        if len(seeds) >= count or not len(first):
            return self.space.snap(seeds)
        # Hits that outnumber the runs several times cover the region without the walk's help.
        enough = max(2 * n, _FEW_SEEDS)
        seeds = np.vstack([seeds, self._hits(draws, _FURTHER_DRAWS, 2 * enough - len(seeds))])
        if len(seeds) < enough:
            seeds = self._spread(seeds, n, first, rng)
        copies = seeds[np.arange(count) % len(seeds)]
        return self.space.snap(self._walk(copies, _STAGES[0], first, rng))

    def _spread(self, seeds: Array, n: int, directions: Array, rng: np.random.Generator) -> Array:
        """Walkers that have filled the gaps between all the points that chance could find."""
        tried = (_USUAL_DRAWS + _FURTHER_DRAWS) * _DRAW_SIZE
        found = f"constraint allows only {len(seeds)} of the {tried:,} runs that were tried"
        homes = np.arange(max(_N_WALKERS, len(seeds))) % len(seeds)
        points = seeds[homes]
        for steps in _STAGES:
            before, points = points, self._walk(points, steps, directions, rng)
            strayed = np.mean(KDTree(seeds).query(points)[1] != homes)
            if mixed := strayed > 2 / 3 or _are_unrelated(before, points):
                break
        if not mixed and len(seeds) < n:
            raise ValueError(
                f"{found}, and the region is too thin to spread {n} runs evenly. {_THIN_ADVICE}"
            )
        if len(seeds) < _FEW_SEEDS:
            warn(f"{found}, so separate pieces of the region may be missed. {_THIN_ADVICE}")
        return points

    def _walk(
        self, points: Array, steps: int, directions: Array, rng: np.random.Generator
    ) -> Array:
        """Every step is as likely as its reverse, so the walkers tend to a uniform spread.

        ``directions`` holds points whose differences are the directions in which a step can
        succeed at all: any, or for a mixture those that keep the total.
        """
        (count, dim), points = points.shape, points.copy()
        for step in range(steps):
            # Differences between walkers follow the region's shape, however thin it is.
            source, shortest = (points, 1 / (2 * dim)) if step % 3 else (directions, _FINEST_STEP)
            ends = source[rng.integers(len(source), size=(2, count))]
            proposed = points + (ends[0] - ends[1]) * shortest ** rng.random((count, 1))
            inside = np.flatnonzero(in_cube(proposed))
            accepted = inside[self.contains(self.space.snap(proposed[inside]))]
            points[accepted] = proposed[accepted]
        return points

    def _draws(self, rng: np.random.Generator) -> Iterator[Array]:
        """Batches of uniform points that obey the mixture, but not yet the constraint."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(self.space.dim, rng=rng)
        while True:
            # Half of Sobol's resolution keeps 0, where a quantile is infinite, out of the sample.
            cube = sobol.random(_DRAW_SIZE) + 2.0 ** -(sobol.bits + 1)
            yield cube if self.mixture is None else self.mixture.fold(cube)

    def _hits(self, draws: Iterator[Array], most_draws: int, wanted: int) -> Array:
        found = [np.empty((0, self.space.dim))]
        while len(found) <= most_draws and sum(map(len, found)) < wanted:
            drawn = next(draws)
            found.append(drawn[self.contains(self.space.snap(drawn))])
        return np.vstack(found)

    def _refuse_all(self, tried: Array, what: str) -> None:
        if self.mixture is not None and not self.mixture.contains(tried).any():
            raise ValueError(
                f"No levels of the mixture's parts were found that sum to total="
                f"{self.mixture.total:g}. Change the total or max_parts, or give the parts "
                "finer steps."
            )
        raise ValueError(
            f"constraint rejects all {what}. It must return True for the runs that are allowed. "
            + _THIN_ADVICE
        )


def _are_unrelated(before: Array, after: Array) -> bool:
    varied = np.ptp(after, axis=0) > 0
    if not varied.any() or (np.ptp(before[:, varied], axis=0) == 0).any():
        return False
    correlations = np.corrcoef(before.T[varied], after.T[varied]).diagonal(varied.sum())
    return bool((correlations < _FORGOTTEN).all())
