"""Rows that repeat one another: pasted copies, near-copies and replicates.

Kriging reads the agreement of two close rows as a lack of noise, and cross-validation reads it as
skill. So the rows at one *site* are held out together, and count as one if they agree too well.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from edaopt.space._space import Array

# Values that are rounded to more than this share of the noise often tie by chance.
_COARSE_ROUNDING = 0.1
# A site's radius is a share of the distance to this neighbour, which lies beyond any copies.
_FAR_NEIGHBOUR = 16
# The share is such that this part of evenly scattered rows has a partner by chance.
_CHANCE_PAIRS = 0.05
_LEAST_SHARE, _LARGEST_SHARE = 0.03, 0.25
# Unless this share of the rows has a partner, which chance cannot do, partners must be closer.
_WHOLESALE, _STRICTER = 0.4, 0.25
# Limits on the radius, in recorded spans for each variable.
_LEAST_RADIUS, _LARGEST_RADIUS = 1e-4, 0.04


def original_rows(points: Array, values: Array) -> Array:
    """The rows that are no exact copy of an earlier one.

    Where replicates show that values are coarse, as pass or fail is, equal rows are all real.
    """
    places = _number_rows(points)
    rows = np.sort(np.unique(np.column_stack([places, values]), axis=0, return_index=True)[1])
    if len(rows) < len(values) and (scatter := replicate_spread(places[rows], values[rows])):
        step = np.diff(np.unique(values)).min()
        if step > _COARSE_ROUNDING * scatter:
            return np.arange(len(values))
    return rows


def _number_rows(points: Array) -> Array:
    """The same number for equal rows. An absent variable equals an absent one."""
    return np.unique(np.nan_to_num(points, nan=np.inf), axis=0, return_inverse=True)[1].ravel()


def find_sites(features: Array, dim: int) -> Array:
    """For each row, the first row of its site. ``features`` are in recorded spans."""
    places = _number_rows(features)
    firsts = np.unique(places, return_index=True)[1]
    sites = _gather(features[firsts], dim)[places]
    _, firsts, sites = np.unique(sites, return_index=True, return_inverse=True)
    return firsts[sites]


def _gather(places: Array, dim: int) -> Array:
    """The same number for places that are far closer to each other than to the rest."""
    sites, k = np.arange(len(places)), min(_FAR_NEIGHBOUR, len(places) // 2)
    if not k:
        return sites
    tree = KDTree(places)
    nearest, far = tree.query(places, [2, k + 1])[0].T
    share = np.clip((_CHANCE_PAIRS / k) ** (1 / dim), _LEAST_SHARE, _LARGEST_SHARE)
    radii = np.clip(share * far, _LEAST_RADIUS, _LARGEST_RADIUS * math.sqrt(dim))
    if np.mean(nearest <= radii) < _WHOLESALE:
        radii = np.maximum(radii * _STRICTER, _LEAST_RADIUS)
    free = nearest <= radii
    for leader in np.flatnonzero(free):
        if free[leader]:  # Members gather nobody, or a slow drift would chain into one site.
            members = np.array(tree.query_ball_point(places[leader], radii[leader]))
            members = members[free[members]]
            sites[members], free[members] = leader, False
    return sites


def site_means(sites: Array, values: Array) -> Array:
    """For each row, the mean value at its site."""
    return np.bincount(sites, values)[sites] / np.bincount(sites)[sites]


def replicate_spread(sites: Array, values: Array) -> float:
    """The pooled standard deviation within sites, or 0 without replicates."""
    freedom = len(sites) - len(np.unique(sites))
    return math.hypot(*(values - site_means(sites, values))) / math.sqrt(max(freedom, 1))
