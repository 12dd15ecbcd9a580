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
from edaopt._networks._named_models import NamedNetwork, NamedScorecard, encode
from edaopt._networks.sql._query import scored_class, write_query
from edaopt._tables._labels import respell_as_classes
from edaopt._tables._training_table import TrainingTable, read_groups, read_training_table
from edaopt._validation import check_choice, check_rng, warn
from edaopt.estimators._discrete import MAX_STATES, DiscreteEstimator, chunks, warn_if_inexact
from edaopt.models.discrete._inference import WeightedNetworks
from edaopt.models.discrete._learn import Learner
from edaopt.models.discrete._network import distinct_rows
from edaopt.models.scorecard._fit import Evidence, fit_scorecard, unweighted_importances

# The trees choose their thresholds among the edges of this many bins, and the network's edges.
_TREE_BINS = 60
# About how many working numbers a scorecard needs for each row and class.
_CELLS_PER_SCORE = 32


class NetworkClassifier(ClassifierMixin, DiscreteEstimator):
    """A model is scored by its ``_scorecard``.

    Without node weights, or when read from format 1, it has a ``_posterior`` instead, which sums
    gaps out of the ``_members``. Only format 1 has several; the first is the one that is shown.
    """

    _rebuilt: ClassVar[tuple[str, ...]] = ("_scorecard", "_node_weights")
    _scorecard: NamedScorecard | None
    _posterior: WeightedNetworks | None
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
        self._check_options()
        learner, penalty, augmented = self._learner(), self._penalty(), self._class_is_parent()
        rng = check_rng("random_state", self.random_state)
        equal = check_choice("binning", self.binning, BINNINGS) == "equal"
        self._forget()
        training = read_training_table(self, X, sample_weight, y, supervised=True)
        target, labels = self._read_target(training)
        sizes = int(self.n_bins), _TREE_BINS if self._has_trees else int(self.n_bins)
        groups = read_groups(groups, len(np.asarray(y)), training.rows)
        if training.directions and (penalty is None or len(self.classes_) > 2):
            raise ValueError("monotonic_cst needs two classes, and node_weights=True.")
        table = bin_by_response(training, labels, sizes, int(self.max_categories), equal, groups)
        warn_of_leaks(table.columns, table.data, target.name)
        columns, slots, codes = table.for_network()
        (rows, inverse), outcomes = distinct_rows(codes), table.data.outcomes
        counts = codes.take(rows, axis=1), np.bincount(inverse, outcomes.weights)
        stated = np.bincount(inverse, outcomes.stated_weights)
        model, self._known_arcs, history = self._learn_network(
            [*columns, target], *counts, learner, rng, augmented, stated, training.directions
        )
        self._members, self.score_history_ = [model], np.array(history)
        evidence = Evidence(model.network, slots, codes, outcomes, self.smoothing)
        if penalty is None:
            weights, offsets = np.ones(len(model.columns)), np.zeros(len(self.classes_))
            importances = unweighted_importances(evidence, table.data)
            self._scorecard = None
            self._posterior = WeightedNetworks([model.network], weights[None], offsets, importances)
        else:
            fitted = fit_scorecard(evidence, table.data, penalty, rng if self._has_trees else None)
            card, weights, importances = fitted
            self._scorecard, self._posterior = NamedScorecard(table.columns, card), None
        self._publish_classifier(weights[None], importances)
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
        check_is_fitted(self)
        if self._scorecard is None:
            scores = np.concatenate([part.sum(axis=2).T for part in self._contributions(X)])
        else:
            rows = self._scorecard.read(self._read(X), self._is_strict(), self._model.columns)
            warn_of_new_gaps(self._scorecard.columns, rows.codes)
            card = self._scorecard.card
            slices = chunks(len(rows.codes[0]), len(self.classes_) * _CELLS_PER_SCORE)
            scores = _by_class(np.hstack([card.scores(rows.take(part)) for part in slices])).T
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
                for part in self._contributions(X)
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
        label = scored_class(self.classes_.tolist(), pos_label)
        return write_query(self._scorecard, table, dialect, label, self._is_strict())

    def _learner(self) -> Learner:
        raise NotImplementedError

    def _class_is_parent(self) -> bool:
        return True

    def _penalty(self) -> float | None:
        raise NotImplementedError

    def _contributions(self, X: Any) -> Iterator[np.ndarray]:
        """For each chunk of rows: by class, row and feature, with the baseline last."""
        values, strict = self._read(X), self._is_strict()
        slices = chunks(len(values[0]), len(values) * len(self.classes_))
        if self._scorecard is not None:
            rows = self._scorecard.read(values, strict, self._model.columns)
            warn_of_new_gaps(self._scorecard.columns, rows.codes)
            for chunk in slices:
                yield _by_class(self._scorecard.card.contributions(rows.take(chunk))).swapaxes(1, 2)
        elif self._posterior is not None:
            codes = [encode(member.columns, values, strict) for member in self._members]
            warn_of_new_gaps(self._model.columns, codes[0])
            n_inexact = 0
            for chunk in slices:
                part, inexact = self._posterior.contributions([table[:, chunk] for table in codes])
                n_inexact += int(inexact.sum())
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

    def _publish_classifier(self, weights: np.ndarray, importances: np.ndarray) -> None:
        """``weights`` is by member and node."""
        self._node_weights, self.feature_importances_ = weights, importances.copy()
        self._publish(self._members[0])

    def _dump(self) -> dict[str, Any]:
        content = {
            "class_dtype": self.classes_.dtype.str,
            "networks": [member.dump() for member in self._members],
            "weights": self._node_weights.tolist(),
            "importances": self.feature_importances_.tolist(),
            "score_history": self.score_history_.tolist(),
        }
        if self._scorecard is not None:
            content["scorecard"] = self._scorecard.dump()
        if self._posterior is not None:
            content["offsets"] = self._posterior.offsets.tolist()
        return content

    def _restore(self, content: dict[str, Any]) -> None:
        n = self.n_features_in_
        self._members = [NamedNetwork.restore(item, n + 1) for item in content["networks"]]
        classes = self._members[0].columns[-1].states
        if any(member.columns[-1].states != classes for member in self._members):
            raise ValueError("its networks disagree about the classes")
        self.classes_ = np.array(classes, dtype=content["class_dtype"])
        self.score_history_ = read_array(content["score_history"], (-1,), "scores")
        weights = read_array(content["weights"], (len(self._members), n + 1), "weights")
        importances = read_array(content["importances"], (n,), "importances")
        self._scorecard, self._posterior = None, None
        if "scorecard" in content:
            names = self._members[0].names[:-1]
            self._scorecard = NamedScorecard.restore(content["scorecard"], names, len(classes))
        else:
            networks = [member.network for member in self._members]
            offsets = read_array(content["offsets"], (len(classes),), "offsets")
            self._posterior = WeightedNetworks(networks, weights, offsets, importances)
        self._publish_classifier(weights, importances)


def _by_class(scores: np.ndarray) -> np.ndarray:
    """Two classes have one score, that of the second against a 0 for the first."""
    return np.concatenate([np.zeros_like(scores), scores]) if len(scores) == 1 else scores
