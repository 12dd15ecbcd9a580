"""Discrete polytrees, with the score's penalty deciding which edges and colliders are real."""

from __future__ import annotations

import numpy as np

from edaopt.models._dag import FamilyLimits, Parents, with_parent, without_parent
from edaopt.models._polytree import learn_polytree
from edaopt.models.discrete.search._independence import Dependence
from edaopt.models.discrete.search._scores import Scorer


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

    families = learn_polytree(gains, is_head_to_head, max_parents=max_parents)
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
