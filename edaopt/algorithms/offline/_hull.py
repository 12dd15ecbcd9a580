"""The rules that every record obeys, such as a fixed sum or an upper limit on a ratio.

A point that is a blend of records obeys every linear rule that they do. But in many dimensions
nearly every point lies outside the records' hull, merely by chance. So a point is held to the hull
only in those columns where the records avoid more room than chance explains, or in two columns
at a time, where the hull leaves out little.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import linprog, nnls
from scipy.spatial import ConvexHull
from scipy.special import bdtr, ndtr

from edaopt.space._space import Array

# Chance leaves this many average spacings empty at the end of a range one time in twenty.
_END_SPACINGS = 3.0
# Generous, since staying in the hull by mistake costs little, and leaving it can cost a batch.
_SIGNIFICANCE = 0.25
# One rule makes several sets of columns suspect. Within this ratio, any may be its own.
_AS_LIKELY = 10
# Beyond this share of empty room the evidence is as good as it gets, and fewer columns win.
_NEARLY_ALL = 0.9
_OUTLYING_QUANTILE = 0.9
_LEAST_REFERENCE = 100
_MAX_COLUMNS_TO_DROP_SINGLY, _N_PAIRS = 12, 5
# A face is at 1, and a point is beyond it from here on.
_BEYOND = 1.002
# In standard deviations: a direction this thin is an exact relation, as far as a table shows.
_THIN = 0.02
# Dropping the inner records speeds up projection, but takes too long in more columns.
_MANY_CORNERS, _MAX_COLUMNS_TO_THIN = 200, 5
# In two columns, the area of the records' hull is set against those of some samples.
_MOST_MEASURED, _N_SAMPLES = 200, 50
_TOLERANCE, _STIFF = 1e-6, 1e4
# Pairs are formed of the columns in which a point lies furthest out. A gap is in recorded spans.
_MOST_PAIRED, _LEAST_GAP = 30, 1e-4


class Hull:
    """The blends of the records in some columns, of their logarithms if ``log``."""

    def __init__(self, records: Array, columns: Array, log: bool = False) -> None:
        self.columns, self.log = columns, log
        corners = np.unique(self._own(records), axis=0)
        self._origin, spans = corners.min(axis=0), np.ptp(corners, axis=0)
        self._spans = np.where(spans > 0, spans, np.where(self._origin, np.abs(self._origin), 1.0))
        self._corners = (corners - self._origin) / self._spans
        if 1 < len(columns) <= _MAX_COLUMNS_TO_THIN and len(corners) > _MANY_CORNERS:
            # Qhull's joggling lets it take a flat hull too.
            self._corners = self._corners[ConvexHull(self._corners, qhull_options="QJ").vertices]

    def _own(self, points: Array) -> Array:
        part = points[:, self.columns]
        return np.log(np.maximum(part, 1e-300)) if self.log else part

    def project(self, points: Array, held: Array | None = None) -> Array:
        """The nearest points of the hull, with the ``held`` cells moved as little as possible."""
        places = (self._own(points) - self._origin) / self._spans
        if len(self.columns) == 1:
            places = np.clip(places, 0.0, self._corners.max())
        else:
            stiff = np.zeros(places.shape, bool) if held is None else held[:, self.columns]
            for place, weights in zip(places, np.where(stiff, _STIFF, 1.0), strict=True):
                place[:] = self._nearest_blend(place, weights)
        nearest, part = points.copy(), self._origin + places * self._spans
        nearest[:, self.columns] = np.exp(part) if self.log else part
        return nearest

    def _nearest_blend(self, place: Array, weights: Array) -> Array:
        # About the point itself the problem is homogeneous, so scaling the shares is exact.
        system = np.vstack([((self._corners - place) * weights).T, np.ones(len(self._corners))])
        shares = nnls(system, np.eye(len(system))[-1], maxiter=30 * max(system.shape))[0]
        return shares @ self._corners / shares.sum() if shares.any() else self._corners[0]

    def overlaps(self, other: Hull) -> bool:
        """Whether both are about several columns, and share one."""
        are_joint = min(len(self.columns), len(other.columns)) > 1
        return are_joint and bool(np.isin(self.columns, other.columns).any())

    def implies(self, other: Hull) -> bool:
        alike = self.log == other.log or len(other.columns) == 1
        return alike and bool(np.isin(other.columns, self.columns).all())

    def distances(self, points: Array) -> Array:
        """The largest move that each point needs, in recorded spans."""
        moves = self._own(self.project(points)) - self._own(points)
        return np.abs(moves / self._spans).max(axis=1)


def broken_rules(
    records: Array, point: Array, even: Array, shuffled: Array, known: Sequence[Hull]
) -> list[Hull]:
    """Hulls that the point has left, and that the records do not merely happen to stay in.

    Parameters
    ----------
    records : array (n, d)
        Without copies.
    point : array (d,)
    even, shuffled : array (m, d)
        Where records could have fallen if no rule bound them: spread evenly over their ranges,
        or as each of their columns is spread.
    known : list of Hull
        Those that the point is already held to.
    """
    low, high = records.min(axis=0), records.max(axis=0)
    margin = _END_SPACINGS / len(records) * (high - low) + _TOLERANCE * np.abs(high)
    if (beyond := np.flatnonzero(np.maximum(low - point, point - high) > margin)).size:
        return [Hull(records, np.array([j])) for j in beyond]
    product = _fixed_product(records)
    if product and product.distances(point[None])[0] > _THIN:
        return [product]
    even, shuffled = even.copy(), shuffled.copy()
    # A rule that is known must not be found again.
    for columns in (hull.columns for hull in known if len(hull.columns) > 1):
        for reference in (even, shuffled):
            reference[:, columns] = records[np.arange(len(reference)) % len(records)][:, columns]
    suspects = list(_suspects(records, np.clip(point, low, high), even, shuffled))
    least, likeliest = min(suspects, key=lambda suspect: suspect[0], default=(1.0, low[:0]))
    if least > _SIGNIFICANCE:
        return []
    bar = min(_AS_LIKELY * least, _SIGNIFICANCE)
    columns = np.concatenate([c for p, c in suspects if p <= bar and len(c) <= len(likeliest)])
    return [Hull(records, np.unique(columns))]


def uncovered_pairs(
    records: Array, point: Array, columns: Array, known: Sequence[Hull]
) -> list[Hull]:
    """Hulls of two of these columns, or of a lone one, that the point has left. None overlap."""
    if not len(columns):
        return []
    depths = np.minimum((records <= point).mean(axis=0), (records >= point).mean(axis=0))
    outermost = np.sort(columns[np.argsort(depths[columns], kind="stable")[:_MOST_PAIRED]])
    hulls = [
        Hull(records, np.array(pair))
        for pair in combinations(outermost, min(len(columns), 2))
        if not any(np.isin(pair, hull.columns).all() for hull in known)
    ]
    gaps = np.array([hull.distances(point[None])[0] for hull in hulls])
    found: list[Hull] = []
    for k in np.argsort(-gaps):
        if gaps[k] > _LEAST_GAP and not any(map(hulls[k].overlaps, found)):
            found.append(hulls[k])
    return found


def _suspects(
    records: Array, point: Array, even: Array, shuffled: Array
) -> Iterator[tuple[float, Array]]:
    """Sets of columns in which the point is outside the hull, with the chance of such a gap."""
    varied = np.flatnonzero(np.ptp(records, axis=0) > 0)
    middle, spread = records[:, varied].mean(axis=0), records[:, varied].std(axis=0)
    tables = [(x[..., varied] - middle) / spread for x in (records, point, even, shuffled)]
    for columns, face in _faces(tables[0], tables[1]):
        n_subsets = sum(math.comb(len(varied), size) for size in range(2, len(columns) + 1))
        chance = _chance_of_gap(face, *(table[..., columns] for table in tables))
        yield n_subsets * chance, varied[columns]


def _faces(records: Array, point: Array) -> Iterator[tuple[Array, Array]]:
    """Faces that hide the point: in all columns, in ever fewer, and in its oddest pairs."""
    columns = np.arange(d := len(point))
    while (k := len(columns)) > 1 and (face := _face(records, point, columns)) is not None:
        yield columns, face
        n_kept = k - 1 if k <= _MAX_COLUMNS_TO_DROP_SINGLY else 2 * k // 3
        columns = np.sort(columns[np.argsort(-np.abs(face))[:n_kept]])
    if d > 2 and len(columns) < d:
        a, b = np.triu_indices(d, 1)
        r = (records.T @ records)[a, b] / len(records)
        oddness = (point[a] ** 2 + point[b] ** 2 - 2 * r * point[a] * point[b]) / (1.001 - r**2)
        for pair in np.column_stack([a, b])[np.argsort(-oddness)[:_N_PAIRS]]:
            if (face := _face(records, point, pair)) is not None:
                yield pair, face


def _face(records: Array, point: Array, columns: Array) -> Array | None:
    """The face ``w @ x = 1`` of the hull that lies between the origin and the point, if any."""
    limits = records[:, columns], np.ones(len(records))
    found = linprog(-point[columns], *limits, bounds=(-_STIFF, _STIFF))
    return found.x if found.success and -found.fun > _BEYOND else None


def _chance_of_gap(
    face: Array, records: Array, point: Array, even: Array, shuffled: Array
) -> float:
    """How often records that no rule binds leave this much room, behind a face or all round."""
    n, k = records.shape

    def chance(empty: Array, n_supports: int) -> float:
        # The share beyond a limit that rests on some records is beta distributed (Campi, Garatti).
        share = min(empty.mean(), _NEARLY_ALL) if len(empty) >= _LEAST_REFERENCE else 0.0
        return float(bdtr(min(n_supports - 1, n), n, share))

    precision = np.linalg.inv(records.T @ records + _TOLERANCE * np.eye(k))
    own, far = (((x @ precision) * x).sum(axis=-1) for x in (records, point))
    own = own / np.maximum(1 - 1 / n - own, _TOLERANCE)  # As if each record were new.
    chances = [chance(shuffled @ face > _BEYOND, k)]
    # Records often thin out towards their edges, so an even spread is a fair guide only out there.
    if far > np.quantile(own, _OUTLYING_QUANTILE):
        chances.append(chance(even @ face > _BEYOND, k))
        if k == 2 < n and len(even) >= _LEAST_REFERENCE:
            chances.append(_chance_of_area(records, even))
    # A round region leaves little behind any one face, but much outside a ball.
    low, high = records.min(axis=0), records.max(axis=0)
    inside, at_point, anywhere = (
        (((2 * x - low - high) / (high - low)) ** 2).sum(-1) for x in (records, point, even)
    )
    if at_point > np.quantile(inside, _OUTLYING_QUANTILE):
        chances.append(chance(anywhere > inside.max(), 2))
    return min(chances)


def _chance_of_area(records: Array, even: Array) -> float:
    """How often as many evenly spread points have a hull that fills so little of their box."""
    rng, size = np.random.default_rng(0), min(len(records), _MOST_MEASURED)
    samples = [rng.permutation(records)[:size], *rng.choice(even, (_N_SAMPLES, size))]
    areas = [ConvexHull(points, qhull_options="QJ").volume for points in samples]
    own, *usual = areas / (np.ptp(samples, axis=1).prod(axis=1) + _TOLERANCE)
    return float(ndtr((own - np.mean(usual)) / (np.std(usual) + _TOLERANCE)))


def _fixed_product(records: Array) -> Hull | None:
    """The columns, if any, that keep a product fixed: a linear rule of their logarithms."""
    positive = np.flatnonzero((records.min(axis=0) > 0) & (np.ptp(records, axis=0) > 0))
    if len(positive) < 2 or len(records) < 2 * len(positive) + 2:
        return None
    relations = _exact_relations(np.log(records[:, positive]))
    columns = positive[np.linalg.norm(relations, axis=0) > 5 * _THIN]
    if len(columns) < 2 or len(relations) <= len(_exact_relations(records[:, columns])):
        return None
    return Hull(records, columns, log=True)


def _exact_relations(records: Array) -> Array:
    variances, axes = np.linalg.eigh(np.corrcoef(records.T))
    return axes.T[variances < _THIN**2]
