"""When the search looks beyond its best points, and where."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms._untried import Situation
from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._run import Run
from edaopt.algorithms.screened._warp import count_steps
from edaopt.space._space import Array

# Shares of wide steps: always, at first, and once good values tie.
_WIDE_ALWAYS, _WIDE_AT_FIRST, _WIDE_IF_TIED = 0.1, 0.8, 0.6
# Until a run has this many points for each variable, its model is too poor to follow closely.
_FIRST_PER_VARIABLE, _MOST_FIRST = 4, 25
# Ties take their full effect after this many points without a gain.
_PATIENCE_IF_TIED = 4
# Differences below this share of the value itself are taken for a ripple on a plateau.
_FAINT = 0.003
# The search gives up on finding more than the ripple after this many points.
_BLIND_IF_FAINT, _PATIENCE_IF_FAINT = 0.7, 100
# A choice that has only ever failed gets this many tries, each with other partners.
_TRIES_PER_CHOICE = 4
_N_PARTNERS = 32


def wide_share(run: Run, points: Array, values: Array, *, advised: bool) -> float:
    """The chance that the next point comes from the whole space, given the modelled points."""
    young = run.size < min(_FIRST_PER_VARIABLE * points.shape[1], _MOST_FIRST) and not advised
    ties = count_steps(points, values)
    # One tie may be a coincidence. While gains keep coming, ties do no harm.
    tied = ties / (ties + 1) * min(run.since_gain / _PATIENCE_IF_TIED, 1)
    return max(_WIDE_ALWAYS, _WIDE_AT_FIRST * young, _WIDE_IF_TIED * tied)


def blind_share(run: Run) -> float:
    """The chance that the next point ignores the model, because it shows nothing that matters."""
    _, violation, value = run.best_key
    if run.lead == 0 and run.since_gain == run.size - 1:
        return 1.0
    faint = run.lead <= _FAINT * abs(violation or value)
    return _BLIND_IF_FAINT * (faint and not run.start and run.size < _PATIENCE_IF_FAINT)


def second_chances(archive: Archive, situation: Situation, rng: np.random.Generator) -> Array:
    """Points with a choice that has never worked, those least like its failures first.

    The fault may have lain with its partners, which no model can tell from a few failures.
    """
    space, points = situation.space, archive.points[: archive.size]
    spoilt = _spoilt(archive)
    written_off = [
        (j, level)
        for j in np.flatnonzero(space.categorical)
        for level, tries in zip(*np.unique(points[spoilt, j], return_counts=True), strict=True)
        if tries < _TRIES_PER_CHOICE and level <= 1 and level not in points[~spoilt, j]
    ]
    if not written_off or spoilt.all():
        return points[:0]
    j, level = written_off[rng.integers(len(written_off))]
    # Partners come from points that worked, so that they are not to blame for another failure.
    donors = points[rng.choice(np.flatnonzero(~spoilt), _N_PARTNERS)]
    mixed = np.where(np.isnan(donors), rng.random(donors.shape), donors)
    mixed[:, j] = level
    mixed = situation.apply_fixed(space.snap(mixed))
    records = situation.tried.blank_absent(mixed)
    offsets = np.abs(np.nan_to_num(records[:, None] - points[points[:, j] == level]))
    distances = np.where(space.categorical, offsets > 0, offsets**2).sum(axis=2).min(axis=1)
    order = np.argsort(-distances)
    return mixed[order[(records[order, j] == level) & (distances[order] > 0)]]


def _spoilt(archive: Archive) -> Array:
    """Which points failed, were infeasible, or share the worst value, as a penalty does."""
    values = archive.values[: archive.size, 0]
    worst = values == np.fmax.reduce(values)
    return np.isnan(values) | (archive.violations[: archive.size] > 0) | worst & (worst.sum() > 1)
