"""Linear Gaussian networks as density estimators."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._json import pack, read_array, read_parents, unpack
from edaopt._tables._cells import Cells
from edaopt._tables._kinds import read_column
from edaopt._tables._reading import Reading, read_again
from edaopt._tables._training_table import read_kept_rows
from edaopt._validation import check_flag, check_number
from edaopt.estimators._base import DensityNetwork
from edaopt.models._dag import Parents
from edaopt.models.gaussian._network import LinearGaussianNetwork, moments_with_gaps
from edaopt.models.gaussian._normal import Gaussian
from edaopt.models.gaussian._search import climb_bic, learn_gaussian_polytree

# The square of a larger number would overflow.
_LARGEST = 1e150


class _GaussianEstimator(DensityNetwork):
    _rebuilt = ("_network", "_readings")
    _readings: Sequence[Reading | None]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the arcs, the slopes and the noise.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Numbers, with or without gaps.
        y : ignored
        sample_weight : array of shape (n_samples,), optional
            Whole numbers act as repeated rows. Other weights are scaled to average 1.

        Returns
        -------
        self
        """
        self._forget()
        values, weights, *_ = read_kept_rows(self, X, sample_weight)
        self._readings = [read_column(cells, "numeric", "").reading for cells in values]
        names, points = [cells.name for cells in values], self._points(values)
        known = weights @ ~np.isnan(points)
        if not known.all():
            raise ValueError(f"Column {names[known.argmin()]!r} has no values; drop it.")
        mean, covariance = moments_with_gaps(points, weights)
        # An arc is judged on pairs of values, so gaps cost rows twice over.
        n_rows = known.mean() ** 2 / weights.sum()
        parents = self._learn_arcs(names, covariance, n_rows)
        self._known_arcs = self._read_rules(names).directed(parents)
        self._publish(LinearGaussianNetwork.from_moments(parents, mean, covariance), names)
        return self

    def score_samples(self, X: Any) -> np.ndarray:
        """The log-density of each row, with its gaps integrated out.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        points = self._points(self._read(X))
        return self._network.marginal_log_density(points)

    def query(
        self, columns: Any, given: Mapping[Any, Any] | None = None
    ) -> tuple[pd.Series, pd.DataFrame]:
        """The exact normal distribution of some columns, given the values of others.

        Parameters
        ----------
        columns : column name or list of names
        given : dict, optional
            Numbers by column name.

        Returns
        -------
        mean : Series
        covariance : DataFrame
        """
        values = self._read_given(given)
        asked = self._read_asked(columns, values)
        answer, names = self._condition(values).marginal(asked), [self.nodes_[j] for j in asked]
        return pd.Series(answer.mean, names), pd.DataFrame(answer.covariance, names, names)

    def to_pgmpy(self) -> Any:
        """The same network as a pgmpy model.

        Returns
        -------
        pgmpy.models.LinearGaussianBayesianNetwork
        """
        from pgmpy.factors.continuous import LinearGaussianCPD
        from pgmpy.models import LinearGaussianBayesianNetwork

        check_is_fitted(self)
        network, model = self._network, LinearGaussianBayesianNetwork()
        model.add_nodes_from(self.nodes_)
        model.add_edges_from(self.edges_)
        intercepts, deviations = network.intercepts, np.sqrt(network.positive_variances)
        for child, family in enumerate(network.parents):
            beta = [intercepts[child], *network.coefficients[list(family), child]]
            given = [self.nodes_[parent] for parent in family]
            model.add_cpds(LinearGaussianCPD(self.nodes_[child], beta, deviations[child], given))
        return model

    @classmethod
    def _from_network(
        cls, network: LinearGaussianNetwork, names: Sequence[Hashable], **options: Any
    ) -> Self:
        """A fitted estimator around a learned network.

        ``options`` go to the constructor; its rules about arcs decide which directions are known.
        """
        model = cls(**options)
        model.n_features_in_, model._readings = len(names), [Reading()] * len(names)
        if all(isinstance(name, str) for name in names):
            model.feature_names_in_ = np.array(names, dtype=object)
        model._known_arcs = model._read_rules(names).directed(network.parents)
        model._publish(network, names)
        return model

    def _learn_arcs(
        self, names: list[Hashable], covariance: np.ndarray, n_rows: float
    ) -> list[Parents]:
        """Each node's parents."""
        raise NotImplementedError

    def _publish(self, network: LinearGaussianNetwork, names: Sequence[Hashable]) -> None:
        self._network = network
        self.mean_, self.covariance_ = network.mean.copy(), network.joint.covariance.copy()
        self.coef_, self.noise_variances_ = network.coefficients.copy(), network.variances.copy()
        self._set_graph(names, network.parents)

    def _points(self, values: list[Cells]) -> np.ndarray:
        return np.array([*map(_to_numbers, values, self._readings)]).T

    def _condition(self, values: dict[int, Any]) -> Gaussian:
        joint, known = self._network.joint, {}
        for j, value in values.items():
            (number,) = _to_numbers(Cells.of(self.nodes_[j], [value]), self._readings[j])
            if not np.isnan(number):
                known[j] = number
        return joint.condition([*known], np.array([*known.values()])) if known else joint

    def _draw(self, n: int, values: dict[int, Any], rng: np.random.Generator) -> pd.DataFrame:
        return pd.DataFrame(self._condition(values).sample(n, rng), columns=self.nodes_)

    def _dump(self) -> dict[str, Any]:
        network = self._network
        slopes = [network.coefficients[list(f), j].tolist() for j, f in enumerate(network.parents)]
        return super()._dump() | {
            "names": pack(self.nodes_),
            "parents": network.parents,
            "mean": network.mean.tolist(),
            "slopes": slopes,
            "variances": network.variances.tolist(),
            "readings": [reading and reading.dump() for reading in self._readings],
        }

    def _restore(self, content: dict[str, Any]) -> None:
        super()._restore(content)
        d, names = self.n_features_in_, unpack(content["names"])
        parents, coefficients = read_parents(content["parents"], d), np.zeros((d, d))
        for child, (family, slopes) in enumerate(zip(parents, content["slopes"], strict=True)):
            coefficients[list(family), child] = read_array(slopes, (len(family),), "slopes")
        mean, variances = (read_array(content[key], (d,), key) for key in ("mean", "variances"))
        saved = content.get("readings", [None] * d)
        self._readings = [item and Reading.restore(item, {}) for item in saved]
        if len(names) != d or len(saved) != d or variances.min() < 0:
            raise ValueError("its names, readings or variances are not valid")
        self._publish(LinearGaussianNetwork(parents, mean, coefficients, variances), names)


