"""What the classifiers share: reading the target, weighing the nodes, and predicting."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._column_states import Levels
from edaopt._networks._json import read_array
from edaopt._networks._named_network import NamedNetwork, encode
from edaopt._tables._class_labels import respell_as_classes
from edaopt._tables._training_table import TrainingTable, read_training_table
from edaopt.estimators._base import make_generator
from edaopt.estimators._discrete import MAX_STATES, DiscreteEstimator, chunks, warn_if_inexact
from edaopt.models.discrete._network import distinct_rows
from edaopt.models.discrete._posterior import WeightedNetworks
from edaopt.models.discrete._weights import TrainingRows, weigh_nodes
from edaopt.models.discrete.search._learn import Learner


@dataclass(frozen=True)
class Recipe:
    """How one network of a classifier is learned."""

    learner: Learner
    n_bins: int
    class_as_parent: bool = True


class NetworkClassifier(ClassifierMixin, DiscreteEstimator):
    """The first of the networks is the one that ``edges_`` and ``states_`` describe."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Learn the states, the arcs, the probability tables and the nodes' weights.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Columns of any kind, with or without gaps.
        y : array of shape (n_samples,)
            Two or more classes. The class's node is named after ``y``, or else ``"target"``.
        sample_weight : array of shape (n_samples,), optional
            Whole numbers act as repeated rows. Other weights are scaled to average 1.

        Returns
        -------
        self
        """
        self._check_options()
        recipes, penalty, rng = self._recipes(), self._penalty(), make_generator(self.random_state)
        self._forget()
        training = read_training_table(self, X, sample_weight, y, supervised=True)
        values, weights = training.values, training.weights
        target, labels = self._read_target(training)

        columns, codes = {}, {}
        for n_bins in dict.fromkeys(recipe.n_bins for recipe in recipes):
            columns[n_bins] = [*self._learn_columns(training, n_bins), target]
            codes[n_bins] = np.vstack([encode(columns[n_bins], values, strict=False), labels])
        rows, inverse = distinct_rows([row for table in codes.values() for row in table])
        codes = {n_bins: table.take(rows, axis=1) for n_bins, table in codes.items()}
        totals = np.bincount(inverse, weights)
        own = totals / np.bincount(inverse) if (weights % 1).any() else np.ones(len(rows))

        learned = [
            self._learn_network(
                columns[r.n_bins], codes[r.n_bins], totals, r.learner, rng, r.class_as_parent
            )
            for r in recipes
        ]
        self._members = [member for member, *_ in learned]
        self._known_arcs, self.score_history_ = learned[0][1], np.array(learned[0][2])
        data = TrainingRows([codes[recipe.n_bins] for recipe in recipes], totals, own)
        networks = [member.network for member in self._members]
        self._publish_classifier(weigh_nodes(networks, data, self.smoothing, penalty))
        if not self.feature_importances_.any():
            warnings.warn(
                f"No predictor was linked to {target.name!r}, so every row gets the base rate. "
                "The columns say too little about it, or there are too few rows.",
                stacklevel=2,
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
        """The probability of each class, with gaps and unknown values summed out.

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
        scores = np.concatenate([part.sum(axis=2).T for part in self._contributions(X)])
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
            softmax of the sums is `predict_proba`. A gap adds 0.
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

    def _recipes(self) -> list[Recipe]:
        raise NotImplementedError

    def _penalty(self) -> float | None:
        raise NotImplementedError

    def _contributions(self, X: Any) -> Iterator[np.ndarray]:
        values, strict = self._read(X), self._is_strict()
        shared = {id(member.columns): member.columns for member in self._members}
        encoded = {key: encode(columns, values, strict) for key, columns in shared.items()}
        codes = [encoded[id(member.columns)] for member in self._members]
        n_inexact = 0
        for chunk in chunks(len(values[0]), len(values) * len(self.classes_)):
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
                f"y has {len(self.classes_):,} classes, and the limit is {MAX_STATES:,}."
            )
        return Levels(training.target_name, self.classes_.tolist(), []), codes.astype(np.int16)

    def _publish_classifier(self, posterior: WeightedNetworks) -> None:
        self._posterior = posterior
        self.feature_importances_ = posterior.importances.copy()
        self._publish(self._members[0])

    def _dump(self) -> dict[str, Any]:
        return {
            "class_dtype": self.classes_.dtype.str,
            "networks": [member.dump() for member in self._members],
            "weights": self._posterior.weights.tolist(),
            "offsets": self._posterior.offsets.tolist(),
            "importances": self._posterior.importances.tolist(),
            "score_history": self.score_history_.tolist(),
        }

    def _restore(self, content: dict[str, Any]) -> None:
        n = self.n_features_in_
        self._members = [NamedNetwork.restore(item, n + 1) for item in content["networks"]]
        classes = self._members[0].columns[-1].states
        if any(member.columns[-1].states != classes for member in self._members):
            raise ValueError("its networks disagree about the classes")
        self.classes_ = np.array(classes, dtype=content["class_dtype"])
        self.score_history_ = read_array(content["score_history"], (-1,), "scores")
        posterior = WeightedNetworks(
            [member.network for member in self._members],
            read_array(content["weights"], (len(self._members), n + 1), "weights"),
            read_array(content["offsets"], (len(classes),), "offsets"),
            read_array(content["importances"], (n,), "importances"),
        )
        self._publish_classifier(posterior)
