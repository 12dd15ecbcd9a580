"""One generation of the paper's Algorithm 1: rank, select, join the similar records, learn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edaopt.algorithms._ranking import rank_order
from edaopt.algorithms.recommend._patterns import Patterns
from edaopt.models._dag import ArcRules
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import Gaussian, moments
from edaopt.models.gaussian._search import learn_network
from edaopt.space._space import Array

MODELS = ("gbn", "emna")
# The similar records' share of the weight. It never reaches 0, which would lose the environment.
_FIRST_SHARE, _LEAST_SHARE = 0.5, 1e-8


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

    patterns: Patterns
    alpha: float
    usual_cost: float
    cost_spread: float

    @classmethod
    def of(cls, patterns: Patterns, alpha: float, record_costs: Array) -> Ranking:
        usual = record_costs[patterns.similar]
        usual = usual[np.isfinite(usual)]
        return cls(patterns, alpha, float(usual.mean()), patterns.spread_today(record_costs))

    def scores(self, decisions: Array, costs: Array) -> Array:
        """NaN where the cost is not finite."""
        # Where the records' cost does not vary, differences in it are rounding error.
        varies = self.cost_spread > 1e-9 * abs(self.usual_cost)
        finite = np.where(np.isfinite(costs), costs, np.nan)
        relative = (finite - self.usual_cost) / (self.cost_spread if varies else np.inf)
        return (1 - self.alpha) * relative + self.alpha * self.patterns.surprise(decisions)


class Evolution:
    """The selected individuals, and the model learned from them and the similar records.

    Attributes
    ----------
    model : Gaussian
        Of the decisions and, last, the cost, given today's environment.
    """

    model: Gaussian

    def __init__(self, ranking: Ranking, rules: Rules, similar_costs: Array) -> None:
        self.ranking, self._rules, patterns = ranking, rules, ranking.patterns
        self._p, self._today = patterns.decisions.shape[1], patterns.today
        rows = patterns.similar
        similar = np.column_stack(
            [patterns.decisions[rows], patterns.environment[rows], similar_costs]
        )
        self._similar = similar[np.isfinite(similar_costs)]
        self._selected, self._violations = similar[:0], np.empty(0)
        self._share = _FIRST_SHARE
        self._network: LinearGaussianNetwork | None = None

    def start_from_records(self, costs: Array) -> None:
        """The first generation is the records, each judged as a setting for today."""
        patterns = self.ranking.patterns
        self._select(np.column_stack([patterns.decisions, patterns.environment, costs]), None)
        self._learn()
        # A record is no setting for today, so none survives into later selections.
        self._selected, self._violations = self._selected[:0], np.empty(0)

    def advance(self, decisions: Array, costs: Array, violations: Array | None = None) -> None:
        today = np.broadcast_to(self._today, (len(costs), len(self._today)))
        self._select(np.column_stack([decisions, today, costs]), violations)
        self._learn()
        self._share = max(self._share * self._rules.fade, _LEAST_SHARE)

    def _select(self, table: Array, violations: Array | None) -> None:
        violations = np.append(
            self._violations, np.zeros(len(table)) if violations is None else violations
        )
        table = np.vstack([self._selected, table])
        scores = self.ranking.scores(table[:, : self._p], table[:, -1])
        rows = rank_order(scores, violations)[: self._rules.n_selected]
        rows = rows[~np.isnan(scores[rows])]
        self._selected, self._violations = table[rows], violations[rows]

    def _learn(self) -> None:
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
        parts = (self._selected, 1 - share), (self._similar, share)
        weights = np.concatenate([np.full(len(rows), w / max(len(rows), 1)) for rows, w in parts])
        return moments(np.vstack([self._selected, self._similar]), weights)

    def _climb(self, share: float, *, thorough: bool) -> LinearGaussianNetwork:
        n_rows = len(self._selected) + len(self._similar)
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
