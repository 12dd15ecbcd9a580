"""The three response models."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from sklearn.utils.validation import check_is_fitted

from edaopt._networks._named_models import NamedNetwork
from edaopt._validation import warn
from edaopt.estimators._response import NetworkClassifier
from edaopt.models.discrete._hep import SearchOptions

# The blend gains from the variety of its parts, not from the last nats of a network's score.
_GENERATIONS = 1


class _SingleNetworkClassifier(NetworkClassifier):
    def to_pgmpy(self, *, plain_names: bool = False) -> Any:
        """The network, class included, as a pgmpy model. `discretize` gives a table in its states.

        pgmpy has no node weights or curves, so its posterior equals `predict_proba` only with
        ``node_weights=False``; otherwise this warns.

        Parameters
        ----------
        plain_names : bool, default=False
            Respell names and states with ASCII letters, digits and underscores, as pgmpy's BIF
            and XMLBIF files need.

        Returns
        -------
        pgmpy.models.DiscreteBayesianNetwork
        """
        check_is_fitted(self)
        if self._scorecard is not None or (self._posterior.weights != 1).any():
            warn(
                "pgmpy has no node weights, so its posterior differs from predict_proba. "
                "Fit with node_weights=False for identical probabilities."
            )
        return self._model.to_pgmpy(plain_names)

    def _publish(self, model: NamedNetwork) -> None:
        super()._publish(model)
        self.node_weights_ = dict(
            zip(self.nodes_, self._posterior.weights[0].tolist(), strict=True)
        )


class HEPClassifier(_SingleNetworkClassifier):
    """A response model made of one Bayesian network, learned by HEP, and a curve per feature.

    Parameters
    ----------
    structure : {"augmented", "unrestricted"}, default="augmented"
        ``"augmented"`` makes the class a parent of every feature, and searches for arcs among
        the features. ``"unrestricted"`` treats the class like any column, as the paper does; it
        uses fewer features and usually ranks worse.
    node_weights : bool, default=True
        Add a smooth effect for each feature beside the class, and fit weights to these and to
        each node's evidence. If False, `predict_proba` is the network's exact posterior.
    weight_penalty : float, default=20.0
        The ridge penalty on the weights.
    max_parents : int or None, default=3
        In an augmented network the class is not counted, so 0 gives naive Bayes.
    smoothing : float, default=5.0
        Pseudo-counts per state, which pull each table towards the one without the class.
    required_arcs, forbidden_arcs : list of (parent, child), optional
        Forbid the arc from the class to a feature to keep that feature's own term out.
    binning : {"response", "equal"}, default="response"
        ``"response"`` gives a rare class more of the bins, gives special codes and telling gaps
        their own states, and groups many levels by their response. ``"equal"`` ignores the class,
        as `HEPNetwork` does.
    max_categories : int, default=64
        A categorical column with more levels than this has them grouped.
    monotonic_cst : dict or array of shape (n_features,), optional
        1 for a feature with which the chance of ``classes_[1]`` must never fall, and -1 for one
        with which it must never rise. It holds for every row, also beyond the training range.
    search, criterion, n_bins, column_kinds, handle_unknown
        As in `HEPNetwork`.
    population_size, tournament_size, cutoff_step, max_generations, patience
        As in `HEPNetwork`.
    n_jobs, verbose, random_state
        As in `HEPNetwork`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    feature_importances_ : ndarray of shape (n_features,)
        Each feature's share of how far the scores move when it takes another row's value.
    node_weights_ : dict
        Each node's weight. At 0, the node says nothing beyond the curves and the other nodes.
    nodes_, edges_, undirected_edges_, column_kinds_, states_, merged_levels_, score_history_
        As in `HEPNetwork`. The class is the last of ``nodes_``.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from edaopt.estimators import HEPClassifier
    >>> X, y = load_wine(return_X_y=True, as_frame=True)
    >>> model = HEPClassifier(random_state=0).fit(X[::2], y[::2])
    >>> model.score(X[1::2], y[1::2]) > 0.9
    True
    """

    def __init__(
        self,
        *,
        structure: str = "augmented",
        node_weights: bool = True,
        weight_penalty: float = 20.0,
        search: str = "refined",
        criterion: str = "bic",
        max_parents: int | None = 3,
        required_arcs: Collection[tuple[Any, Any]] | None = None,
        forbidden_arcs: Collection[tuple[Any, Any]] | None = None,
        n_bins: int = 5,
        binning: str = "response",
        max_categories: int = 64,
        column_kinds: Mapping[Any, str] | str | None = None,
        handle_unknown: str = "sum_out",
        monotonic_cst: Any = None,
        smoothing: float = 5.0,
        population_size: int | None = None,
        tournament_size: int = 7,
        cutoff_step: float = 0.02,
        max_generations: int = 5000,
        patience: int | str | None = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store_options(locals())


class PolytreeClassifier(_SingleNetworkClassifier):
    """A response model whose features form a polytree, given the class.

    It needs no search, so it fits faster than `HEPClassifier`, whose attributes it shares.

    Parameters
    ----------
    criterion : {"bic", "mdl", "aic"}, default="bic"
        The score that an edge or a collider must improve.
    max_parents : int or None, default=2
        Not counting the class. At 1 the model is a tree-augmented naive Bayes.
    structure, node_weights, weight_penalty, smoothing, binning, max_categories, monotonic_cst
        As in `HEPClassifier`.
    n_bins, column_kinds, handle_unknown, n_jobs
        As in `HEPNetwork`.
    random_state : int, RandomState or Generator, optional
        For filling gaps while the arcs are learned.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from edaopt.estimators import PolytreeClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> PolytreeClassifier().fit(X, y).predict([[5.0, 3.4, None, 0.2]])
    array([0])
    """

    def __init__(
        self,
        *,
        structure: str = "augmented",
        node_weights: bool = True,
        weight_penalty: float = 20.0,
        criterion: str = "bic",
        max_parents: int | None = 2,
        n_bins: int = 5,
        binning: str = "response",
        max_categories: int = 64,
        column_kinds: Mapping[Any, str] | str | None = None,
        handle_unknown: str = "sum_out",
        monotonic_cst: Any = None,
        smoothing: float = 5.0,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._store_options(locals())


class NetworkBlendClassifier(NetworkClassifier):
    """The response model that ranks best: a network, smooth curves and small trees.

    The network is HEP's. The curves follow each feature's own effect, and boosted trees add the
    interactions that remain. One penalized regression weighs them all, on terms that did not see
    their own row.

    Parameters
    ----------
    weight_penalty : float, default=40.0
        The ridge penalty on the weights.
    max_parents : int or None, default=3
        For the network, not counting the class.
    n_bins : int, default=5
        For the network. The curves and the trees use finer bins.
    binning, smoothing, max_categories, monotonic_cst
        As in `HEPClassifier`.
    column_kinds, handle_unknown, n_jobs, verbose, random_state
        As in `HEPNetwork`.

    Attributes
    ----------
    classes_, feature_importances_
        As in `HEPClassifier`.
    nodes_, edges_, undirected_edges_, column_kinds_, states_, merged_levels_, score_history_
        Those of the network.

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
        monotonic_cst: Any = None,
        smoothing: float = 5.0,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store_options(locals())

    def _search_options(self) -> SearchOptions:
        return SearchOptions(population_size=4, max_generations=_GENERATIONS, verbose=self.verbose)
