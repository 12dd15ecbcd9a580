"""Fitting a scorecard: curves, trees and a network's evidence, under one set of weights.

The weights are fitted on terms that did not see their own row. What the regression adds as a
constant is spread over the features by importance, so that a row of gaps gets the base rate. That
constant is set last, so that the finished model's mean score is the weighted response rate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from edaopt.models.discrete._network import GAP, BackOff, DiscreteNetwork
from edaopt.models.scorecard._card import Rows, Scorecard, Table, by_class, merge_tables
from edaopt.models.scorecard._curves import fit_curves
from edaopt.models.scorecard._training import Outcomes, TrainingSet, independence_p_value
from edaopt.models.scorecard._trees import fit_trees

# Past this many terms (8 bytes each) the weights are fitted on a sample of the rows.
_MAX_TERMS = 50_000_000
# Curves and trees are fitted for one class at a time, which past this many takes too long.
_MOST_CLASSES = 16
# The penalty pulls the nodes' weights towards 0, and those of the curves and trees towards these.
_USUAL_WEIGHTS = {0: [], 1: [0.8], 2: [0.3, 0.55]}
# The trees start from this share of the curves, which misfit where the features interact.
_CURVES_UNDER_TREES = 0.5
_SIGNIFICANCE, _WHOLE_WEIGHT = 0.01, 0.1
_IMPORTANCE_ROWS = 2_000
_CALIBRATION_STEPS, _CALIBRATED = 20, 1e-6


def fit_scorecard(
    network: Evidence,
    data: TrainingSet,
    penalty: float,
    tree_rng: np.random.Generator | None,
) -> tuple[Scorecard, np.ndarray, np.ndarray]:
    """The model, its weights by node, and the features' importances.

    There are trees only with a generator for them. When no feature is linked to the class, the
    weights and importances are all 0.
    """
    outcomes, n_features = data.outcomes, len(data.scales)
    smooth, held_out = _fit_curves_and_trees(data, network.neighbours, tree_rng)
    nodes = [node for node in network.nodes if node not in data.directions]
    first, shape = len(held_out), (len(held_out) + len(nodes), outcomes.n_classes - 1)
    rows, masses = outcomes.sample(_MAX_TERMS // max(math.prod(shape), 1))
    terms, labels = np.empty((*shape, len(rows))), outcomes.labels[rows]
    for term, scores in zip(terms, held_out, strict=False):
        term[:] = (scores if len(scores) == 1 else scores[1:] - scores[0])[:, rows]
    for term, node in zip(terms[first:], nodes, strict=True):
        term[:] = network.left_out(node, rows)
    centres = np.append(_USUAL_WEIGHTS[first], np.zeros(len(nodes)))
    regress = partial(_fit_weights, terms, labels, masses, outcomes.log_prior, penalty, centres)

    def assemble(weights: np.ndarray) -> Scorecard:
        of_curves, of_trees = np.pad(weights[:first], (0, 2 - first))
        card = smooth.weighted(of_curves + _CURVES_UNDER_TREES * of_trees, of_trees)
        tables = list(card.tables)
        for node, weight in zip(nodes, weights[first:], strict=True):
            tables += network.tables(node, weight) if weight else ()
        baseline = outcomes.as_scores(outcomes.log_prior + np.log(outcomes.class_factors))
        return replace(card, baseline=baseline, tables=merge_tables(tables))

    weights, offsets, gain = regress(np.ones(len(rows)))
    # A weight that the penalty has all but removed has cost next to no freedom.
    freedom = np.minimum(weights / _WHOLE_WEIGHT, 1).sum()
    if gain < freedom + 2 and not _any_associated(data):
        weights[:] = 0.0
    card = assemble(weights)
    shares = importances(card, data)
    exposure = sum(
        share * (codes[rows] != GAP) for share, codes in zip(shares, data.rows.codes, strict=True)
    )
    if shares.any():
        if not np.allclose(exposure, 1.0):
            weights, offsets, _ = regress(np.asarray(exposure))
            card = assemble(weights)
        scores = by_class(card.scores(data.rows.take(rows)))
        offsets = _calibrated(
            offsets, scores, exposure, labels, masses * outcomes.class_factors[labels]
        )
    constants = [
        Table((j,), (np.zeros(scale.n_states, int),), share * outcomes.as_scores(offsets)[None])
        for j, (scale, share) in enumerate(zip(data.scales, shares, strict=True))
    ]
    by_node = np.bincount(np.array(nodes, int), weights[first:], n_features + 1).astype(float)
    return replace(card, tables=merge_tables([*card.tables, *constants])), by_node, shares


def _calibrated(
    offsets: np.ndarray, scores: np.ndarray, exposure: Any, labels: np.ndarray, masses: np.ndarray
) -> np.ndarray:
    """The offsets with which the finished model's mean scores are the classes' weighted shares."""
    wanted = np.bincount(labels, masses)
    for _ in range(_CALIBRATION_STEPS):
        chances = softmax(scores + offsets[:, None] * exposure, axis=0)
        weighted = chances * masses * exposure
        slopes = np.diag(weighted.sum(axis=1)) - weighted @ chances.T
        step = np.linalg.lstsq(slopes, wanted - chances @ masses, rcond=1e-12)[0]
        offsets = offsets + step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < _CALIBRATED:
            break
    return offsets


def _fit_curves_and_trees(
    data: TrainingSet, features: Sequence[int], tree_rng: np.random.Generator | None
) -> tuple[Scorecard, list[np.ndarray]]:
    """Both, and the terms that they give each row when fitted without its fold.

    One term is the curves. The other, if there are trees, is the trees with their start.
    """
    outcomes = data.outcomes
    if outcomes.n_classes > _MOST_CLASSES:
        return Scorecard(np.zeros(outcomes.n_classes)), []
    card, by_fold = fit_curves(data, features)
    held_out = np.take_along_axis(by_fold, outcomes.folds[None, None], axis=0)[0]
    if tree_rng is None:
        return card, [held_out]
    trees, gained = fit_trees(data, features, _CURVES_UNDER_TREES * by_fold, tree_rng)
    return replace(card, trees=trees), [held_out, _CURVES_UNDER_TREES * held_out + gained]


def _any_associated(data: TrainingSet) -> bool:
    """Whether any feature depends on the class, by a test corrected for their number."""
    tables = [data.counts(j) for j, scale in enumerate(data.scales) if scale.n_states > 1]
    return any(independence_p_value(table) * len(tables) < _SIGNIFICANCE for table in tables)


def unweighted_importances(network: Evidence, data: TrainingSet) -> np.ndarray:
    tables = [table for node in network.nodes for table in network.tables(node, 1.0)]
    baseline = data.outcomes.as_scores(data.outcomes.log_prior)
    return importances(Scorecard(baseline, merge_tables(tables)), data)


def importances(card: Scorecard, data: TrainingSet) -> np.ndarray:
    """Shares of how far the scores move when a feature takes another row's value.

    This depends on the scores alone, and not on how the model's parts divide them.
    """
    weights, rng = data.outcomes.weights, np.random.default_rng(0)
    drawn = rng.choice(len(weights), (2, _IMPORTANCE_ROWS), p=weights / weights.sum())
    rows, donors = (data.rows.take(chosen) for chosen in drawn)
    moves = np.zeros(len(data.scales))
    for feature in range(len(moves)):
        part = card.involving(feature)
        if not (part.parts or part.trees):
            continue
        swapped = Rows(list(rows.codes), dict(rows.numbers))
        swapped.codes[feature] = donors.codes[feature]
        if feature in rows.numbers:
            swapped.numbers[feature] = donors.numbers[feature]
        change = part.scores(swapped) - part.scores(rows)
        if len(change) > 1:
            change -= change.mean(axis=0)
        # A feature that the model uses keeps a trace, even if no drawn row shows it.
        moves[feature] = np.abs(change).mean() + np.finfo(float).eps
    return moves / moves.sum() if moves.any() else moves


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the nodes of a network say about its last one, the class, and the rows in its states.

    A node's evidence is the log of its table's entry, compared between the classes. Where a parent
    is a gap, the node falls back on its table over the parents before that one, which are stronger.
    ``slots`` gives, by feature, the network's state for each of the scorecard's.
    """

    network: DiscreteNetwork
    slots: Sequence[np.ndarray]
    codes: np.ndarray
    outcomes: Outcomes
    smoothing: float

    @property
    def target(self) -> int:
        return len(self.slots)

    @cached_property
    def nodes(self) -> list[int]:
        """Those whose tables involve the class."""
        own = [self.target] * bool(self.network.parents[self.target])
        return self.network.children[self.target] + own

    @property
    def neighbours(self) -> list[int]:
        """The features that have an arc to or from the class."""
        return sorted([*self.network.children[self.target], *self.network.parents[self.target]])

    def left_out(self, node: int, rows: np.ndarray) -> np.ndarray:
        """By class and row, less the first class's, with each customer left out of the counts."""
        terms = np.zeros((self.outcomes.n_classes, len(rows)))
        for pending, weights, own in self.outcomes.leaving_out(rows):
            for family in reversed(list(self._families(node))):
                if not len(pending):
                    break
                counts = self._count(family, weights)
                known = counts.known[rows[pending]]
                here, pending = pending[known], pending[~known]
                for state, term in enumerate(terms):
                    term[here] = np.log(
                        counts.left_out(rows[here], own[rows[here]], self.target, state)
                    )
                if node == self.target:
                    terms[:, here] -= self.outcomes.log_prior[:, None]
        return terms[1:] - terms[0]

    def tables(self, node: int, weight: float) -> Iterator[Table]:
        """One for each parent in turn, holding what that parent changes."""
        lead = [node] * (node != self.target)
        before = np.zeros(1) if lead else self.outcomes.log_prior
        for family in self._families(node):
            features = [*lead, *(member for member in family[:-1] if member != self.target)]
            axes = [family.index(member) for member in (*features, self.target)]
            logs = np.log(self._count(family, self.outcomes.weights).table()).transpose(axes)
            values = self.outcomes.as_scores(logs - before[..., None, :])
            yield Table(tuple(features), tuple(self.slots[j] for j in features), weight * values)
            before = logs

    def _families(self, node: int) -> Iterator[tuple[int, ...]]:
        """The node's family with the class and ever more of its other parents."""
        others = [parent for parent in self.network.parents[node] if parent != self.target]
        for depth in range(node == self.target, len(others) + 1):
            yield tuple(v for v in self.network.family(node) if v not in others[depth:])

    def _count(self, family: tuple[int, ...], weights: np.ndarray) -> BackOff:
        return BackOff(self.codes, weights, self.network.n_states, family, self.smoothing)


