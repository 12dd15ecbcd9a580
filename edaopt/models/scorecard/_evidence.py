"""What each node of a network says about the class, as tables and as leave-one-out terms.

A node's evidence is the log of its table's entry, compared between the classes. Where a parent
is a gap, the node falls back on its table over the parents before that one, which are stronger.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edaopt.models.discrete._network import DiscreteNetwork
from edaopt.models.discrete._tables import BackOff
from edaopt.models.scorecard._card import Table
from edaopt.models.scorecard._training import Outcomes


@dataclass(frozen=True, eq=False)
class Evidence:
    """A network whose last node is the class, and the training rows in its states.

    ``slots`` gives, by feature, the network's state for each of the scorecard's.
    """

    network: DiscreteNetwork
    slots: Sequence[np.ndarray]
    codes: np.ndarray
    outcomes: Outcomes
    smoothing: float

    @property
    def target(self) -> int:
        return len(self.slots)

    @cached_property
    def nodes(self) -> list[int]:
        """Those whose tables involve the class."""
        own = [self.target] * bool(self.network.parents[self.target])
        return self.network.children[self.target] + own

    @property
    def neighbours(self) -> list[int]:
        """The features that have an arc to or from the class."""
        return sorted([*self.network.children[self.target], *self.network.parents[self.target]])

    def left_out(self, node: int, rows: np.ndarray) -> np.ndarray:
        """By class and row, less the first class's, with each row left out of the counts."""
        terms = np.zeros((self.outcomes.n_classes, len(rows)))
        pending = np.arange(len(rows))
        for family in reversed(list(self._families(node))):
            if not len(pending):
                break
            counts = self._count(family)
            known = counts.known[rows[pending]]
            here, pending = pending[known], pending[~known]
            own = self.outcomes.own_weights[rows[here]]
            for state, term in enumerate(terms):
                term[here] = np.log(counts.left_out(rows[here], own, self.target, state))
            if node == self.target:
                terms[:, here] -= self.outcomes.log_prior[:, None]
        return terms[1:] - terms[0]

    def tables(self, node: int, weight: float) -> Iterator[Table]:
        """One for each parent in turn, holding what that parent changes."""
        lead = [node] * (node != self.target)
        before = np.zeros(1) if lead else self.outcomes.log_prior
        for family in self._families(node):
            features = [*lead, *(member for member in family[:-1] if member != self.target)]
            axes = [family.index(member) for member in (*features, self.target)]
            logs = np.log(self._count(family).table()).transpose(axes)
            values = self.outcomes.as_scores(logs - before[..., None, :])
            yield Table(tuple(features), tuple(self.slots[j] for j in features), weight * values)
            before = logs

    def _families(self, node: int) -> Iterator[tuple[int, ...]]:
        """The node's family with the class and ever more of its other parents."""
        others = [parent for parent in self.network.parents[node] if parent != self.target]
        for depth in range(node == self.target, len(others) + 1):
            yield tuple(v for v in self.network.family(node) if v not in others[depth:])

    def _count(self, family: tuple[int, ...]) -> BackOff:
        weights, n_states = self.outcomes.weights, self.network.n_states
        return BackOff(self.codes, weights, n_states, family, self.smoothing)
