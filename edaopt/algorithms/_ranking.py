"""Ranking points: the feasibility rules, the epsilon method, and weights by rank."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from edaopt.space._space import Array


def total_violation(constraints: Array) -> Array:
    """Sum of the positive parts of each row. An unknown (NaN) constraint makes it infinite."""
    with np.errstate(over="ignore"):
        return np.fmin(np.add.reduce(np.maximum(constraints, 0.0), axis=1), np.inf)


def rank_order(
    values: Array, violations: Array, epsilon: float = 0.0, demoted: Array | None = None
) -> Array:
    """Indices from best to worst; ties keep their order.

    Points whose violation is at most ``epsilon`` come first, by value; the rest follow by
    violation, then value (Takahama and Sakai). At 0 these are Deb's feasibility rules.
    ``demoted`` points follow all others, and points whose value is NaN come last of all.
    """
    tier = np.isnan(values) if demoted is None else 2 * np.isnan(values) + demoted
    return np.lexsort((values, np.where(violations <= epsilon, 0.0, violations), tier))


def rank_key(value: float, violation: float) -> tuple[bool, float, float]:
    """A key that orders single points as `rank_order` does at epsilon 0."""
    failed = bool(value != value)
    return failed, float(violation), 0.0 if failed else float(value)


def normal_scores(values: Array, violations: Array | None = None) -> Array:
    """Ranks as standard normal quantiles, averaged over the objectives. Ties share one."""
    n, columns = len(values), values.reshape(len(values), -1).T
    violations = np.zeros(n) if violations is None else violations
    total = np.zeros(n)
    for column in columns:
        order = rank_order(column, violations)
        keys = np.nan_to_num(np.column_stack([column, violations])[order], nan=np.inf)
        groups = np.append(0, (keys[1:] != keys[:-1]).any(axis=1).cumsum())
        ranks = np.bincount(groups, np.arange(n)) / np.bincount(groups)
        total[order] += ndtri((ranks[groups] + 0.5) / n)
    return total / len(columns)


def rank_weights(count: int) -> Array:
    """Weights in proportion to ln(count + 1) - ln(rank), which sum to 1."""
    weights = np.log((count + 1) / np.arange(1, count + 1))
    return weights / weights.sum()


@dataclass(frozen=True)
class EpsilonSchedule:
    """A tolerance that falls from ``start`` to 0 over ``duration`` generations."""

    start: float
    duration: float
    power: float

    @classmethod
    def from_population(cls, violations: Array, duration: float, power: float) -> EpsilonSchedule:
        """Start at the violation of the point one fifth of the way down the population."""
        finite = np.sort(violations[np.isfinite(violations)])
        position = min(max(round(0.2 * len(violations)), 1), len(finite))
        return cls(float(finite[position - 1]) if len(finite) else 0.0, duration, power)

    def at(self, generation: int) -> float:
        if generation >= self.duration:
            return 0.0
        return self.start * (1 - generation / self.duration) ** self.power
