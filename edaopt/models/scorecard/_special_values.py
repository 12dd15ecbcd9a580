"""Which gaps and which values of a numeric column deserve a state of their own."""

from __future__ import annotations

import numpy as np

from edaopt.models.scorecard._training import Outcomes, independence_p_value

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
