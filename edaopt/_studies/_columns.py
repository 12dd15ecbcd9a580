"""The variables that a study's parameters are modelled as."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna.distributions import BaseDistribution

from edaopt._studies._parameters import ParameterSpace, to_number
from edaopt._studies._range_rules import BranchRule


class Columns(ParameterSpace):
    """A variable for each parameter that has more than one value.

    A name with its own range in each branch of the objective has a variable for each range, as
    if the user had given them different names. The first keeps the plain name.

    Attributes
    ----------
    joint : dict
        The parameters that have exactly one variable, and their distributions.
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
            n: d for n, d in self.distributions.items() if n in known and n not in branches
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
