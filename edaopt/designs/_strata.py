"""The strata of one column, and how many new points each should get."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edaopt.space._space import Array, Space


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
