"""The states that the class suggests: telling gaps, special codes, and groups of many levels."""

from __future__ import annotations

import numpy as np

from edaopt.models.discrete._network import GAP
from edaopt.models.scorecard._training import N_FOLDS, Outcomes, independence_p_value

_GAP_SIGNIFICANCE, _VALUE_SIGNIFICANCE = 1e-3, 1e-4
_LEAST_ROWS = 5
# Codes come in short runs, such as -9 to -7 or 997 to 999.
_LONGEST_RUN = 3
_FEWEST_VALUES = 3 * _LONGEST_RUN
# A spike has this many times the rows of each value beside it.
_SPIKE = 3
_MOST_SPIKES = 6
# A value is compared with at least this many rows beside it, and at most this share of the rest.
_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS = 50, 0.1
_LEAST_SMOOTHING, _MOST_SMOOTHING = 1.0, 1_000.0


def gaps_are_telling(gaps: np.ndarray, outcomes: Outcomes) -> bool:
    """Whether the classes are mixed differently in the rows with a gap."""
    return bool(gaps.any()) and independence_p_value(outcomes.counts(gaps, 2)) < _GAP_SIGNIFICANCE


def special_values(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of the sorted distinct values are codes, given their counts by class.

    A code is repeated, and either lies far from all the others or responds unlike its neighbours.
    """
    masses, special = counts.sum(axis=1), np.zeros(len(values), dtype=bool)
    if len(values) < _FEWEST_VALUES:
        return special
    repeated, steps = masses >= _LEAST_ROWS, np.diff(values / 2)
    far = steps > steps[_LONGEST_RUN:-_LONGEST_RUN].sum()
    for run in range(1, _LONGEST_RUN + 1):
        special[:run] |= far[run - 1] and repeated[:run].all()
        special[-run:] |= far[-run] and repeated[-run:].all()

    beside = np.maximum(np.append(masses[1:], 0), np.append(0, masses[:-1]))
    suspect = masses >= _SPIKE * beside
    if values[_LONGEST_RUN] >= 0:
        suspect |= values < 0
    suspects = np.flatnonzero(suspect & repeated & ~special)
    suspects = suspects[np.argsort(-masses[suspects], kind="stable")][:_MOST_SPIKES]
    ordinary = counts * ~special[:, None]
    ordinary[suspects] = 0
    for place in suspects:
        wanted = max(min(masses[place], _MOST_NEIGHBOURS * ordinary.sum()), _LEAST_NEIGHBOURS)
        around = _nearest(ordinary[:place][::-1], wanted) + _nearest(ordinary[place:], wanted)
        p_value = independence_p_value(np.array([counts[place], around]))
        special[place] = p_value < _VALUE_SIGNIFICANCE
    return special


def _nearest(counts: np.ndarray, wanted: float) -> np.ndarray:
    """The class counts of the first values that together have the rows wanted."""
    return counts[: np.searchsorted(counts.sum(axis=1).cumsum(), wanted) + 1].sum(axis=0)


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
    """Cut the profiles' main direction at the mean, and each side again. No group is empty."""
    groups, real = np.zeros(len(masses), dtype=int), masses > 0
    if n_groups < 2:
        return groups
    centred = profiles - masses @ profiles / masses.sum()
    spread = centred[real] * np.sqrt(masses[real, None])
    direction = np.linalg.svd(spread, full_matrices=False).Vh[0]
    # Rounding keeps levels with the same counts together.
    high = (centred @ direction * (np.sign(direction[-1]) or 1.0)).round(12) > 0
    if len(np.unique(high[real])) < 2:
        return groups
    groups[~high] = _halve(profiles[~high], masses[~high], n_groups // 2)
    n_low = int(groups.max()) + 1
    groups[high] = n_low + _halve(profiles[high], masses[high], n_groups - n_low)
    return groups
