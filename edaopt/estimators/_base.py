"""What the network estimators share: the graph, rules about arcs, saving, and sampling."""

from __future__ import annotations

import inspect
import os
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted

from edaopt._networks._json import VERSION, pack, read_model, unpack, write_model
from edaopt._stored._state import Stored, public_class
from edaopt._tables._cells import Cells
from edaopt._tables._training_table import find_column, read_new_rows, read_weights
from edaopt._validation import check_arcs, check_integer, check_rng
from edaopt.models._dag import ArcRules, NamedArcs, arcs_of, undirected_arcs


class StoredEstimator(Stored, BaseEstimator):
    def _from_plain(self, plain: dict[str, Any]) -> None:
        """Options that are newer than the pickle take their defaults."""
        for name, option in inspect.signature(public_class(type(self))).parameters.items():
            self.__dict__.setdefault(name, option.default)


class NetworkEstimator(StoredEstimator):
    _state_version = VERSION
    _rebuilt: ClassVar[tuple[str, ...]] = ("_known_arcs",)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "edges_")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a JSON file, which `load` reads without running any code.

        Parameters
        ----------
        path : str or path
        """
        check_is_fitted(self)
        options = self.get_params()
        if options.get("monotonic_cst") is None:  # So that release 0.2.0 can still read the file.
            options.pop("monotonic_cst", None)
        if not isinstance(options.get("random_state", 0), Integral):
            options["random_state"] = None
        content = {
            "estimator": _saved_name(type(self)),
            "options": {name: pack(value) for name, value in options.items()},
            "feature_names": pack(getattr(self, "feature_names_in_", None)),
            "n_features": self.n_features_in_,
        }
        write_model(path, content | self._dump())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model that `save` wrote.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        The fitted estimator.
        """
        content = read_model(path)
        if (saved := content.get("estimator")) != _saved_name(cls):
            raise ValueError(f"{path} holds a {saved}, not a {cls.__name__}; use {saved}.load.")
        try:
            model = cls(**{name: unpack(value) for name, value in content["options"].items()})
            model.n_features_in_ = check_integer("n_features", content["n_features"], 1)
            if content["feature_names"] is not None:
                names = np.array(content["feature_names"], dtype=object)
                model.feature_names_in_ = names.reshape(model.n_features_in_)
            model._restore(content)
            if content["feature_names"] not in (None, model.nodes_[: model.n_features_in_]):
                raise ValueError("its feature_names are not the names of its columns")
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise ValueError(f"{path} is damaged: {problem}.") from error
        return model

    def _store_options(self, arguments: dict[str, Any]) -> None:
        """Keep a constructor's arguments as they are, which is all that scikit-learn lets it do."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _to_plain(self) -> dict[str, Any]:
        return self._dump() if self.__sklearn_is_fitted__() else {}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        super()._from_plain(plain)
        if "known_arcs" in plain and self.__sklearn_is_fitted__():
            self._restore(plain)

    def _dump(self) -> dict[str, Any]:
        """What fit learned. Each subclass adds its own part, here and in `_restore`."""
        return {"known_arcs": self._known_arcs}

    def _restore(self, content: dict[str, Any]) -> None:
        self._known_arcs = [(parent, child) for parent, child in content["known_arcs"]]

    def _forget(self) -> None:
        """Start a fit, so that one which fails cannot leave half of two models."""
        self.__dict__.pop("edges_", None)

    def _read(self, X: Any) -> list[Cells]:
        check_is_fitted(self)
        return read_new_rows(self, X, self.nodes_[: self.n_features_in_])

    def _set_graph(self, names: Sequence[Hashable], parents: Sequence[Sequence[int]]) -> None:
        """Publish the graph, which marks the estimator as fitted."""
        arcs = arcs_of(parents)
        reversible = undirected_arcs(arcs, self._known_arcs)
        self.nodes_ = list(names)
        self.undirected_edges_ = [(names[parent], names[child]) for parent, child in reversible]
        self.edges_ = [(names[parent], names[child]) for parent, child in arcs]

    def _read_rules(self, names: Sequence[Hashable], max_parents: int | None = None) -> ArcRules:
        """From ``required_arcs`` and ``forbidden_arcs``, which give names or positions."""

        def named(option: str) -> NamedArcs:
            # scikit-learn's users catch a ValueError for any bad option.
            arcs = check_arcs(option, getattr(self, option, None), ValueError)
            place = partial(find_column, names, argument=option)
            return [(names[place(parent)], names[place(child)]) for parent, child in arcs]

        required, forbidden = named("required_arcs"), named("forbidden_arcs")
        return ArcRules.from_names(names, required, forbidden, max_parents)

    def _parent_limit(self, least: int, most: int) -> int:
        limit = most if self.max_parents is None else self.max_parents
        return min(check_integer("max_parents", limit, least), most)


def _saved_name(cls: type) -> str:
    """The name of the public class, so that a user's subclass reads and writes the same files."""
    return public_class(cls).__name__


class DensityNetwork(DensityMixin, NetworkEstimator):
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean of `score_samples`; higher is better.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : ignored
        sample_weight : array of shape (n_samples,), optional

        Returns
        -------
        float
        """
        scores = self.score_samples(X)
        return float(np.average(scores, weights=read_weights(sample_weight, len(scores))))

    def sample(
        self,
        n_samples: int = 1,
        *,
        given: Mapping[Any, Any] | None = None,
        random_state: Any = None,
    ) -> pd.DataFrame | np.ndarray:
        """Draw new rows.

        Parameters
        ----------
        n_samples : int, default=1
        given : dict, optional
            Values by column name. The other columns follow their exact conditional distribution.
        random_state : int, RandomState or Generator, optional
            By default the estimator's own, if it has one.

        Returns
        -------
        DataFrame or ndarray of shape (n_samples, n_features)
            An array if the table in `fit` had no column names.
        """
        values = self._read_given(given)
        seed = getattr(self, "random_state", None) if random_state is None else random_state
        rows = self._draw(
            check_integer("n_samples", n_samples, 1), values, check_rng("random_state", seed)
        )
        return rows if hasattr(self, "feature_names_in_") else rows.to_numpy()

    def _read_given(self, given: Mapping[Any, Any] | None) -> dict[int, Any]:
        """The given values by position."""
        check_is_fitted(self)
        if given is None:
            return {}
        if not hasattr(given, "items"):
            raise TypeError(f"given must map column names to values, got {given!r}.")
        return {find_column(self.nodes_, name, "given"): value for name, value in given.items()}

    def _read_asked(self, columns: Any, given: dict[int, Any]) -> list[int]:
        """The positions of the columns asked about."""
        single = not pd.api.types.is_list_like(columns) or (
            type(columns) is tuple and columns in self.nodes_
        )
        asked = [
            find_column(self.nodes_, name, "columns") for name in ([columns] if single else columns)
        ]
        if not asked or len(set(asked)) < len(asked):
            raise ValueError(f"columns must name one or more different columns, got {columns!r}.")
        for node in asked:
            if node in given:
                raise ValueError(f"Column {self.nodes_[node]!r} is both asked about and given.")
        return asked

    def _draw(self, n: int, values: dict[int, Any], rng: np.random.Generator) -> pd.DataFrame:
        raise NotImplementedError
