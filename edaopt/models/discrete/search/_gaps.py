"""Filling gaps before a structure search, by a few rounds of stochastic EM."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from edaopt.models._dag import Parents
from edaopt.models.discrete._network import GAP, DiscreteNetwork, draw_states
from edaopt.models.discrete._tables import fit_network

_ROUNDS = 4
_SWEEPS = 3
# When no column lacks this share of its values, one round is enough.
_FEW_GAPS = 0.02
_SKETCH_CELLS = 1_500_000
_MAX_COPIES = 200_000


def fill_gaps(
    codes: np.ndarray,
    weights: np.ndarray,
    n_states: Sequence[int],
    sketch: Callable[[np.ndarray, np.ndarray], list[Parents]],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Rows and weights without gaps. ``sketch`` learns a rough graph from such rows.

    Gaps are drawn rather than set to their likeliest state, which would invent dependence.
    """
    incomplete = (codes == GAP).any(axis=0)
    if not incomplete.any():
        return codes, weights
    # A row that stands for many needs as many draws.
    share = min(1.0, _MAX_COPIES / weights[incomplete].sum())
    copies = np.where(incomplete, np.ceil(weights * share), 1).astype(int)
    codes, weights = codes.repeat(copies, axis=1), (weights / copies).repeat(copies)
    filled = codes.clip(0)
    gaps = [np.flatnonzero(column == GAP) for column in codes]
    _redraw(fit_network([()] * len(codes), codes, weights, n_states, 1.0), filled, gaps, rng)
    few = max(map(len, gaps)) < _FEW_GAPS * len(weights)
    step = math.ceil(codes.size / _SKETCH_CELLS)
    for _ in range(1 if few else _ROUNDS):
        parents = sketch(filled[:, ::step], weights[::step])
        network = fit_network(parents, codes, weights, n_states, 0.5)
        for _ in range(_SWEEPS):
            _redraw(network, filled, gaps, rng)
    return filled, weights


def _redraw(
    network: DiscreteNetwork, filled: np.ndarray, gaps: list[np.ndarray], rng: np.random.Generator
) -> None:
    """One Gibbs sweep: each gap is drawn given the rest of its row."""
    for node in network.order:
        rows, states = gaps[node], np.arange(network.n_states[node])
        log_odds = np.zeros((len(rows), len(states)))
        for member in (node, *network.children[node]):
            at = [states if v == node else filled[v, rows, None] for v in network.family(member)]
            log_odds += np.log(network.tables[member][tuple(at)])
        odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
        filled[node, rows] = draw_states(odds, len(rows), rng)
