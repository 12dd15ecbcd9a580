"""Discrete Bayesian networks as density estimators."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._binning import learn_column, training_codes
from edaopt._networks._column_states import Bins
from edaopt._networks._named_models import NamedNetwork
from edaopt._tables._training_table import read_training_table
from edaopt.estimators._base import DensityNetwork
from edaopt.estimators._discrete import DiscreteEstimator, warn_if_inexact
from edaopt.models.discrete._inference import TooManyCellsError, posterior, sample
from edaopt.models.discrete._network import GAP, chunks


class _DiscreteNetwork(DensityNetwork, DiscreteEstimator):
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the states, the arcs and the probability tables.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Columns of any kind, with or without gaps.
        y : ignored
        sample_weight : array of shape (n_samples,), optional
            Whole numbers act as repeated rows. Other weights are scaled to average 1.

        Returns
        -------
        self
        """
        learner, rng = self._start_fit()
        table = read_training_table(self, X, sample_weight)
        limits = int(self.n_bins), int(self.max_categories)
        columns = [learn_column(read, table.weights, *limits) for read in table.columns]
        codes = np.array([*map(training_codes, columns, table.columns)])
        self._publish(self._learn_network(columns, codes, table.weights, learner, rng))
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """The log probability of each row's states, with gaps and unknown values summed out.

        A number counts by its bin, so scores with different ``n_bins`` are not comparable.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        values = self._read(X)
        codes, network = self._model.encode(values, self._is_strict()), self._model.network
        scores, inexact = np.empty(codes.shape[1]), np.empty(codes.shape[1], dtype=bool)
        for chunk in chunks(len(scores), len(codes)):
            terms, inexact[chunk] = network.filter.log_terms(codes[:, chunk])
            scores[chunk] = terms.sum(axis=1)
        for row in np.flatnonzero(inexact):
            evidence = {j: code for j, code in enumerate(codes[:, row].tolist()) if code != GAP}
            with suppress(TooManyCellsError):
                scores[row], inexact[row] = posterior(network, (), evidence)[1], False
        warn_if_inexact(int(inexact.sum()))
        return scores

    def query(self, columns: Any, given: Mapping[Any, Any] | None = None) -> pd.Series:
        """The exact distribution of some columns, given the values of others.

        Parameters
        ----------
        columns : column name or list of names
        given : dict, optional
            Values by column name. A number stands for its bin.

        Returns
        -------
        Series
            Probabilities, with one level of index for each column.
        """
        values = self._read_given(given)
        return self._model.query(self._read_asked(columns, values), values)

    def to_pgmpy(self, *, plain_names: bool = False) -> Any:
        """The same network as a pgmpy model. `discretize` gives a table in its states.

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
        return self._model.to_pgmpy(plain_names)

    def _draw(self, n: int, values: dict[int, Any], rng: np.random.Generator) -> pd.DataFrame:
        evidence = self._model.evidence(values)
        codes, rows = sample(self._model.network, n, evidence, rng), {}
        for node, column in enumerate(self._model.columns):
            given = values.get(node)
            # A given number or rare level says more than its state does, and is kept as it is.
            finer = isinstance(column, Bins) or evidence.get(node) == len(column.levels)
            if node in evidence and finer and given not in column.states:
                rows[column.name] = pd.Series([given] * n)
            else:
                rows[column.name] = column.decode(codes[node], rng)
        return pd.DataFrame(rows)

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | {"network": self._model.dump()}

    def _restore(self, content: dict[str, Any]) -> None:
        super()._restore(content)
        self._publish(NamedNetwork.restore(content["network"], self.n_features_in_))


