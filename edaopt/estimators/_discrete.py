"""What the discrete estimators share: binning a table, and learning a network from it."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from edaopt._networks._column_states import Column
from edaopt._networks._json import read_array
from edaopt._networks._named_models import NamedNetwork, state_index
from edaopt._validation import check_choice, check_integer, check_number, check_rng, warn
from edaopt.estimators._base import NetworkEstimator
from edaopt.models._dag import ArcRules, FamilyLimits, arcs_of, parents_of
from edaopt.models.discrete._hep import SEARCHES, SearchOptions
from edaopt.models.discrete._learn import Learner
from edaopt.models.discrete._network import MAX_TABLE_CELLS, distinct_rows, fit_network
from edaopt.models.discrete._scores import CRITERIA

MAX_STATES = 1_000
# Twenty-two parents of two states already fill the largest table.
_MOST_PARENTS = MAX_TABLE_CELLS.bit_length()


class DiscreteEstimator(NetworkEstimator):
    _rebuilt: ClassVar[tuple[str, ...]] = ("_model",)
    _model: NamedNetwork

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        return tags

    def discretize(self, X: Any) -> pd.DataFrame:
        """The state of each cell, as the network sees it.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        DataFrame of shape (n_samples, n_features)
            Categorical columns, with NaN for a gap or an unknown value.
        """
        values = self._read(X)
        codes = self._model.encode(values, self._is_strict())
        states = {
            column.name: pd.Categorical.from_codes(row, state_index(column).rename(None))
            for column, row in zip(self._model.columns, codes, strict=False)
        }
        return pd.DataFrame(states, index=X.index if hasattr(X, "iloc") else None)

    def _is_strict(self) -> bool:
        return check_choice("handle_unknown", self.handle_unknown, ("sum_out", "error")) == "error"

    def _start_fit(self) -> tuple[Learner, np.random.Generator]:
        """Check the options, and only then forget the last fit."""
        self._is_strict()
        check_number("smoothing", self.smoothing, 0.0)
        for name in ("n_bins", "max_categories"):
            check_number(name, check_integer(name, getattr(self, name), 2), high=MAX_STATES)
        criterion = check_choice("criterion", getattr(self, "criterion", "bic"), CRITERIA)
        n_jobs = None if self.n_jobs is None else check_integer("n_jobs", self.n_jobs)
        if n_jobs == 0:
            raise ValueError("n_jobs must not be 0; use 1, or -1 for all processors.")
        options, rng = self._search_options(), check_rng("random_state", self.random_state)
        max_parents = self._parent_limit(0 if options else 1, _MOST_PARENTS)
        self._forget()
        return Learner(criterion, max_parents, options, n_jobs), rng

    def _learn_network(
        self,
        columns: Sequence[Column],
        codes: np.ndarray,
        weights: np.ndarray,
        learner: Learner,
        rng: np.random.Generator,
        class_as_parent: bool = False,
        stated_weights: np.ndarray | None = None,
        apart: Collection[int] = (),
    ) -> NamedNetwork:
        """The network. This also keeps the arcs that the rules direct, and the search's scores.

        The tables follow the ``stated_weights``, if any. Only the class may have an arc to a
        feature that is kept ``apart``.
        """
        names, n_states = [c.name for c in columns], [len(c.states) for c in columns]
        rules, last = self._read_rules(names), len(columns) - 1
        for parent, child in rules.required:
            if parent in apart or (child in apart and parent < last):
                raise ValueError(
                    f"required_arcs links {names[parent]!r} and {names[child]!r}, but a feature in "
                    "monotonic_cst can have no arc other than from the class. Drop one of the two."
                )
        limits = _family_limits(names, n_states, rules, learner.max_parents, class_as_parent)
        limits.allowed[list(apart)] = limits.allowed[:-1, list(apart)] = False
        rows, inverse = distinct_rows(codes)
        codes, counts = codes.take(rows, axis=1), np.bincount(inverse, weights)
        parents, self.score_history_ = learner.learn(codes, counts, n_states, limits, rng)
        if class_as_parent:
            # Back-off drops the last parent first, and that should be the class.
            parents = [tuple(sorted(family, key=last.__eq__)) for family in parents]
            rules = replace(rules, required=arcs_of(limits.required))
        self._known_arcs = rules.directed(parents)
        counts = counts if stated_weights is None else np.bincount(inverse, stated_weights)
        return NamedNetwork(columns, fit_network(parents, codes, counts, n_states, self.smoothing))

    def _publish(self, model: NamedNetwork) -> None:
        self._model = model
        features = model.columns[: self.n_features_in_]
        self.column_kinds_ = {column.name: column.kind for column in features}
        self.states_ = {column.name: list(column.states) for column in features}
        self.merged_levels_ = {
            c.name: dict(c.reading.merged) for c in features if c.reading and c.reading.merged
        }
        self._set_graph(model.names, model.network.parents)

    def _search_options(self) -> SearchOptions | None:
        """None for a polytree, which takes no ``search``."""
        if not hasattr(self, "search"):
            return None
        refined = check_choice("search", self.search, SEARCHES) == "refined"
        size, patience = self.population_size, self.patience
        if size is None:
            size = SearchOptions.population_size if refined else 50
        if isinstance(patience, str):
            check_choice("patience", patience, ["auto"])
        elif patience is not None:
            patience = check_integer("patience", patience, 1)
        return SearchOptions(
            self.search,
            check_integer("population_size", size, 2),
            check_integer("tournament_size", self.tournament_size, 1),
            check_number("cutoff_step", self.cutoff_step, 0.0, 1.0),
            check_integer("max_generations", self.max_generations, 0),
            patience,
            self.verbose,
        )

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | {"score_history": self.score_history_.tolist()}

    def _restore(self, content: dict[str, Any]) -> None:
        super()._restore(content)
        self.score_history_ = read_array(content["score_history"], (-1,), "scores")


def _family_limits(
    names: list[Any], n_states: list[int], rules: ArcRules, max_parents: int, class_as_parent: bool
) -> FamilyLimits:
    n, varying = len(names), np.array(n_states) > 1
    allowed = np.outer(varying, varying) & ~np.eye(n, dtype=bool)
    for arc in rules.forbidden:
        allowed[arc] = False
    if class_as_parent:
        allowed[:, -1] = False
        if into_class := [parent for parent, child in rules.required if child == n - 1]:
            raise ValueError(
                f"required_arcs makes {names[into_class[0]]!r} a parent of the class, "
                "which needs structure='unrestricted'."
            )
    from_class = [(n - 1, j) for j in range(n) if class_as_parent and allowed[-1, j]]
    families = parents_of([*rules.required, *from_class], n)
    for child, family in enumerate(families):
        cells = math.prod(n_states[member] for member in (*family, child))
        if cells > MAX_TABLE_CELLS:
            raise ValueError(
                f"The table of {names[child]!r} given its {len(family)} required parents "
                f"would have {cells:,} cells, and the limit is {MAX_TABLE_CELLS:,}. Require fewer "
                "arcs, or lower n_bins or max_categories."
            )
    counted = [arc for arc in rules.required if not class_as_parent or arc[0] < n - 1]
    ArcRules(counted, (), max_parents).check(names)
    limits = [max_parents + (class_as_parent and n - 1 in family) for family in families]
    return FamilyLimits(allowed, families, limits)


def warn_if_inexact(n_inexact: int) -> None:
    if n_inexact:
        warn(
            f"{n_inexact:,} rows have too many linked gaps to sum out exactly, so some gaps were "
            "set to their likeliest value. A lower max_parents avoids this."
        )
