"""HEP's first phase: order-0 and order-1 independence tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtrc

from edaopt.models._dag import FamilyLimits, Parents, with_parent
from edaopt.models.discrete.search._scores import Extension, Scorer

Listener = Callable[[Extension, np.ndarray], None]

_NODES_PER_BATCH = 32


class Dependence:
    """Likelihood-ratio chi-squared tests between all pairs of nodes.

    A test of x and y given z compares the families x | z and x | z, y, so it is also a pair of
    scores; ``listener`` is handed each. Every test also conditions on x's required parents.

    ``gains[y, x]`` is what the lone arc from y saves x, and ``p_values[y, x]`` the highest
    p-value so far (the paper's Pv).
    """

    def __init__(
        self, scorer: Scorer, rules: FamilyLimits, listener: Listener | None = None
    ) -> None:
        self._scorer, self._rules, self._listener = scorer, rules, listener
        n = scorer.n_nodes
        self.gains = np.full((n, n), -np.inf)
        self.p_values = np.zeros((n, n))
        batch = [self._extension(child, rules.required[child]) for child in range(n)]
        for (child, _, others), costs in zip(batch, self._test(batch), strict=True):
            self.gains[others, child] = costs[0] - costs[1:]

    def condition_on_single_nodes(self, limit: int | None = None) -> None:
        """Run the order-1 tests: given every node, or each node's ``limit`` best partners."""
        required, n = self._rules.required, self._scorer.n_nodes
        for start in range(0, n, _NODES_PER_BATCH):
            batch = []
            for child in range(start, min(start + _NODES_PER_BATCH, n)):
                partners = np.argsort(-self.gains[:, child], kind="stable")[:limit]
                for given in partners[np.isfinite(self.gains[partners, child])].tolist():
                    batch.append(self._extension(child, with_parent(required[child], given)))
            self._test(batch)
        self.p_values = np.maximum(self.p_values, self.p_values.T)

    def _extension(self, child: int, given: Parents) -> Extension:
        usable = self._rules.allowed[:, child]
        return child, given, self._scorer.addable(child, given, usable)

    def _test(self, batch: Sequence[Extension]) -> list[np.ndarray]:
        scorer, all_costs = self._scorer, []
        counted = scorer.log_likelihoods(batch, spread=True)
        for extension, likelihoods in zip(batch, counted, strict=True):
            child, given, others = extension
            freedom = scorer.parameters(child, given) * (scorer.counter.n_states[others] - 1)
            p_values = chdtrc(freedom, np.maximum(2 * (likelihoods[1:] - likelihoods[0]), 0.0))
            self.p_values[others, child] = np.maximum(self.p_values[others, child], p_values)
            all_costs.append(scorer.costs(extension, likelihoods))
            if self._listener is not None:
                self._listener(extension, all_costs[-1])
        return all_costs
