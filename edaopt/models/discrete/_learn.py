"""From weighted rows, gaps and all, to each node's parents."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edaopt.models._dag import FamilyLimits, Parents, with_parent, without_parent
from edaopt.models._polytree import orient, spanning_forest
from edaopt.models.discrete._hep import SearchOptions, evolve
from edaopt.models.discrete._network import GAP, DiscreteNetwork, draw_states, fit_network
from edaopt.models.discrete._scores import Counter, Dependence, Scorer

_ROUNDS = 4
_SWEEPS = 3
# When no column lacks this share of its values, one round is enough.
_FEW_GAPS = 0.02
_SKETCH_CELLS = 1_500_000
_MAX_COPIES = 200_000


@dataclass(frozen=True)
class Learner:
    """The evolutionary search; without ``options`` a polytree."""

    criterion: str
    max_parents: int
    options: SearchOptions | None = None
    n_jobs: int | None = None

    def learn(
        self,
        codes: np.ndarray,
        weights: np.ndarray,
        n_states: Sequence[int],
        rules: FamilyLimits,
        rng: np.random.Generator,
    ) -> tuple[list[Parents], np.ndarray]:
        """Each node's parents, strongest first, and the best score after each generation."""
        rough = SearchOptions(population_size=2, max_generations=0)
        quick = replace(self, options=rough) if self.options else self

        def sketch(codes: np.ndarray, weights: np.ndarray) -> list[Parents]:
            return quick.learn(codes, weights, n_states, rules, rng)[0]

        codes, weights = fill_gaps(codes, weights, n_states, sketch, rng)
        scorer = Scorer(Counter(codes, weights, n_states), self.criterion, self.n_jobs)
        if self.options is None:
            parents = polytree(scorer, rules, self.max_parents)
            costs = [sum(scorer.cost(*family) for family in enumerate(parents))]
        else:
            parents, costs = evolve(scorer, rules, self.options, rng)
        ranked = [
            tuple(sorted(family, key=lambda parent: scorer.cost(child, (parent,))))
            for child, family in enumerate(parents)
        ]
        return ranked, -np.array(costs)


def fill_gaps(
    codes: np.ndarray,
    weights: np.ndarray,
    n_states: Sequence[int],
    sketch: Callable[[np.ndarray, np.ndarray], list[Parents]],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Rows and weights without gaps, by a few rounds of stochastic EM.

    ``sketch`` learns a rough graph from such rows. Gaps are drawn rather than set to their
    likeliest state, which would invent dependence.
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


def polytree(scorer: Scorer, rules: FamilyLimits, max_parents: int) -> list[Parents]:
    """A polytree on top of the required arcs, with up to ``max_parents`` arcs into a node."""
    gains = Dependence(scorer, rules).gains
    gains = np.minimum(gains, gains.T)

    def is_head_to_head(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        # The paper's CMI(x, y | z) > MI(x, y), with each side less its penalty.
        verdicts = np.zeros(len(x), dtype=bool)
        for first, child in set(zip(x.tolist(), z.tolist(), strict=True)):
            triplets = np.flatnonzero((x == first) & (z == child))
            given = with_parent(rules.required[child], first)
            others = scorer.addable(child, given, np.isin(np.arange(len(gains)), y[triplets]))
            costs = scorer.costs(
                (child, given, others), scorer.counter.log_likelihoods(child, given, others)
            )
            colliding = others[costs[0] - costs[1:] > gains[others, child] + 1e-3]
            verdicts[triplets] = np.isin(y[triplets], colliding)
        return verdicts

    families = orient(len(gains), spanning_forest(gains), is_head_to_head, max_parents=max_parents)
    return [
        _prune(scorer, child, tree, rules.required[child]) for child, tree in enumerate(families)
    ]


def _prune(scorer: Scorer, child: int, tree: Parents, required: Parents) -> Parents:
    """Drop parents that were accepted two at a time but do not pay all together."""

    def cost(optional: Parents) -> tuple[int, float]:
        parents = tuple(sorted((*optional, *required)))
        excess = max(0, scorer.cells(child, parents) - scorer.max_cells)
        return excess, 0.0 if excess else scorer.cost(child, parents)

    while len(tree) > 1:
        smaller = min((without_parent(tree, parent) for parent in tree), key=cost)
        if cost(tree) <= cost(smaller):
            break
        tree = smaller
    return tuple(sorted((*tree, *required)))
