"""Univariate histograms of Molina-Perez et al., "An Improved Estimation of Distribution
Algorithm for Mixed-Integer Nonlinear Programming Problems". Equation numbers are the paper's.
"""

from __future__ import annotations

import numpy as np

from edaopt.space._space import Array, Space


class AdaptiveWidthHistogram:
    """For each column: equal bins over the points' span, and an end bin out to each bound.

    Attributes
    ----------
    edges : array (n_bins + 3, d)
    probabilities : array (n_bins + 2, d)
    """

    def __init__(self, points: Array, n_bins: int, end_bin_weight: float) -> None:
        d = points.shape[1]
        ordered = np.sort(points, axis=0)
        low = np.maximum(ordered[0] - 0.5 * (ordered[1] - ordered[0]), 0.0)  # (7)
        high = np.minimum(ordered[-1] + 0.5 * (ordered[-1] - ordered[-2]), 1.0)  # (8)
        self.edges = np.empty((n_bins + 3, d))
        self.edges[0], self.edges[-1] = 0.0, 1.0
        self.edges[1:-1] = low + (high - low) * (np.arange(n_bins + 1) / n_bins)[:, None]  # (9)

        # Running totals of the bins' counts (10), so that sampling needs no division (11).
        self._totals = totals = np.empty((n_bins + 2, d))
        totals[1:-2], totals[-2] = (points < self.edges[2:-2, None]).sum(axis=1), len(points)
        totals[0] = end_bin_weight * (low > 0)
        totals[1:-1] += totals[0]
        totals[-1] = totals[-2] + end_bin_weight * (high < 1)

    @property
    def probabilities(self) -> Array:
        return np.diff(self._totals, axis=0, prepend=0) / self._totals[-1]

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        d = self.edges.shape[1]
        choice, position = rng.random((2, n, d))
        cells = (choice * self._totals[-1] >= self._totals[:-1, None]).sum(axis=0) * d + np.arange(
            d
        )
        left = self.edges.take(cells)
        return left + position * (self.edges.take(cells + d) - left)


class LevelHistogram:
    """A probability for each level of some discrete variables of a space.

    It starts at the prior, which is uniform on each variable's own scale. Points go in and
    come out as unit coordinates of the chosen ``columns`` alone.
    """

    def __init__(self, space: Space, columns: Array) -> None:
        places, priors = [np.empty(0)], [np.empty(0)]
        for j in columns:
            line = Space([space.variables[j]])
            unit = line.from_levels(np.arange(space.n_levels[j])[:, None])
            widths = line.cell_widths(unit)[:, 0]
            places.append(unit[:, 0])
            priors.append(widths / widths.sum())
        sizes = space.n_levels[columns].astype(int)
        self._last = np.cumsum(sizes) - 1
        self._first = self._last - sizes + 1
        # The variables lie end to end on one axis, so that one search serves them all.
        self._shift = np.arange(len(columns))
        self._places, self._prior = np.concatenate(places), np.concatenate(priors)
        axis = self._places + np.repeat(self._shift, sizes)
        self._borders = (axis[1:] + axis[:-1]) / 2
        self.reset()

    def _set(self, probabilities: Array) -> None:
        self._probabilities, self._cumulative = probabilities, probabilities.cumsum()

    def _within(self, slots: Array) -> Array:
        return np.minimum(np.maximum(slots, self._first), self._last)

    def reset(self) -> None:
        self._set(self._prior)

    def learn(
        self, points: Array, rate: float, *, remember: bool = False, weights: Array | None = None
    ) -> None:
        """Blend the points' frequencies with the prior (19) or the last histogram (12)."""
        slots = self._within(self._borders.searchsorted(points + self._shift))
        total = len(points) if weights is None else weights.sum()
        by_slot = None if weights is None else weights.repeat(slots.shape[1])
        counts = np.bincount(slots.ravel(), by_slot, len(self._prior))
        base = self._probabilities if remember else self._prior
        self._set((1 - rate) * base + (rate / total) * counts)

    def mix_with_prior(self, share: float) -> None:
        self._set((1 - share) * self._probabilities + share * self._prior)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        draws = rng.random((n, len(self._shift))) + self._shift
        return self._places[self._within(self._cumulative.searchsorted(draws, side="right"))]

    def probabilities(self, k: int) -> Array:
        """The probabilities of the levels of the k-th chosen column."""
        return self._probabilities[self._first[k] : self._last[k] + 1].copy()
