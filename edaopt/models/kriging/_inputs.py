"""Mixed inputs as real features, between which kriging measures distance."""

from __future__ import annotations

import numpy as np

from edaopt.space._space import Array


class InputFrame:
    """Scales ordered columns to the span of some points, and spreads out categorical ones.

    Two points that differ in a label are 1 apart in that column. NaN is an absent variable:
    it is equally far from every label, and from both ends of an ordered column.

    Parameters
    ----------
    points : array (n, d)
    categorical : bool array (d,)
    least_spans : array (d,), optional
        No column is scaled by less than this.
    covariance : array (d, d), optional
        Turn the ordered columns onto the principal axes of this matrix.

    Attributes
    ----------
    owners : int array (n_features,)
        The column that each feature belongs to. The ordered columns come first.
    """

    def __init__(
        self,
        points: Array,
        categorical: Array,
        least_spans: Array | None = None,
        covariance: Array | None = None,
    ) -> None:
        self.dim = points.shape[1]
        self.ordered = ordered = np.flatnonzero(~categorical)
        absent = np.isnan(points[:, ordered])
        low = np.where(absent, np.inf, points[:, ordered]).min(axis=0)
        high = np.where(absent, -np.inf, points[:, ordered]).max(axis=0)
        low, high = np.where(low <= high, low, 0.0), np.where(low <= high, high, 1.0)
        least = np.zeros(len(ordered)) if least_spans is None else least_spans[ordered]
        spans = np.maximum(high - low, least)
        self.centre, self.spans = low / 2 + high / 2, np.where(spans > 0, spans, 1.0)
        self.rotation: Array | None = None
        if covariance is not None:
            scaled = covariance[np.ix_(ordered, ordered)] / np.outer(self.spans, self.spans)
            axes = np.linalg.eigh(scaled)[1]
            reach = np.ptp(self._scale(points) @ axes, axis=0)
            floor = np.linalg.norm(axes * (least / self.spans)[:, None], axis=0)
            self.rotation = axes / np.maximum(np.maximum(reach, floor), 1e-8)

        self._optional = ordered[absent.any(axis=0)]
        # Labels that the points lack share the last feature of their column.
        self._labels = {
            int(j): np.unique(points[~np.isnan(points[:, j]), j])
            for j in np.flatnonzero(categorical)
        }
        label_owners = [j for j, labels in self._labels.items() for _ in range(len(labels) + 1)]
        self.owners = np.concatenate([ordered, self._optional, label_owners]).astype(int)

    def _scale(self, points: Array) -> Array:
        scaled = (points[:, self.ordered] - self.centre) / self.spans
        scaled[np.isnan(scaled)] = 0.0
        return scaled

    def features(self, points: Array) -> Array:
        scaled = self._scale(points)
        blocks = [scaled if self.rotation is None else scaled @ self.rotation]
        if len(self._optional):
            blocks.append(np.isnan(points[:, self._optional]) * 0.5)
        for j, labels in self._labels.items():
            matches = points[:, j, None] == labels
            blocks += [matches * 0.5**0.5, ~matches.any(axis=1, keepdims=True) * 0.5**0.5]
        return np.concatenate(blocks, axis=1) if len(blocks) > 1 else blocks[0]
