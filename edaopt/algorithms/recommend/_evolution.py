"""The paper's Algorithm 1: one generation, a whole run on a known cost, and an ask/tell form."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edaopt.algorithms._base import GenerationalAlgorithm, Population
from edaopt.algorithms._ranking import rank_order
from edaopt.algorithms.recommend._likelihood import FEWEST_DRAWS, LikelihoodModel, ValidSettings
from edaopt.models._dag import ArcRules
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import Gaussian, moments
from edaopt.models.gaussian._search import learn_network
from edaopt.space._space import Array

MODELS = ("gbn", "emna")
# The similar records' share of the weight. It never reaches 0, which would lose the environment.
_FIRST_SHARE, _LEAST_SHARE = 0.5, 1e-8

# Scores, and distances between settings, are in today's standard deviations.
_LEAST_GAIN = 1e-3
_NEAR_BEST = 1.0
_SEPARATION = 0.5

# The likelihood costs nothing to compute and the cost node predicts the rest, so each
# evaluation can go to the best of several samples.
_N_SCREENED = 16


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Nodes are numbered decisions first, then the environment, then the cost.

    ``fade`` multiplies the weight of the similar records after each generation.
    """

    arcs: ArcRules
    alpha: float
    n_selected: int
    fade: float
    model: str = "gbn"


class Ranking(NamedTuple):
    """(1 - alpha) * cost + alpha * surprise, with cost in today's standard deviations."""

    likelihood: LikelihoodModel
    alpha: float
    usual_cost: float
    cost_spread: float

    def scores(self, decisions: Array, costs: Array) -> Array:
        """NaN where the cost is not finite."""
        # Where the records' cost does not vary, differences in it are rounding error.
        varies = self.cost_spread > 1e-9 * abs(self.usual_cost)
        finite = np.where(np.isfinite(costs), costs, np.nan)
        relative = (finite - self.usual_cost) / (self.cost_spread if varies else np.inf)
        return (1 - self.alpha) * relative + self.alpha * self.likelihood.surprise(decisions)


class Evolution:
    """The selected individuals, and the model learned from them and the similar records.

    Attributes
    ----------
    model : Gaussian
        Of the decisions and, last, the cost, given today's environment.
    similar : array
        The similar records that have a cost, with that cost as their last column.
    """

    model: Gaussian

    def __init__(self, ranking: Ranking, rules: Rules, similar_costs: Array) -> None:
        self.ranking, self._rules, likelihood = ranking, rules, ranking.likelihood
        self._p, self._today = likelihood.decisions.shape[1], likelihood.today
        similar = np.column_stack([likelihood.table[likelihood.similar], similar_costs])
        self.similar = similar[np.isfinite(similar_costs)]
        self._selected, self._violations = similar[:0], np.empty(0)
        self._share = _FIRST_SHARE
        self._network: LinearGaussianNetwork | None = None

    def start_from_records(self, costs: Array) -> None:
        """The first generation is the records, each judged as a setting for today."""
        self._learn(np.column_stack([self.ranking.likelihood.table, costs]), np.zeros(len(costs)))
        # A record is no setting for today, so none survives into later selections.
        self._selected, self._violations = self._selected[:0], np.empty(0)

    def advance(self, decisions: Array, costs: Array, violations: Array) -> None:
        today = np.broadcast_to(self._today, (len(costs), len(self._today)))
        self._learn(np.column_stack([decisions, today, costs]), violations)
        self._share = max(self._share * self._rules.fade, _LEAST_SHARE)

    def _learn(self, table: Array, violations: Array) -> None:
        """Select from a generation and the last selection, and fit the model."""
        violations = np.append(self._violations, violations)
        table = np.vstack([self._selected, table])
        scores = self.ranking.scores(table[:, : self._p], table[:, -1])
        rows = rank_order(scores, violations)[: self._rules.n_selected]
        rows = rows[~np.isnan(scores[rows])]
        self._selected, self._violations = table[rows], violations[rows]
        if self._rules.model == "emna":
            joint = Gaussian(*self._moments(self._share))
        else:
            self._network = self._climb(self._share, thorough=False)
            joint = self._network.joint
        given = np.arange(self._p, self._p + len(self._today))
        conditioned = joint.condition(given, self._today) if given.size else joint
        self.model = conditioned.marginal([*range(self._p), len(joint.mean) - 1])

    def _moments(self, share: float) -> tuple[Array, Array]:
        """Of the selection joined with the similar records, which get this share of the weight."""
        parts = (self._selected, 1 - share), (self.similar, share)
        weights = np.concatenate([np.full(len(rows), w / max(len(rows), 1)) for rows, w in parts])
        return moments(np.vstack([self._selected, self.similar]), weights)

    def _climb(self, share: float, *, thorough: bool) -> LinearGaussianNetwork:
        n_rows = len(self._selected) + len(self.similar)
        return learn_network(
            *self._moments(share), n_rows, self._rules.arcs, self._network, thorough=thorough
        )

    def network(self) -> LinearGaussianNetwork:
        """The network of the last selection and the similar records. EMNA's has every arc."""
        if self._rules.model != "emna":
            return self._climb(_FIRST_SHARE, thorough=True)
        mean, covariance = self._moments(_FIRST_SHARE)
        parents = [tuple(range(child)) for child in range(len(mean))]
        return LinearGaussianNetwork.from_moments(parents, mean, covariance)


class Generation(NamedTuple):
    decisions: Array
    costs: Array
    scores: Array


class RunRecord(NamedTuple):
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


