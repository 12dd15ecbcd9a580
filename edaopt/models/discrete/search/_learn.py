"""From weighted rows, gaps and all, to each node's parents."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from edaopt.models._dag import FamilyLimits, Parents
from edaopt.models.discrete.search._counts import Counter
from edaopt.models.discrete.search._gaps import fill_gaps
from edaopt.models.discrete.search._hep import SearchOptions, default_patience, evolve
from edaopt.models.discrete.search._polytrees import polytree
from edaopt.models.discrete.search._scores import Scorer


@dataclass(frozen=True)
class Learner:
    """The evolutionary search; without ``options`` a polytree, or just the required arcs."""

    criterion: str
    max_parents: int
    options: SearchOptions | None = None
    n_jobs: int | None = None
    auto_patience: bool = False

    def learn(
        self,
        codes: np.ndarray,
        weights: np.ndarray,
        n_states: Sequence[int],
        rules: FamilyLimits,
        rng: np.random.Generator,
    ) -> tuple[list[Parents], list[float]]:
        """Each node's parents, strongest first, and the best score after each generation."""
        if self.max_parents == 0 and self.options is None:
            return rules.required, []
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
            options = self.options
            if self.auto_patience:
                options = replace(options, patience=default_patience(codes.size))
            parents, costs = evolve(scorer, rules, options, rng)
        ranked = [
            tuple(sorted(family, key=lambda parent: scorer.cost(child, (parent,))))
            for child, family in enumerate(parents)
        ]
        return ranked, [-cost for cost in costs]
