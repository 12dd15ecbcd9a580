"""A whole run from the records to a stall, and the choice of alternatives."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from edaopt.algorithms.recommend._evolution import Evolution, Ranking, Rules
from edaopt.algorithms.recommend._patterns import Patterns
from edaopt.algorithms.recommend._region import Region
from edaopt.space._space import Array

# Scores, and distances between settings, are in today's standard deviations.
_LEAST_GAIN = 1e-3
_NEAR_BEST = 1.0
_SEPARATION = 0.5


class Generation(NamedTuple):
    decisions: Array
    costs: Array
    scores: Array


class Run(NamedTuple):
    generations: list[Generation]
    evolution: Evolution
    message: str

    def history(self) -> Array:
        """For each generation: the cost of the best setting so far, the mean cost, its spread."""
        best, rows = (np.inf, np.nan), []
        for _, costs, scores in self.generations:
            if scores.min() < best[0]:
                best = scores.min(), costs[scores.argmin()]
            rows.append((best[1], costs.mean(), costs.std()))
        return np.array(rows)


class NoValidSample(Exception):
    """No setting meets the limits and has a finite cost. The text says which."""


def run(
    patterns: Patterns,
    region: Region,
    cost: Callable[[Array], Array],
    record_costs: Array,
    rules: Rules,
    rng: np.random.Generator,
    *,
    population_size: int,
    max_generations: int,
    patience: int,
) -> Run:
    if np.isfinite(record_costs[patterns.similar]).sum() < 2:
        raise NoValidSample("cost is NaN or infinite for the records like today's. Check it.")
    ranking = Ranking.of(patterns, rules.alpha, record_costs)
    evolution = Evolution(ranking, rules, record_costs[patterns.similar])
    evolution.start_from_records(record_costs)
    generations: list[Generation] = []
    record, idle, p = np.inf, 0, region.space.dim
    while len(generations) < max_generations:
        decisions = region.draw(evolution.model.marginal(np.arange(p)), population_size, rng)
        costs = cost(decisions) if len(decisions) else np.empty(0)
        if not (valid := np.isfinite(costs)).any():
            if not generations:
                raise NoValidSample(
                    "no setting that keeps the records' exact relations meets the bounds and "
                    "total and has a finite cost. Loosen them."
                )
            return Run(generations, evolution, "Stopped early: no valid sample could be drawn.")
        decisions, costs = decisions[valid], costs[valid]
        generations.append(Generation(decisions, costs, ranking.scores(decisions, costs)))
        evolution.advance(decisions, costs)
        leader = generations[-1].scores.min()
        record, idle = (leader, 0) if leader < record - _LEAST_GAIN else (record, idle + 1)
        if idle >= patience:
            return Run(generations, evolution, f"Stopped after {idle} generations without a gain.")
    return Run(generations, evolution, f"Stopped at max_generations={max_generations}.")


def distinct_best(patterns: Patterns, generations: list[Generation], count: int) -> Generation:
    """The best setting, then each next best that differs clearly from those before it."""
    decisions, costs, scores = map(np.concatenate, zip(*generations, strict=True))
    rows = np.argsort(scores, kind="stable")
    rows = rows[scores[rows] <= scores[rows[0]] + _NEAR_BEST]
    places = patterns.model.whiten(decisions - patterns.model.mean)
    chosen: list[int] = []
    while rows.size and len(chosen) < count:
        chosen.append(rows[0])
        rows = rows[np.linalg.norm(places[rows] - places[rows[0]], axis=1) >= _SEPARATION]
    return Generation(decisions[chosen], costs[chosen], scores[chosen])
