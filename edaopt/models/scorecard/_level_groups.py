"""Grouping many levels by their smoothed response, without letting a row see its own class."""

from __future__ import annotations

import numpy as np

from edaopt.models.discrete._network import GAP
from edaopt.models.scorecard._training import N_FOLDS, Outcomes

_LEAST_SMOOTHING, _MOST_SMOOTHING = 1.0, 1_000.0


def group_levels(
    levels: np.ndarray, n_levels: int, outcomes: Outcomes, n_groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each level's group, and each row's group had its fold been left out of the rates.

    With two classes, the groups are in rising order of response.
    """
    known = levels != GAP
    if not known.any():
        return np.zeros(n_levels, dtype=int), levels
    cells = np.where(known, outcomes.folds * n_levels + levels, GAP)
    by_fold = outcomes.counts(cells, N_FOLDS * n_levels)[:-1].reshape(N_FOLDS, n_levels, -1)
    whole = by_fold.sum(axis=0)
    shares = whole.sum(axis=0) / whole.sum()
    counts = np.concatenate([whole[None], whole - by_fold])
    sizes = counts.sum(axis=2, keepdims=True)
    profiles = (counts - sizes * shares) / (sizes + _smoothing(whole, shares))
    masses = np.append(whole.sum(axis=1), np.zeros(N_FOLDS * n_levels))
    groups = _halve(profiles.reshape(len(masses), -1), masses, n_groups)
    return groups[:n_levels], np.where(known, groups[n_levels:][cells], GAP).astype(np.int16)


def _smoothing(counts: np.ndarray, shares: np.ndarray) -> float:
    """The pseudo-rows of a Dirichlet prior, from how much more the levels differ than by chance."""
    counts, shares = counts[counts.any(axis=1)][:, shares > 0], shares[shares > 0]
    sizes = counts.sum(axis=1)
    expected = np.outer(sizes, shares)
    excess = ((counts - expected) ** 2 / expected).sum() / max(len(shares) - 1, 1) - len(sizes) + 1
    smoothing = (sizes - 1).sum() / excess - 1 if excess > 0 else np.inf
    return float(np.clip(smoothing, _LEAST_SMOOTHING, _MOST_SMOOTHING))


def _halve(profiles: np.ndarray, masses: np.ndarray, n_groups: int) -> np.ndarray:
    """Cut the profiles across their main direction, and each side again. No group lacks mass."""
    groups, real = np.zeros(len(masses), dtype=int), masses > 0
    if n_groups < 2:
        return groups
    centred = profiles - masses @ profiles / masses.sum()
    spread = centred[real] * np.sqrt(masses[real, None])
    direction = np.linalg.svd(spread, full_matrices=False).Vh[0]
    # Rounding keeps levels with the same counts together.
    heights = (profiles @ direction * (np.sign(direction[-1]) or 1.0)).round(12)
    values, inverse = np.unique(heights[real], return_inverse=True)
    if len(values) < 2:
        return groups
    weights = np.bincount(inverse, masses[real]) / masses.sum()
    below, moment = weights.cumsum()[:-1], (weights * (values - weights @ values)).cumsum()[:-1]
    # The cut that leaves the least variance on its two sides.
    cut = (moment**2 / (below * weights[::-1].cumsum()[-2::-1])).argmax()
    high = heights > (values[cut] + values[cut + 1]) / 2
    groups[~high] = _halve(profiles[~high], masses[~high], n_groups // 2)
    n_low = int(groups.max()) + 1
    groups[high] = n_low + _halve(profiles[high], masses[high], n_groups - n_low)
    return groups
