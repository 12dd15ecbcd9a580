"""The local search of the default: annealing over node orders while a pool of families grows.

Given an order, each node takes its cheapest pooled family whose parents all come before it.
"""

from __future__ import annotations

import numpy as np

from edaopt._jit import kernel
from edaopt.models._dag import FamilyLimits, Parents, order_by_priority, without_parent
from edaopt.models.discrete._operators import Individual
from edaopt.models.discrete._scores import Dependence, Extension, Scorer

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


class FamilyPool:
    """Each node's known families, cheapest first, without those that a subset matches."""

    def __init__(self, n_nodes: int, max_parents: int) -> None:
        self._sizes = np.zeros(n_nodes, dtype=np.int64)
        self._costs = np.zeros((n_nodes, 0))
        # Bit (parent mod 64) of a mark is set for each parent: a quick test of membership.
        self._marks = np.zeros((n_nodes, 0), dtype=np.int64)
        # Each list of parents ends with -1.
        self._members = np.zeros((n_nodes, 0, max_parents + 2), dtype=np.int32)

    def add(self, child: int, parents: Parents, candidates: np.ndarray, costs: np.ndarray) -> None:
        """Offer a family, at ``costs[0]``, and that family with each candidate."""
        lacking = self._sizes[child] + len(costs) - self._costs.shape[1]
        if lacking > 0:
            more = ((0, 0), (0, max(lacking, self._costs.shape[1])))
            self._costs, self._marks = np.pad(self._costs, more), np.pad(self._marks, more)
            self._members = np.pad(self._members, (*more, (0, 0)))
        shelf = (self._costs[child], self._marks[child], self._members[child], self._sizes[child])
        self._sizes[child] = _add(*shelf, np.array([*parents, -1, -1]), candidates, costs)

    def anneal(
        self, order: np.ndarray, temperatures: np.ndarray, rng: np.random.Generator
    ) -> tuple[list[Parents], list[float]]:
        """Sweep ``order`` in place once per temperature; return the families and their costs."""
        uniforms = rng.random((len(temperatures), len(order)))
        pool = (self._costs, self._marks, self._members, self._sizes)
        chosen = np.arange(len(order)), _anneal(*pool, order, temperatures, uniforms)
        rows = self._members[chosen].tolist()
        return [tuple(sorted(row[: row.index(-1)])) for row in rows], self._costs[chosen].tolist()


@kernel
def _add(
    costs: np.ndarray,
    marks: np.ndarray,
    members: np.ndarray,
    size: int,
    family: np.ndarray,
    candidates: np.ndarray,
    offered: np.ndarray,
) -> int:
    for i, cost in enumerate(offered):
        if i > 0:
            if cost >= offered[0]:
                continue
            family[-2] = candidates[i - 1]
        mark = 0
        for parent in family:
            mark |= (parent >= 0) << (parent & 63)
        at = 0
        while at < size and costs[at] <= cost:
            if marks[at] & ~mark == 0 and _is_subset(members[at], family):
                break
            at += 1
        if at < size and costs[at] <= cost:
            continue
        # Insert by carrying each later family down one place, until one is made redundant.
        end = at
        while end < size and not (mark & ~marks[end] == 0 and _is_subset(family, members[end])):
            end += 1
        size += end == size
        for k in range(end, at, -1):
            costs[k], marks[k] = costs[k - 1], marks[k - 1]
            for m in range(members.shape[1]):
                members[k, m] = members[k - 1, m]
        costs[at], marks[at] = cost, mark
        for m in range(len(family)):
            members[at, m] = family[m]
    return size


@kernel(inline="always")
def _is_subset(small: np.ndarray, large: np.ndarray) -> bool:
    i = 0
    while small[i] >= 0:
        j = 0
        while large[j] >= 0 and large[j] != small[i]:
            j += 1
        if large[j] < 0:
            return False
        i += 1
    return True


@kernel(inline="always")
def _last_parent(members: np.ndarray, node: int, k: int, position: np.ndarray) -> int:
    last, m = -1, 0
    while members[node, k, m] >= 0:
        last = max(last, position[members[node, k, m]])
        m += 1
    return last


@kernel
def _anneal(
    costs: np.ndarray,
    marks: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    order: np.ndarray,
    temperatures: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Lift out each node in turn and draw its new place from the Boltzmann distribution."""
    n = len(order)
    position, chosen = np.zeros(n, np.int64), np.zeros(n, np.int64)
    # By place: the change in total cost, and the family of the moved node and of the one passed.
    change, own, passed = np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64)
    for place in range(n):
        position[order[place]] = place
    for node in range(n):
        while _last_parent(members, node, chosen[node], position) > position[node]:
            chosen[node] += 1

    for step in range(len(temperatures) * n):
        sweep, node = divmod(step, n)
        home, bit = position[node], 1 << (node & 63)

        # The node's own family at each place; required parents bound the places from below.
        first = n
        for k in range(sizes[node]):
            last = _last_parent(members, node, k, position)
            while first > last + (last < home):
                first -= 1
                own[first] = k

        change[home] = 0.0
        position[node] = -1
        for place in range(home - 1, first - 1, -1):
            other = order[place]
            passed[place] = chosen[other]
            for k in range(chosen[other]):
                if marks[other, k] & bit and _last_parent(members, other, k, position) < place:
                    passed[place] = k
                    break
            change[place] = change[place + 1] + costs[other, passed[place]]
            change[place] -= costs[other, chosen[other]]
        position[node] = n
        stop = n
        for place in range(home + 1, n):
            other = order[place]
            k = chosen[other]
            if marks[other, k] & bit:
                while k < sizes[other] and _last_parent(members, other, k, position) > place:
                    k += 1
            if k == sizes[other]:  # The node is a required parent of this one.
                stop = place
                break
            passed[place] = k
            change[place] = change[place - 1] + costs[other, k] - costs[other, chosen[other]]
        for place in range(first, stop):
            change[place] += costs[node, own[place]]

        target = first + _draw(change[first:stop], temperatures[sweep], uniforms[sweep, node])
        direction = 1 if target > home else -1
        for place in range(home, target, direction):
            other = order[place + direction]
            order[place], position[other], chosen[other] = other, place, passed[place + direction]
        order[target], position[node], chosen[node] = node, target, own[target]
    return chosen


@kernel
def _draw(energies: np.ndarray, temperature: float, uniform: float) -> int:
    """An index drawn with weights exp(-energy / temperature). Overwrites the energies."""
    lowest, total, previous, weight = energies.min(), 0.0, np.inf, 0.0
    for i, energy in enumerate(energies):
        if energy != previous:
            previous, weight = energy, np.exp((lowest - energy) / temperature)
        total += weight
        energies[i] = total
    index = 0
    while index < len(energies) - 1 and energies[index] <= uniform * total:
        index += 1
    return index