def _fit_weights(
    terms: np.ndarray,
    labels: np.ndarray,
    masses: np.ndarray,
    prior: np.ndarray,
    penalty: float,
    centres: np.ndarray,
    exposure: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Multinomial logistic regression whose non-negative weights are shared by the classes.

    ``terms`` is by term, class and row, each class's less the first's. A ridge ``penalty`` pulls
    the weights towards ``centres``. Returns the weights, the offsets by class, which a row gets in
    proportion to its ``exposure``, and the penalized log-likelihood gained over the prior.
    """
    n_terms, n_offsets, n_rows = terms.shape
    flat, picked = terms.reshape(n_terms, n_offsets * n_rows), (labels, np.arange(n_rows))
    # With parameters on this scale, the curvature does not grow with the number of rows.
    scale = math.sqrt(masses.sum())

    def parameters(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return scaled[:n_terms] / scale, np.append(0.0, scaled[n_terms:] / scale)

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        weights, offsets = parameters(scaled)
        scores = np.vstack([np.zeros(n_rows), (weights @ flat).reshape(-1, n_rows)])
        logs = log_softmax(scores + prior[:, None] + offsets[:, None] * exposure, axis=0)
        errors = np.exp(logs) * masses
        errors[picked] -= masses
        excess = weights - centres
        gradient = np.append(flat @ errors[1:].ravel() + penalty * excess, errors[1:] @ exposure)
        return penalty / 2 * excess @ excess - masses @ logs[picked], gradient / scale

    start = np.pad(centres, (0, n_offsets)) * scale
    bounds = [(0.0, None)] * n_terms + [(None, None)] * n_offsets
    options = {"ftol": 1e-7, "gtol": 1e-3, "maxiter": 300, "maxcor": 20}
    result = minimize(loss, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return *parameters(result.x), -masses @ prior[labels] - result.fun
