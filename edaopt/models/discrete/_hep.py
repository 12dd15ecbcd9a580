"""HEP and MDLEP: evolutionary programming over networks (Wong, Lee and Leung)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from random import Random

import numpy as np

from edaopt.models._dag import FamilyLimits, Parents
from edaopt.models.discrete._operators import Individual, Mutator, merge
from edaopt.models.discrete._refine import Refiner
from edaopt.models.discrete._scores import Dependence, Scorer

SEARCHES = ("refined", "hep", "hep-repair", "mdlep")
_REFINED_PER_GENERATION = 2
# A saving below this share of the cost does not reset the patience.
_NEGLIGIBLE = 1e-5
_cost = attrgetter("cost")


@dataclass(frozen=True)
class SearchOptions:
    search: str = "refined"
    population_size: int = 10
    tournament_size: int = 7
    cutoff_step: float = 0.02
    max_generations: int = 5000
    patience: int | str | None = "auto"
    verbose: bool = False


def evolve(
    scorer: Scorer, rules: FamilyLimits, options: SearchOptions, rng: np.random.Generator
) -> tuple[list[Parents], list[float]]:
    """The network of lowest cost, and the lowest cost after each generation from 0 on."""
    history: list[float] = []
    patience, bar = options.patience, None
    if isinstance(patience, str):
        # Generations are dear on a large table, and a few nats mean less.
        usual = min(30, max(5, 10**8 // scorer.counter.n_cells))
        patience = usual if options.search == "refined" else None
    if options.verbose:
        from tqdm.auto import tqdm

        bar = tqdm(total=None if patience else options.max_generations + 1, unit=" generations")
    for best in _Evolution(scorer, rules, options, rng).generations():
        history.append(best.cost)
        if bar is not None:
            bar.set_postfix_str(f"best score {-best.cost:,.1f}", refresh=False)
            bar.update()
        earlier = history[-patience - 1] if patience and len(history) > patience else math.inf
        if earlier <= best.cost * (1 + _NEGLIGIBLE):
            reason = f"no improvement in {patience} generations"
            break
        if len(history) > options.max_generations:
            reason = f"reached max_generations={options.max_generations}"
            break
    if bar is not None:
        bar.set_postfix_str(f"best score {-best.cost:,.1f}; stopped: {reason}")
        bar.close()
    return best.parents, history


def tournament(costs: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Indices ranked by wins against ``size`` random others, with ties broken at random."""
    n = len(costs)
    opponents = (np.arange(n)[:, None] + rng.integers(1, n, (n, size))) % n
    wins = (costs[opponents] > costs[:, None]).sum(axis=1)
    return np.argsort(-wins - rng.random(n))


class _Evolution:
    def __init__(
        self, scorer: Scorer, rules: FamilyLimits, options: SearchOptions, rng: np.random.Generator
    ) -> None:
        self._options, self._rng = options, rng
        # The standard library draws single numbers several times faster than NumPy.
        self._random = Random(int(rng.integers(2**63)))
        self._hybrid = options.search != "mdlep"
        self._refiner = Refiner(scorer, rules, rng) if options.search == "refined" else None
        tests = self._refiner.tests if self._refiner else Dependence(scorer, rules)
        # The refiner supplies its own variety, and ignores the cutoffs.
        self._plain_hep = self._hybrid and self._refiner is None
        if self._plain_hep:
            tests.condition_on_single_nodes()
        self._mutator = Mutator(scorer, rules, tests, self._random, options.search)

    def generations(self) -> Iterator[Individual]:
        """The best network so far: of the first population, and after each generation."""
        size = self._options.population_size
        cutoffs = [self._random.random() if self._hybrid else 1.0 for _ in range(size)]
        population = [self._mutator.random_individual(cutoff) for cutoff in cutoffs]
        best = self._improve(population, min(population, key=_cost))
        dumped: list[Individual] = []
        while True:
            yield best
            if self._refiner is not None:
                self._refiner.wander(best)
            offspring = self._breed(population, dumped)
            best = self._improve(offspring, best)
            everyone = population + offspring
            costs = np.array([individual.cost for individual in everyone])
            ranking = tournament(costs, self._options.tournament_size, self._rng)
            population = [everyone[i] for i in ranking[:size]]
            dumped = [everyone[i] for i in ranking[size:]]

    def _breed(self, population: list[Individual], dumped: list[Individual]) -> list[Individual]:
        random, size = self._random, len(population)
        merging = set(random.sample(range(size), size // 2)) if self._hybrid and dumped else set()
        offspring: list[Individual] = []
        for i, parent in enumerate(population):
            child = parent
            if i in merging:
                donor = random.choice(dumped)
                child = merge(parent, donor)
                # Copies would crowd out the mutations that undo a wrong chain of arcs.
                known = (other.parents for other in (donor, *population, *offspring))
                if self._plain_hep and child.parents in known:
                    child = parent
            if child is parent:
                step = self._options.cutoff_step * random.randint(-1, 1) * self._hybrid
                cutoff = min(1.0, max(0.0, parent.cutoff + step))
                child = self._mutator.mutate(parent, cutoff, prune=self._plain_hep)
            offspring.append(child)
        return offspring

    def _improve(self, individuals: list[Individual], best: Individual) -> Individual:
        """Refine a few individuals in place, and return the new best."""
        if self._refiner is None:
            return min([best, *individuals], key=_cost)
        for i in self._random.sample(range(len(individuals)), _REFINED_PER_GENERATION):
            individuals[i] = self._refiner.refine(individuals[i])
            best = min(best, merge(best, individuals[i]), merge(individuals[i], best), key=_cost)
        return self._refiner.polish(min([best, *individuals], key=_cost))