def _to_numbers(cells: Cells, reading: Reading | None) -> np.ndarray:
    numbers, unread = read_again(cells, False, reading)
    if unread:
        raise _NotANumberError(
            f"Column {cells.name!r} holds {unread[0]!r}, but each cell of the argument must be a "
            "string of digits or a real number. Convert the column, or use HEPNetwork, which "
            "takes any kind."
        )
    if (np.abs(numbers) > _LARGEST).any():
        raise ValueError(f"Column {cells.name!r} has values beyond {_LARGEST:g}; rescale it.")
    return numbers


class _NotANumberError(TypeError, ValueError):
    """scikit-learn expects a ValueError for text and a TypeError for other objects."""


class GaussianNetwork(_GaussianEstimator):
    """A linear Gaussian Bayesian network, learned by an iterated local search on the BIC.

    Parameters
    ----------
    max_parents : int, optional
    required_arcs, forbidden_arcs : list of (parent, child), optional
        Columns are given by name or by position.
    random_state : int, RandomState or Generator, optional
        For `sample`. Fitting draws no random numbers.

    Attributes
    ----------
    nodes_, edges_, undirected_edges_
        As in `HEPNetwork`.
    mean_ : ndarray of shape (n_features,)
    covariance_ : ndarray of shape (n_features, n_features)
        The covariance that the network implies.
    coef_ : ndarray of shape (n_features, n_features)
        The slope of each arc, indexed by [parent, child].
    noise_variances_ : ndarray of shape (n_features,)
        What each column's parents leave unexplained.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from edaopt.estimators import GaussianNetwork
    >>> price, ads, noise = np.random.default_rng(0).normal(size=(3, 2000))
    >>> table = pd.DataFrame({"price": price, "ads": ads, "sales": ads - 2 * price + noise})
    >>> model = GaussianNetwork().fit(table)
    >>> model.edges_
    [('price', 'sales'), ('ads', 'sales')]
    >>> mean, covariance = model.query("sales", given={"price": 1.0})
    >>> round(mean["sales"])
    -2
    """

    def __init__(
        self,
        *,
        max_parents: int | None = None,
        required_arcs: Collection[tuple[Any, Any]] | None = None,
        forbidden_arcs: Collection[tuple[Any, Any]] | None = None,
        random_state: Any = None,
    ) -> None:
        self._store_options(locals())

    def _learn_arcs(
        self, names: list[Hashable], covariance: np.ndarray, n_rows: float
    ) -> list[Parents]:
        rules = self._read_rules(names, self._parent_limit(0, len(names)))
        return climb_bic(covariance, n_rows, rules)


class GaussianPolytree(_GaussianEstimator):
    """A linear Gaussian network without loops: a Chow-Liu tree with its colliders directed.

    Its attributes are those of `GaussianNetwork`.

    Parameters
    ----------
    ratio : float, default=3.0
        Two neighbours both become parents of a column when knowing it multiplies their mutual
        information by at least this much, as in Segovia Dominguez et al.
    prune : bool, default=True
        Leave out edges that do not improve the BIC. If False, unrelated columns are linked too,
        as in the paper.
    max_parents : int, optional
    random_state : int, RandomState or Generator, optional
        For `sample`. Fitting draws no random numbers.

    References
    ----------
    Segovia Dominguez, Hernandez Aguirre and Villa Diharce, "Global Optimization with the
    Gaussian Polytree EDA".

    Examples
    --------
    >>> import numpy as np
    >>> from edaopt.estimators import GaussianPolytree
    >>> a, b, c, noise = np.random.default_rng(0).normal(size=(4, 1000))
    >>> GaussianPolytree().fit(np.column_stack([a, b, a + b + noise, c])).edges_
    [('x0', 'x2'), ('x1', 'x2')]
    """

    def __init__(
        self,
        *,
        ratio: float = 3.0,
        prune: bool = True,
        max_parents: int | None = None,
        random_state: Any = None,
    ) -> None:
        self._store_options(locals())

    def _learn_arcs(
        self, names: list[Hashable], covariance: np.ndarray, n_rows: float
    ) -> list[Parents]:
        return learn_gaussian_polytree(
            covariance,
            ratio=check_number("ratio", self.ratio, 0.0),
            max_parents=self._parent_limit(1, len(names)),
            toll=check_flag("prune", self.prune) * np.log(max(n_rows, 2.0)) / (2 * n_rows),
        )