def run(
    region: ValidSettings,
    cost: Callable[[Array], Array],
    record_costs: Array,
    rules: Rules,
    rng: np.random.Generator,
    *,
    population_size: int,
    max_generations: int,
    patience: int,
) -> RunRecord:
    likelihood = region.likelihood
    similar_costs = record_costs[likelihood.similar]
    if len(usual := similar_costs[np.isfinite(similar_costs)]) < 2:
        raise ValueError(
            "No valid sample can be drawn: cost is NaN or infinite for the records like today's. "
            "Check it."
        )
    spread = likelihood.spread_today(record_costs)
    ranking = Ranking(likelihood, rules.alpha, float(usual.mean()), spread)
    evolution = Evolution(ranking, rules, similar_costs)
    evolution.start_from_records(record_costs)
    generations: list[Generation] = []
    record, idle, p = np.inf, 0, region.space.dim
    message = f"Stopped at max_generations={max_generations}."
    for _ in range(max_generations):
        decisions = region.draw(evolution.model.marginal(np.arange(p)), population_size, rng)
        costs = cost(decisions) if len(decisions) else np.empty(0)
        if not (valid := np.isfinite(costs)).any():
            message = "Stopped early: no valid sample could be drawn."
            break
        decisions, costs = decisions[valid], costs[valid]
        generations.append(Generation(decisions, costs, ranking.scores(decisions, costs)))
        evolution.advance(decisions, costs, np.zeros(len(costs)))
        leader = generations[-1].scores.min()
        record, idle = (leader, 0) if leader < record - _LEAST_GAIN else (record, idle + 1)
        if idle >= patience:
            message = f"Stopped after {idle} generations without a gain."
            break
    if not generations:
        raise ValueError(
            "No valid sample can be drawn: no setting that keeps the records' exact relations "
            "meets the bounds and total and has a finite cost. Loosen them."
        )
    return RunRecord(generations, evolution, message)


def distinct_best(
    likelihood: LikelihoodModel, generations: list[Generation], count: int
) -> Generation:
    """The best setting, then each next best that differs clearly from those before it."""
    decisions, costs, scores = map(np.concatenate, zip(*generations, strict=True))
    rows = np.argsort(scores, kind="stable")
    rows = rows[scores[rows] <= scores[rows[0]] + _NEAR_BEST]
    places = likelihood.model.whiten(decisions - likelihood.model.mean)
    chosen: list[int] = []
    while rows.size and len(chosen) < count:
        chosen.append(rows[0])
        rows = rows[np.linalg.norm(places[rows] - places[rows[0]], axis=1) >= _SEPARATION]
    return Generation(decisions[chosen], costs[chosen], scores[chosen])


class GuidedGBN(GenerationalAlgorithm):
    """Starts from the records' distribution today, since the records' own costs are unknown.

    Attributes
    ----------
    evolution : Evolution or None
        None until enough costs are known to put them on the ranking's scale.
    """

    def __init__(self, region: ValidSettings, rules: Rules, size: int, *, seed: int) -> None:
        super().__init__(region.space, budget=0, seed=seed)
        self._region, self._rules, self._size = region, rules, size
        self.evolution: Evolution | None = None
        self._early: Population | None = None
        self._obstructed = False

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.space.snap(self.space.to_unit(self._draw_settings(n, rng)))

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        # The screen knows nothing of constraints or failures, and would keep running into them.
        if self.evolution is None or self._obstructed:
            return self.draw(n, rng)
        settings, model = self._draw_settings(n * _N_SCREENED, rng), self.evolution.model
        slopes = model.regression(np.arange(self.space.dim))[0][:, -1]
        costs = model.mean[-1] + (settings - model.mean[:-1]) @ slopes
        best = self.evolution.ranking.scores(settings, costs).reshape(n, -1).argmin(axis=1)
        return self.space.snap(self.space.to_unit(settings[np.arange(n) * _N_SCREENED + best]))

    def _draw_settings(self, n: int, rng: np.random.Generator) -> Array:
        model = (self.evolution or self._region.likelihood).model
        model = model.marginal(np.arange(self.space.dim))
        settings = self._region.draw(model, max(n, FEWEST_DRAWS), rng)
        if not len(settings):
            raise ValueError(
                "No valid sample can be drawn: no setting like the records has the total and "
                "lies within the parameters' ranges. Widen them."
            )
        return settings[np.arange(n) % len(settings)]

    def _advance(self, offspring: Population) -> None:
        known = np.isfinite(offspring.values)
        self._obstructed |= bool((offspring.violations[known] > 0).any() or known.mean() < 0.5)
        offspring = offspring.take(known)
        if self.evolution is None:
            self._early = offspring = offspring.join(self._early) if self._early else offspring
            if offspring.size < self.space.dim + 4:
                return
            self.evolution = self._begin(self.space.to_numbers(offspring.points), offspring.values)
        settings = self.space.to_numbers(offspring.points)
        self.evolution.advance(settings, offspring.values, offspring.violations)

    def _begin(self, settings: Array, costs: Array) -> Evolution:
        """A linear fit to the first costs prices the records, and gives the cost its scale."""
        likelihood = self._region.likelihood
        model = likelihood.model
        design = np.column_stack([model.whiten(settings - model.mean), np.ones(len(costs))])
        fit, _, rank, _ = np.linalg.lstsq(design, costs, rcond=1e-6)
        left = ((costs - design @ fit) ** 2).sum() / (len(costs) - rank)
        spread = math.sqrt(fit[:-1] @ fit[:-1] + left)
        similar = model.whiten(likelihood.decisions[likelihood.similar] - model.mean)
        ranking = Ranking(likelihood, self._rules.alpha, fit[-1], spread)
        return Evolution(ranking, self._rules, similar @ fit[:-1] + fit[-1])

    def arcs(self) -> list[tuple[int, int]]:
        arcs = [] if self.evolution is None else self.evolution.network().arcs
        return [arc for arc in arcs if max(arc) < self.space.dim]
