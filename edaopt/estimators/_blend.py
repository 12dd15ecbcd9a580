"""A weighted blend of Bayesian networks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from edaopt._validation import check_number
from edaopt.estimators._discrete import MAX_STATES
from edaopt.estimators._response import NetworkClassifier, Recipe
from edaopt.models.discrete.search._hep import SearchOptions
from edaopt.models.discrete.search._learn import Learner

# The blend gains from the variety of its parts, not from the last nats of a network's score.
_GENERATIONS = 1


class NetworkBlendClassifier(NetworkClassifier):
    """The response model that ranks best: three networks, smooth curves and small trees.

    The networks are HEP's, a denser one on coarse bins, and naive Bayes on fine bins. The curves
    follow each feature's own effect, and boosted trees add the interactions that remain. One
    penalized regression weighs them all, on terms that did not see their own row.

    Parameters
    ----------
    weight_penalty : float, default=40.0
        The ridge penalty on the weights.
    max_parents : int or None, default=3
        For the networks, not counting the class.
    n_bins : int, default=5
        The networks' middle resolution. The others have half and twice as many bins.
    binning, smoothing, max_categories
        As in `HEPClassifier`.
    column_kinds, handle_unknown, n_jobs, verbose, random_state
        As in `HEPNetwork`.

    Attributes
    ----------
    classes_, feature_importances_
        As in `HEPClassifier`.
    nodes_, edges_, undirected_edges_, column_kinds_, states_, merged_levels_, score_history_
        Those of the HEP network on the middle bins.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from edaopt.estimators import NetworkBlendClassifier
    >>> X, y = load_wine(return_X_y=True, as_frame=True)
    >>> model = NetworkBlendClassifier(random_state=0).fit(X[::2], y[::2])
    >>> model.predict_proba(X[1::2]).shape
    (89, 3)
    """

    _has_trees = True

    def __init__(
        self,
        *,
        weight_penalty: float = 40.0,
        max_parents: int | None = 3,
        n_bins: int = 5,
        binning: str = "response",
        max_categories: int = 64,
        column_kinds: Mapping[Any, str] | str | None = None,
        handle_unknown: str = "sum_out",
        smoothing: float = 5.0,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store_options(locals())

    def _recipes(self) -> list[Recipe]:
        middle, workers = int(self.n_bins), self._workers()
        coarse, fine = max((middle + 1) // 2, 2), min(2 * middle, MAX_STATES)
        options = SearchOptions(
            population_size=4, max_generations=_GENERATIONS, verbose=bool(self.verbose)
        )
        limit, quick = self._parent_limit(0), SearchOptions(population_size=2, max_generations=0)
        return [
            Recipe(Learner("bic", limit, options, workers), middle),
            Recipe(Learner("aic", limit, quick, workers), coarse),
            Recipe(Learner("bic", 0), fine),
        ]

    def _penalty(self) -> float:
        return check_number("weight_penalty", self.weight_penalty, 0.0)
