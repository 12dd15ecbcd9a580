"""The variables that a study's parameters are modelled as, and those no longer searched."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from edaopt._studies._history import History, TrialRecord
from edaopt._studies._parameters import Grid, ParameterSpace, is_plain, to_number, to_param
from edaopt._studies._ranges import TRIALS_TO_SETTLE, BranchRule
from edaopt.algorithms._ranking import total_violation

_UNKNOWN = object()


class Columns(ParameterSpace):
    """A variable for each parameter that has more than one value.

    A name with its own range in each branch of the objective has a variable for each range, as
    if the user had given them different names. The first keeps the plain name.

    Attributes
    ----------
    joint : dict
        The parameters that have exactly one variable and a distribution that Optuna can be handed.
    """

    def __init__(
        self, known: Mapping[str, BaseDistribution], branches: Mapping[str, BranchRule]
    ) -> None:
        self._known, self._branches = known, branches
        self._labels: dict[str, dict[Any, str]] = {}
        variables: dict[str, BaseDistribution] = {}
        for name in sorted(known):
            if name in branches:
                first, *others = dict.fromkeys(branches[name].distributions.values())
                labels = {first: name} | {other: _label(name, other) for other in others}
                self._labels[name] = labels
                variables |= {label: distribution for distribution, label in labels.items()}
            else:
                variables[name] = known[name]
        super().__init__({label: d for label, d in variables.items() if not d.single()})
        self.joint = {
            n: d
            for n, d in self.distributions.items()
            if n in known and n not in branches and is_plain(d)
        }
        self.index = {label: j for j, label in enumerate(self.distributions)}

    def labels_of(self, name: str) -> list[str]:
        labels = self._labels[name].values() if name in self._labels else [name]
        return [label for label in labels if label in self.index]

    def label_for(self, name: str, distribution: BaseDistribution) -> str | None:
        """The variable that answers a suggest call, if there is one."""
        label = self._labels[name].get(distribution) if name in self._labels else name
        return label if label in self.index else None

    def by_label(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        """A trial's values by variable, in their order."""
        if not self._branches:
            return params
        labelled = {}
        for name, value in params.items():
            if (rule := self._branches.get(name)) is None:
                labelled[name] = value
                continue
            parents = {p: to_number(self._known[p], params[p]) for p in rule.parents if p in params}
            if (distribution := rule.distributions.get(rule.branch(parents))) is not None:
                labelled[self._labels[name][distribution]] = value
        return labelled


def _label(name: str, distribution: Any) -> str:
    step = "" if distribution.step in (None, 1) else f" by {distribution.step}"
    return f"{name} ({distribution.low} to {distribution.high}{step})"


class HeldParameters:
    """A trial with another value of a held parameter is superseded: it cannot be run again.

    It still says much about the other parameters. But if it beats what the first trials since
    the change reached, it would lead the search to an optimum that is no longer there.

    Attributes
    ----------
    values : dict
        The value of each held parameter; a placeholder if the trials no longer record it.
    out_of_reach : set of int
        The places of the superseded trials that are that good.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self.values: dict[str, Any] = {}
        self.out_of_reach: set[int] = set()
        self._numbers: dict[str, float | None] = {}
        self._superseded: list[int] = []
        self._n_read = 0

    @property
    def known_values(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if value is not _UNKNOWN}

    def update(self, fixed: Mapping[str, Any]) -> bool:
        """Catch up with the history; say whether an attribute changed."""
        ranges, records = self._history.ranges, self._history.records
        values = {
            n: to_param(r.modelled, r.pinned) for n, r in ranges.items() if r.pinned is not None
        }
        values |= {name: value for name, value in fixed.items() if name in ranges}
        values |= dict.fromkeys(sorted(self._history.presence.removed), _UNKNOWN)
        numbers = {
            name: None if value is _UNKNOWN else to_number(ranges[name].modelled, value)
            for name, value in values.items()
        }
        changed = numbers != self._numbers
        if changed:
            self.values, self._numbers, self._superseded, self._n_read = values, numbers, [], 0
        if not values:
            self.out_of_reach = set()
            return changed
        start, self._n_read = self._n_read, len(records)
        self._superseded += [
            k for k in range(start, len(records)) if self.superseded_by(records[k])
        ]
        if not changed and (
            not self._superseded or start > self._superseded[-1] + TRIALS_TO_SETTLE
        ):
            return False
        before, self.out_of_reach = self.out_of_reach, self._find_out_of_reach()
        return changed or self.out_of_reach != before

    def superseded_by(self, record: TrialRecord) -> str | None:
        """The held parameter that had another value in a trial, if any."""
        for name, number in self._numbers.items():
            if not _same(record.numbers.get(name, number), number):
                return name
        return None

    def _find_out_of_reach(self) -> set[int]:
        outcomes, superseded = self._history.outcomes, self._superseded
        if not superseded or superseded[-1] + 1 == len(outcomes.trials):
            return set()
        values = outcomes.values(0).reshape(len(outcomes.trials), -1)
        feasible = total_violation(outcomes.constraints(0)) == 0
        since = slice(superseded[-1] + 1, superseded[-1] + 1 + TRIALS_TO_SETTLE)
        reached = np.fmin.reduce(values[since][feasible[since]], axis=0, initial=np.inf)
        return {k for k in superseded if (values[k] < reached).any()}

    def numbers(self, columns: Columns) -> dict[int, float]:
        """The number of each held variable; NaN if it is unknown, or one that it cannot take."""
        held: dict[int, Any] = {}
        for name, number in self._numbers.items():
            if name in columns.index:
                grid = Grid.of(columns.distributions[name])
                unusable = number is None or grid.key(number) is None
                held[columns.index[name]] = math.nan if unusable else number
        return held


def _same(a: float | None, b: float | None) -> bool:
    return a == b or (a is not None and b is not None and math.isclose(a, b, rel_tol=1e-12))
