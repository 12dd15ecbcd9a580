"""What the classifiers share: reading the target, weighing the nodes, and predicting."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._binning import BINNINGS, bin_by_response, warn_of_new_gaps
from edaopt._networks._column_states import Levels
from edaopt._networks._distrust import warn_of_leaks
from edaopt._networks._json import read_array
from edaopt._networks._named_models import NamedNetwork, NamedScorecard
from edaopt._networks.sql._query import write_query
from edaopt._tables._cells import Cells
from edaopt._tables._labels import positive_label, respell_as_classes
from edaopt._tables._training_table import TrainingTable, read_groups, read_training_table
from edaopt._validation import check_choice, check_flag, check_names, check_number, warn
from edaopt.estimators._discrete import MAX_STATES, DiscreteEstimator, warn_if_inexact
from edaopt.models.discrete._inference import WeightedNetworks
from edaopt.models.discrete._network import chunks
from edaopt.models.scorecard._card import Rows, by_class
from edaopt.models.scorecard._fit import Evidence, fit_scorecard, unweighted_importances

# The trees choose their thresholds among the edges of this many bins, and the network's edges.
_TREE_BINS = 60
_STRUCTURES = ("augmented", "unrestricted")


class NetworkClassifier(ClassifierMixin, DiscreteEstimator):
    """A model is scored by its ``_scorecard``.

    Without node weights, or when read from format 1, it has none, and its ``_posterior`` sums gaps
    out of the ``_members``. Only format 1 has several; the first is the one that is shown.
    """

    _rebuilt: ClassVar[tuple[str, ...]] = ("_members", "_scorecard", "_posterior")
    _scorecard: NamedScorecard | None
    _has_trees = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Learn the states, the arcs, the probability tables, the curves and their weights.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Columns of any kind, with or without gaps.
        y : array of shape (n_samples,)
            Two or more classes. The class's node is named after ``y``, or else ``"target"``.
        sample_weight : array of shape (n_samples,), optional
            How common each row is: the mean score is the weighted response rate. Weights add no
            evidence, unless they are whole numbers in what is plainly a table of counts.
        groups : array of shape (n_samples,), optional
            The customer that each row belongs to, if some have several rows.

        Returns
        -------
        self
        """
        # The blend lacks the options that would undo its class's arcs or its weights.
        structure = check_choice("structure", getattr(self, "structure", "augmented"), _STRUCTURES)
        weighted = check_flag("node_weights", getattr(self, "node_weights", True))
        penalty = check_number("weight_penalty", self.weight_penalty, 0.0)
        equal = check_choice("binning", self.binning, BINNINGS) == "equal"
        learner, rng = self._start_fit()
        training = read_training_table(self, X, sample_weight, y, supervised=True)
        target, labels = self._read_target(training)
        sizes = int(self.n_bins), _TREE_BINS if self._has_trees else int(self.n_bins)
        groups = read_groups(groups, len(np.asarray(y)), training.rows)
        if training.directions and (not weighted or len(self.classes_) > 2):
            raise ValueError("monotonic_cst needs two classes, and node_weights=True.")
        table = bin_by_response(training, labels, sizes, int(self.max_categories), equal, groups)
        data, outcomes = table.data, table.data.outcomes
        warn_of_leaks(table.columns, data, target.name)
        model = self._learn_network(
            [*table.coarse_columns, target],
            table.coarse_codes,
            outcomes.weights,
            learner,
            rng,
            structure == "augmented",
            outcomes.stated_weights,
            training.directions,
        )
        evidence = Evidence(
            model.network, table.slots, table.coarse_codes, outcomes, self.smoothing
        )
        self._scorecard = None
        if weighted:
            tree_rng = rng if self._has_trees else None
            card, weights, importances = fit_scorecard(evidence, data, penalty, tree_rng)
            self._scorecard = NamedScorecard(table.columns, card)
        else:
            weights, importances = (
                np.ones(len(model.columns)),
                unweighted_importances(evidence, data),
            )
        self._publish_classifier([model], weights[None], np.zeros(len(self.classes_)), importances)
        if not importances.any():
            warn(
                f"No predictor was linked to {target.name!r}, so every row gets the base rate. "
                "The columns say too little about it, or there are too few rows."
            )
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class of each row.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        likeliest = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return np.exp(self.predict_log_proba(X))

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`."""
        values = self._read(X)
        if self._scorecard is None:
            scores = np.concatenate([part.sum(axis=2).T for part in self._contributions(values)])
        else:
            scores = by_class(self._scorecard.card.scores(self._rows(self._scorecard, values))).T
        return log_softmax(scores, axis=1)

    def predict_contributions(self, X: Any) -> np.ndarray:
        """Split each prediction into what each feature adds, and a baseline in the last column.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features + 1) or (n_samples, n_classes, n_features + 1)
            With two classes, a row sums to the log-odds of ``classes_[1]``. With more, the
            softmax of the sums is `predict_proba`. A gap adds 0, unless it has a state.
        """
        return np.concatenate(
            [
                part[1] - part[0] if len(part) == 2 else (part - part.mean(axis=0)).swapaxes(0, 1)
                for part in self._contributions(self._read(X))
            ]
        )

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of rows that `predict` gets right, however ``y`` spells the classes."""
        check_is_fitted(self)
        return super().score(X, respell_as_classes(y, self.classes_), sample_weight)

    def to_sql(self, table: Any, *, dialect: str = "sqlite", pos_label: Any = None) -> str:
        """A query that scores every row of a database table as `predict_proba` does.

        A model with ``node_weights=False``, or saved by release 0.1.0, cannot be written.

        Parameters
        ----------
        table : str or (str, str)
            The name of a table or view with the columns that `fit` saw, or its schema and name.
        dialect : {"sqlite", "duckdb", "postgresql"}, default="sqlite"
        pos_label : label, optional
            The class whose probability is the score. By default ``classes_[1]``.

        Returns
        -------
        str
            A SELECT of the table's columns and one more, ``score``. That is NULL in a row with a
            cell that the query cannot read. If the table has a column ``score`` that is no feature,
            the database refuses the query as ambiguous: use a view without that column.

        Examples
        --------
        >>> import sqlite3, pandas as pd
        >>> from edaopt.estimators import PolytreeClassifier
        >>> X = pd.DataFrame({"plan": ["basic", "gold"] * 50})
        >>> model = PolytreeClassifier().fit(X, X["plan"] == "gold")
        >>> database = sqlite3.connect(":memory:")
        >>> X[:2].to_sql("customers", database, index=False)
        2
        >>> pd.read_sql(model.to_sql("customers"), database).round().values.tolist()
        [['basic', 0.0], ['gold', 1.0]]
        >>> database.close()
        """
        check_is_fitted(self)
        if self._scorecard is None:
            raise ValueError(
                "This model sums gaps out of its network, which SQL cannot do exactly: it has "
                "node_weights=False, or was saved by release 0.1.0. Any classifier that is fitted "
                "now with node_weights=True, the default, can be written."
            )
        if pos_label is None and len(self.classes_) > 2:
            pos_label = self.classes_.tolist()[1]
            warn(
                f"The score is the probability of {pos_label!r}. Pass pos_label to choose the "
                "class."
            )
        label = self._class_position(pos_label)
        return write_query(self._scorecard, table, dialect, label, self._is_strict())

    def _class_position(self, pos_label: Any) -> int:
        """That of the class which is named, or else of the greater of two."""
        classes = self.classes_.tolist()
        label = positive_label(classes, pos_label)
        check_names("pos_label", [label], classes, "a class")
        return classes.index(label)

    def _rows(self, scorecard: NamedScorecard, values: list[Cells]) -> Rows:
        rows = scorecard.read(values, self._is_strict(), self._model.columns)
        warn_of_new_gaps(scorecard.columns, rows.codes)
        return rows

    def _contributions(self, values: list[Cells]) -> Iterator[np.ndarray]:
        """For each chunk of rows: by class, row and feature, with the baseline last."""
        slices = chunks(len(values[0]), len(values) * len(self.classes_))
        if self._scorecard is not None:
            rows = self._rows(self._scorecard, values)
            for chunk in slices:
                yield by_class(self._scorecard.card.contributions(rows.take(chunk))).swapaxes(1, 2)
        else:
            codes = [member.encode(values, self._is_strict()) for member in self._members]
            warn_of_new_gaps(self._model.columns, codes[0])
            n_inexact = 0
            for chunk in slices:
                part, inexact = self._posterior.contributions([table[:, chunk] for table in codes])
                n_inexact += inexact.sum()
                yield part
            warn_if_inexact(n_inexact)

    def _read_target(self, training: TrainingTable) -> tuple[Levels, np.ndarray]:
        """The class's column, and its codes."""
        self.classes_, codes = np.unique(training.labels, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(
                f"y has only one class, {self.classes_.tolist()[0]!r}; a classifier needs rows of "
                "at least two."
            )
        if len(self.classes_) > MAX_STATES:
            raise ValueError(
                f"y has {len(self.classes_):,} classes, and the limit is {MAX_STATES:,}. If it is "
                "an amount, pass y > 0 to model who responds."
            )
        return Levels(training.target_name, self.classes_.tolist(), []), codes.astype(np.int16)

    def _publish_classifier(
        self,
        members: list[NamedNetwork],
        weights: np.ndarray,
        offsets: np.ndarray,
        importances: np.ndarray,
    ) -> None:
        networks = [member.network for member in members]
        self._posterior = WeightedNetworks(networks, weights, offsets, importances)
        self._members, self.feature_importances_ = members, importances.copy()
        self._publish(members[0])

    def _dump(self) -> dict[str, Any]:
        content = super()._dump() | {
            "class_dtype": self.classes_.dtype.str,
            "networks": [member.dump() for member in self._members],
            "weights": self._posterior.weights.tolist(),
            "importances": self.feature_importances_.tolist(),
        }
        if self._scorecard is None:
            return content | {"offsets": self._posterior.offsets.tolist()}
        return content | {"scorecard": self._scorecard.dump()}

    def _restore(self, content: dict[str, Any]) -> None:
        super()._restore(content)
        n = self.n_features_in_
        members = [NamedNetwork.restore(item, n + 1) for item in content["networks"]]
        classes = members[0].columns[-1].states
        if any(member.columns[-1].states != classes for member in members):
            raise ValueError("its networks disagree about the classes")
        self.classes_ = np.array(classes, dtype=content["class_dtype"])
        weights = read_array(content["weights"], (len(members), n + 1), "weights")
        importances = read_array(content["importances"], (n,), "importances")
        self._scorecard, offsets = None, np.zeros(len(classes))
        if "scorecard" in content:
            names = members[0].names[:-1]
            self._scorecard = NamedScorecard.restore(content["scorecard"], names, len(classes))
        else:
            offsets = read_array(content["offsets"], offsets.shape, "offsets")
        self._publish_classifier(members, weights, offsets, importances)
