"""HEP's individuals, its four mutations and its merge."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random

import numpy as np

from edaopt.models._dag import (
    Arc,
    FamilyLimits,
    Parents,
    find_path,
    order_by_priority,
    with_parent,
    without_parent,
)
from edaopt.models.discrete._scores import Dependence, Scorer

_MUTATION_COUNTS = (1, 1, 2, 2, 3, 3, 4, 4, 5, 6)
# Knowledge-guided mutation takes the most suitable of this many random arcs.
_GUIDED_DRAWS = 4
_ATTEMPTS = 8


@dataclass
class Individual:
    """A network, the cost of each family, and the p-value above which it adds no arc."""

    parents: list[Parents]
    costs: list[float]
    cutoff: float
    cost: float = field(init=False)

    def __post_init__(self) -> None:
        self.cost = sum(self.costs)


def merge(a: Individual, b: Individual) -> Individual:
    """Give ``a`` those of ``b``'s families that lower its cost; ``a`` itself if there are none."""
    savings = [ours - theirs for ours, theirs in zip(a.costs, b.costs, strict=True)]
    parents, costs = list(a.parents), list(a.costs)
    # A set that pays holds a node that pays, so the others need not start one.
    paying = [node for node, saving in enumerate(savings) if saving > 0]
    for node in sorted(paying, key=lambda node: -savings[node]):
        if parents[node] != b.parents[node]:
            subset = _find_subset(parents, b.parents, node)
            if sum(savings[member] for member in subset) > 0:
                for member in subset:
                    parents[member], costs[member] = b.parents[member], b.costs[member]
    return a if parents == a.parents else Individual(parents, costs, a.cutoff)


def _find_subset(ours: list[Parents], theirs: list[Parents], first: int) -> list[int]:
    """Nodes, ``first`` among them, that can all take their other family without a cycle."""
    trial, subset = list(ours), [first]
    trial[first] = theirs[first]
    for node in subset:
        while cycle := find_path(trial, node, node):
            # The other graph is acyclic, so it lacks one of the cycle's arcs.
            child = next(child for parent, child in cycle if parent not in theirs[child])
            trial[child] = theirs[child]
            subset.append(child)
    return subset


