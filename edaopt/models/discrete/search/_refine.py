"""The local search of the default: annealing over node orders while the pool of families grows."""

from __future__ import annotations

import numpy as np

from edaopt.models._dag import FamilyLimits, Parents, order_by_priority, without_parent
from edaopt.models.discrete.search._independence import Dependence
from edaopt.models.discrete.search._operators import Individual
from edaopt.models.discrete.search._orders import FamilyPool
from edaopt.models.discrete.search._scores import Extension, Scorer

_SHORTLIST = 16
_SWEEPS = 40
_COLD = 0.25
_QUENCH = np.full(3, 1e-4)
_GROWTH_ROUNDS = 3
# Effort is counted in rows visited, never in time, so that results repeat. A count and a call
# of the kernel each cost as much as some rows, besides those that they visit.
_COUNT_OVERHEAD, _CALL_OVERHEAD = 200, 30_000
# The order-1 tests condition on as many of a node's best partners as the first effort allows,
# or on up to three within the second.
_TEST_EFFORT, _MOST_TEST_EFFORT = 1e7, 1e9
_WANDERING_EFFORT = 5e8


class Refiner:
    """Improves networks, and scores the neighbours of every family that it ends on."""

    def __init__(self, scorer: Scorer, rules: FamilyLimits, rng: np.random.Generator) -> None:
        self._scorer, self._rules, self._rng = scorer, rules, rng
        n = scorer.n_nodes
        self._pool = FamilyPool(n, max(rules.max_parents))
        # For each family that was extended: whether by all nodes, or by the near ones only.
        self._extended: dict[tuple[int, Parents], bool] = {}
        self.tests = Dependence(scorer, rules, self._record)
        self._count_effort = scorer.counter.rows_per_count + _COUNT_OVERHEAD
        effort = n * n * self._count_effort
        partners = max(1, _TEST_EFFORT // effort, min(3, _MOST_TEST_EFFORT // effort))
        self.tests.condition_on_single_nodes(int(partners))
        self._wandering_left = _WANDERING_EFFORT

        self._near = np.zeros((n, n), dtype=bool)
        best_partners = np.argsort(-self.tests.gains, axis=0, kind="stable")[:_SHORTLIST]
        self._near[best_partners, np.arange(n)] = True
        # Barriers between local optima are as high as the arcs are strong.
        strongest = self.tests.gains.max(axis=0)
        strongest = strongest[strongest > 0]
        self._hot = max(2.0, float(np.median(strongest)) if len(strongest) else 0.0)

    def refine(self, individual: Individual) -> Individual:
        """Reheat to a random temperature and cool down. The result may be worse."""
        start = self._hot * 10 ** self._rng.uniform(-1.5, 0.0)
        order = self._order_of(individual)
        schedule = np.geomspace(max(start, _COLD), _COLD, _SWEEPS)
        parents, costs = self._pool.anneal(order, np.append(schedule, _QUENCH), self._rng)
        for _ in range(_GROWTH_ROUNDS):
            if not self._grow(parents, widely=False):
                break
            parents, costs = self._pool.anneal(order, _QUENCH, self._rng)
        return Individual(parents, costs, individual.cutoff)

    def wander(self, individual: Individual) -> None:
        """Pool families that good orders would never lead to, until the effort for it is spent."""
        if self._wandering_left > 0:
            heat = np.full(2, self._hot * 10 ** self._rng.uniform(-1.0, 1.0))
            parents = self._pool.anneal(self._order_of(individual), heat, self._rng)[0]
            self._wandering_left -= self._grow(parents, widely=False)

    def polish(self, individual: Individual) -> Individual:
        """Descend until no added, removed or exchanged parent helps, whatever the node."""
        order = self._order_of(individual)
        while self._grow(individual.parents, widely=True):
            moved = Individual(*self._pool.anneal(order, _QUENCH, self._rng), individual.cutoff)
            if moved.cost > individual.cost - 1e-3:
                break
            individual = moved
        return individual

    def _order_of(self, individual: Individual) -> np.ndarray:
        priority = self._rng.random(len(individual.parents)).tolist()
        return np.array(order_by_priority(individual.parents, priority))

    def _grow(self, network: list[Parents], widely: bool) -> float:
        """Pool each family's one-step neighbours. Returns the effort, 0 if none were new."""
        rules, batch = self._rules, []
        for child, parents in enumerate(network):
            optional = [parent for parent in parents if parent not in rules.required[child]]
            for base in (parents, *(without_parent(parents, parent) for parent in optional)):
                wide = widely and base is parents
                if self._extended.get((child, base), -1) >= wide:
                    continue
                self._extended[child, base] = wide
                for member in base:
                    self._near[member, [child, *base]] = self._near[child, member] = True
                usable = rules.allowed[:, child] & (len(base) < rules.max_parents[child])
                if not wide:
                    usable &= self._near[:, child]
                batch.append((child, base, self._scorer.addable(child, base, usable)))
        for extension, likelihoods in zip(batch, self._scorer.log_likelihoods(batch), strict=True):
            self._record(extension, self._scorer.costs(extension, likelihoods))
        return sum(_CALL_OVERHEAD + (len(added) + 2) * self._count_effort for *_, added in batch)

    def _record(self, extension: Extension, costs: np.ndarray) -> None:
        child, parents, candidates = extension
        room = self._rules.max_parents[child] - len(parents)
        if room >= 0:
            self._extended.setdefault((child, parents), True)
            self._pool.add(child, parents, candidates, costs if room else costs[:1])