class HEPNetwork(_DiscreteNetwork):
    """A discrete Bayesian network whose arcs are found by hybrid evolutionary programming.

    Parameters
    ----------
    search : {"refined", "hep", "hep-repair", "mdlep"}, default="refined"
        ``"hep"`` and ``"mdlep"`` are from Wong et al. ``"hep-repair"`` is HEP with
        MDLEP's repair of cycles. ``"refined"`` is HEP with a local search over node orders, and
        is far faster and better than any of them.
    criterion : {"bic", "mdl", "aic"}, default="bic"
        The score of a graph. ``"mdl"``, the paper's, also charges for naming each parent;
        ``"aic"`` allows more arcs.
    max_parents : int or None, default=5
    required_arcs, forbidden_arcs : list of (parent, child), optional
        Columns are given by name or by position.
    n_bins : int, default=5
        The most bins for a numeric or datetime column.
    max_categories : int, default=64
        The most states for a categorical column. The rarest levels share the last one.
    column_kinds : dict or str, optional
        ``"categorical"``, ``"numeric"``, ``"datetime"`` or ``"ignored"`` by column name, or one
        kind for all columns. ``"exact"`` is categorical with levels that match only as they are
        spelt. The rest are inferred.
    handle_unknown : {"sum_out", "error"}, default="sum_out"
        What to do with a value that `fit` did not see.
    smoothing : float, default=0.25
        Pseudo-counts per state, which pull each table towards the one with a parent fewer.
        0 gives maximum likelihood.
    population_size : int, optional
        By default 10 for the refined search and 50 for the others.
    tournament_size : int, default=7
        The opponents of each network in selection.
    cutoff_step : float, default=0.02
        How far an offspring's p-value cutoff may move from its parent's.
    max_generations : int, default=5000
    patience : int, None or "auto", default="auto"
        Stop after this many generations without improvement. For the refined search ``"auto"``
        is 30, falling to 5 on the largest tables; for the others it is never.
    n_jobs : int, optional
        Workers for counting, through joblib. The result does not depend on their number.
    verbose : bool, default=False
        Show a progress bar with the best score and the reason for stopping.
    random_state : int, RandomState or Generator, optional

    Attributes
    ----------
    nodes_ : list
        The column names; ``"x0"``, ``"x1"``, ... for an array.
    edges_ : list of (parent, child)
    undirected_edges_ : list of (parent, child)
        Those of ``edges_`` whose direction the data cannot tell.
    column_kinds_ : dict
        Each column's kind.
    states_ : dict
        Each column's levels, or the ranges of its bins.
    merged_levels_ : dict
        By column, the level into which each other spelling was merged.
    score_history_ : ndarray
        The best score, in nats and higher is better, after each generation from 0 on.

    References
    ----------
    Wong, Lee and Leung, "A Hybrid Data Mining Approach to Discover Bayesian Networks
    Using Evolutionary Programming".

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from edaopt.estimators import HEPNetwork
    >>> rain, hose = np.random.default_rng(0).random((2, 2000)) < 0.3
    >>> garden = pd.DataFrame({"rain": rain, "hose": hose, "wet": rain | hose})
    >>> model = HEPNetwork(random_state=0).fit(garden)
    >>> model.edges_
    [('rain', 'wet'), ('hose', 'wet')]
    >>> model.query("rain", given={"wet": True, "hose": False}).round(2).to_dict()
    {False: 0.0, True: 1.0}
    """

    def __init__(
        self,
        *,
        search: str = "refined",
        criterion: str = "bic",
        max_parents: int | None = 5,
        required_arcs: Collection[tuple[Any, Any]] | None = None,
        forbidden_arcs: Collection[tuple[Any, Any]] | None = None,
        n_bins: int = 5,
        max_categories: int = 64,
        column_kinds: Mapping[Any, str] | str | None = None,
        handle_unknown: str = "sum_out",
        smoothing: float = 0.25,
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


class PolytreeNetwork(_DiscreteNetwork):
    """A discrete Bayesian network without loops: a Chow-Liu forest with its colliders directed.

    It is learned in one pass over the pairs of columns. Its attributes are those of `HEPNetwork`.

    Parameters
    ----------
    criterion : {"bic", "mdl", "aic"}, default="bic"
        The score that an edge or a collider must improve.
    max_parents : int or None, default=3
        At 1 the result is a tree.
    n_bins, max_categories, column_kinds, handle_unknown, smoothing, n_jobs
        As in `HEPNetwork`.
    random_state : int, RandomState or Generator, optional
        For `sample`, and for filling gaps while the arcs are learned.

    Examples
    --------
    >>> import numpy as np
    >>> from edaopt.estimators import PolytreeNetwork
    >>> a, b = np.random.default_rng(0).integers(3, size=(2, 1000))
    >>> PolytreeNetwork().fit(np.column_stack([a, b, a + b])).edges_
    [('x0', 'x2'), ('x1', 'x2')]
    """

    def __init__(
        self,
        *,
        criterion: str = "bic",
        max_parents: int | None = 3,
        n_bins: int = 5,
        max_categories: int = 64,
        column_kinds: Mapping[Any, str] | str | None = None,
        handle_unknown: str = "sum_out",
        smoothing: float = 0.25,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._store_options(locals())
