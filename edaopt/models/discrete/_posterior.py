"""Class probabilities from one or more networks whose last node is the class.

The log probability of a class is, up to a constant,

    log prior + sum over networks and nodes of weight * log term + exposure * offset,

where a node's term is its chain-rule factor with the class set to that class. One network with
weights of 1 and no offset gives the exact posterior. The exposure is the summed importance of the
row's known features, so that a row of gaps gets the prior.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edaopt.models.discrete._filter import MAX_CARRIED_CELLS
from edaopt.models.discrete._network import GAP, DiscreteNetwork


@dataclass(frozen=True, eq=False)
class WeightedNetworks:
    """``weights`` is by network and node, ``offsets`` by class and ``importances`` by feature."""

    networks: Sequence[DiscreteNetwork]
    weights: np.ndarray
    offsets: np.ndarray
    importances: np.ndarray

    @cached_property
    def _priors(self) -> list[np.ndarray]:
        return [log_prior(network) for network in self.networks]

    def contributions(self, codes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Log scores by class, row and feature, with the baseline last; and the inexact rows.

        ``codes`` holds the features' codes for each network.
        """
        known = codes[0].T != GAP
        result = np.zeros((len(self.offsets), len(known), len(codes[0]) + 1))
        result[:, :, :-1] = self.offsets[:, None, None] * (known * self.importances)
        result[:, :, -1] = self._priors[0][:, None]
        inexact = np.zeros(len(known), dtype=bool)
        for i, network in enumerate(self.networks):
            parents = list(network.parents[-1])
            # The class's own term is shared by its known parents; without any it is baseline.
            sharing = np.column_stack([known[:, parents], ~known[:, parents].any(axis=1)])
            shares = sharing / sharing.sum(axis=1, keepdims=True)
            for state, prior in enumerate(self._priors[i]):
                terms, rough = class_terms(network, codes[i], state)
                own = (terms[:, -1] - prior) * self.weights[i, -1]
                terms[:, -1] = 0.0
                terms *= self.weights[i]
                terms[:, [*parents, -1]] += own[:, None] * shares
                result[state] += terms
                inexact |= rough
        return result, inexact


def class_terms(
    network: DiscreteNetwork, codes: np.ndarray, state: int, max_cells: int = MAX_CARRIED_CELLS
) -> tuple[np.ndarray, np.ndarray]:
    """Log terms by row and node had the class been ``state``, and the inexact rows."""
    assumed = np.full((1, codes.shape[1]), state, dtype=codes.dtype)
    return network.filter.log_terms(np.concatenate([codes, assumed]), max_cells)


def log_prior(network: DiscreteNetwork) -> np.ndarray:
    """The class's log probabilities when nothing is known."""
    codes = np.full((len(network.parents), network.n_states[-1]), GAP, dtype=np.int16)
    codes[-1] = np.arange(network.n_states[-1])
    return network.filter.log_terms(codes)[0][:, -1]
