"""The arcs of a Gaussian polytree. `LinearGaussianNetwork` holds its parameters."""

from __future__ import annotations

from functools import partial

import numpy as np

from edaopt.models._polytree import HEAD_TO_HEAD_RATIO, TripletFunction, learn_polytree, ratio_test
from edaopt.models.gaussian._normal import NEGLIGIBLE, moments, standardize
from edaopt.space._space import Array

_N_RESAMPLES = 200
_SIGNIFICANCE = 0.05


def mutual_information(correlation: Array) -> Array:
    """The information, in nats, that goes with each correlation coefficient."""
    return -0.5 * np.log1p(-np.minimum(correlation * correlation, 1 - NEGLIGIBLE))


def conditional_information(correlation: Array, x: Array, y: Array, z: Array) -> Array:
    """CMI(x, y | z), which is the information of their partial correlation."""
    xz, yz = correlation[x, z], correlation[y, z]
    left = (1 - xz * xz) * (1 - yz * yz)
    # What z determines has nothing more to share.
    scale = np.sqrt(np.where(left > NEGLIGIBLE, left, np.inf))
    return mutual_information((correlation[x, y] - xz * yz) / scale)


def bootstrap_test(
    points: Array, rng: np.random.Generator, weights: Array | None = None
) -> TripletFunction:
    """The paper's costlier rule: CMI exceeds MI in at least 95% of the rows' resamples."""
    n = len(points) if weights is None else max(round(weights.sum()), len(points))
    shares = np.full(len(points), 1 / n) if weights is None else weights / weights.sum()

    def is_head_to_head(x: Array, y: Array, z: Array) -> Array:
        wins = np.zeros(len(x))
        for _ in range(_N_RESAMPLES):
            correlation = standardize(moments(points, rng.multinomial(n, shares))[1])[1]
            marginal = mutual_information(correlation[x, y])
            wins += conditional_information(correlation, x, y, z) > marginal
        return wins >= (1 - _SIGNIFICANCE) * _N_RESAMPLES

    return is_head_to_head


def learn_gaussian_polytree(
    covariance: Array,
    *,
    ratio: float = HEAD_TO_HEAD_RATIO,
    test: TripletFunction | None = None,
    root: int = 0,
    max_parents: int | None = None,
    toll: float = 0.0,
) -> list[tuple[int, ...]]:
    """Each node's parents. ``test``, such as `bootstrap_test`, replaces the ratio rule.

    An edge needs more information than the ``toll``.
    """
    correlation = standardize(covariance)[1]
    information = mutual_information(correlation)
    test = test or ratio_test(information, partial(conditional_information, correlation), ratio)
    return learn_polytree(information - toll, test, root=root, max_parents=max_parents)