class Mutator:
    """Makes random networks and mutated copies.

    HEP refuses an arc that would close a cycle. In MDLEP and "hep-repair" the arc is added, and
    a random arc of each cycle is removed afterwards.
    """

    def __init__(
        self, scorer: Scorer, rules: FamilyLimits, tests: Dependence, random: Random, search: str
    ) -> None:
        self._scorer, self._rules, self._random = scorer, rules, random
        self._repair = search in ("hep-repair", "mdlep")
        # With neither repair nor refinement, a search that gives up on refused arcs soon stalls.
        self._tries = _ATTEMPTS if search == "hep" else 1
        self._gains, self._p_values = tests.gains, tests.p_values
        usable = np.argwhere(np.isfinite(tests.gains)).tolist()
        # Sorted by p-value, so that a cutoff's search space is a prefix.
        self._arcs = sorted(((parent, child) for parent, child in usable), key=tests.p_values.item)

    def random_individual(self, cutoff: float) -> Individual:
        parents = list(self._rules.required)
        earlier: list[int] = []
        for child in order_by_priority(parents, [self._random.random() for _ in parents]):
            options = self._options(child, cutoff, earlier)
            wanted = self._random.randint(0, min(len(options), self._rules.max_parents[child]))
            for parent in self._random.sample(options, wanted):
                if self._has_room(parents, parent, child):
                    parents[child] = with_parent(parents[child], parent)
            earlier.append(child)
        return Individual(parents, [self._scorer.cost(*f) for f in enumerate(parents)], cutoff)

    def mutate(self, original: Individual, cutoff: float, prune: bool = False) -> Individual:
        """With ``prune``, a lowered cutoff first takes away the arcs that it no longer allows."""
        parents = list(original.parents)
        if prune and cutoff < original.cutoff:
            for parent, child in self._optional_arcs(parents):
                if self._p_values.item(parent, child) > cutoff:
                    parents[child] = without_parent(parents[child], parent)
        operators = (self._simple, self._reverse, self._move, self._knowledge_guided)
        for _ in range(self._random.choice(_MUTATION_COUNTS)):
            self._random.choice(operators)(parents, cutoff)
        if self._repair:
            self._break_cycles(parents, original.parents)
        costs = [
            cost if new is old else self._scorer.cost(child, new)
            for child, (new, old, cost) in enumerate(
                zip(parents, original.parents, original.costs, strict=True)
            )
        ]
        return Individual(parents, costs, cutoff)

    def _simple(self, parents: list[Parents], cutoff: float, draws: int = 1) -> None:
        if self._random.random() < 0.5:
            for _ in range(_ATTEMPTS):
                arcs = self._open_arcs(cutoff, draws)
                if not arcs or self._add(parents, *max(arcs, key=self._gains.item), cutoff):
                    return
        elif arcs := self._removable_arcs(parents, draws):
            parent, child = min(arcs, key=self._gains.item)
            parents[child] = without_parent(parents[child], parent)

    def _knowledge_guided(self, parents: list[Parents], cutoff: float) -> None:
        self._simple(parents, cutoff, _GUIDED_DRAWS)

    def _reverse(self, parents: list[Parents], cutoff: float) -> None:
        for parent, child in self._removable_arcs(parents, self._tries):
            if self._replace(parents, (parent, child), (child, parent), cutoff):
                return

    def _move(self, parents: list[Parents], cutoff: float) -> None:
        for parent, child in self._removable_arcs(parents, self._tries):
            options = self._options(child, cutoff, range(len(parents)))
            if options := [option for option in options if option not in parents[child]]:
                moved = (self._random.choice(options), child)
                if self._replace(parents, (parent, child), moved, cutoff):
                    return

    def _replace(self, parents: list[Parents], old: Arc, new: Arc, cutoff: float) -> bool:
        kept = parents[old[1]]
        parents[old[1]] = without_parent(kept, old[0])
        if not (added := self._add(parents, *new, cutoff)):
            parents[old[1]] = kept
        return added

    def _add(self, parents: list[Parents], parent: int, child: int, cutoff: float) -> bool:
        possible = (
            self._has_room(parents, parent, child)
            and self._rules.allowed[parent, child]
            and self._p_values[parent, child] <= cutoff
            and (self._repair or not find_path(parents, child, parent))
        )
        if possible:
            parents[child] = with_parent(parents[child], parent)
        return possible

    def _has_room(self, parents: list[Parents], parent: int, child: int) -> bool:
        family = parents[child]
        return (
            parent not in family
            and len(family) < self._rules.max_parents[child]
            and self._scorer.cells(child, (*family, parent)) <= self._scorer.max_cells
        )

    def _options(self, child: int, cutoff: float, among: Sequence[int]) -> list[int]:
        open_ = (self._rules.allowed[:, child] & (self._p_values[:, child] <= cutoff)).tolist()
        return [node for node in among if open_[node]]

    def _open_arcs(self, cutoff: float, draws: int) -> list[Arc]:
        size = bisect_right(self._arcs, cutoff, key=self._p_values.item)
        return [self._arcs[self._random.randrange(size)] for _ in range(draws if size else 0)]

    def _optional_arcs(self, parents: list[Parents]) -> list[Arc]:
        required = self._rules.required
        return [(p, c) for c, family in enumerate(parents) for p in family if p not in required[c]]

    def _removable_arcs(self, parents: list[Parents], draws: int) -> list[Arc]:
        arcs = self._optional_arcs(parents)
        return self._random.choices(arcs, k=draws) if arcs else []

    def _break_cycles(self, parents: list[Parents], before: list[Parents]) -> None:
        required = self._rules.required
        for node in [node for node, family in enumerate(parents) if family is not before[node]]:
            while cycle := find_path(parents, node, node):
                parent, child = self._random.choice(
                    [(p, c) for p, c in cycle if p not in required[c]]
                )
                parents[child] = without_parent(parents[child], parent)
