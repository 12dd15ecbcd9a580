"""Fitting a scorecard: curves, trees and the networks' evidence, under one set of weights.

The weights are fitted on terms that did not see their own row. What the regression adds as a
constant is spread over the features by importance, so that a row of gaps gets the base rate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edaopt.models.discrete._network import GAP
from edaopt.models.scorecard._card import Rows, Scorecard, Table, merge_tables
from edaopt.models.scorecard._curves import fit_curves
from edaopt.models.scorecard._evidence import Evidence
from edaopt.models.scorecard._training import TrainingSet, independence_p_value
from edaopt.models.scorecard._trees import fit_trees
from edaopt.models.scorecard._weights import WeightRegression

# Past this many terms (8 bytes each) the weights are fitted on a sample of the rows.
_MAX_TERMS = 50_000_000
# Curves and trees are fitted for one class at a time, which past this many takes too long.
_MOST_CLASSES = 16
# The penalty pulls the nodes' weights towards 0, and those of the curves and trees towards these.
_USUAL_WEIGHTS = {0: [], 1: [0.8], 2: [0.3, 0.55]}
# The trees start from this share of the curves, which misfit where the features interact.
_CURVES_UNDER_TREES = 0.5
_SIGNIFICANCE = 0.01
_IMPORTANCE_ROWS = 2_000


def fit_scorecard(
    networks: Sequence[Evidence],
    data: TrainingSet,
    penalty: float,
    tree_rng: np.random.Generator | None,
) -> tuple[Scorecard, np.ndarray, np.ndarray]:
    """The model, its weights by network and node, and the features' importances.

    There are trees only with a generator for them. When no feature is linked to the class, the
    weights and importances are all 0.
    """
    outcomes, n_features = data.outcomes, len(data.scales)
    smooth, held_out = _fit_curves_and_trees(data, networks[0].neighbours, tree_rng)
    nodes = [(i, node) for i, network in enumerate(networks) for node in network.nodes]
    first, shape = len(held_out), (len(held_out) + len(nodes), outcomes.n_classes - 1)
    rows, masses = outcomes.sample(_MAX_TERMS // max(math.prod(shape), 1))
    terms = np.empty((*shape, len(rows)))
    for term, scores in zip(terms, held_out, strict=False):
        term[:] = (scores if len(scores) == 1 else scores[1:] - scores[0])[:, rows]
    for term, (i, node) in zip(terms[first:], nodes, strict=True):
        term[:] = networks[i].left_out(node, rows)
    centres = np.append(_USUAL_WEIGHTS[first], np.zeros(len(nodes)))
    regression = WeightRegression(
        terms, outcomes.labels[rows], masses, outcomes.log_prior, penalty, centres
    )

    def assemble(weights: np.ndarray) -> Scorecard:
        of_curves, of_trees = np.pad(weights[:first], (0, 2 - first))
        card = smooth.weighted(of_curves + _CURVES_UNDER_TREES * of_trees, of_trees)
        tables = list(card.tables)
        for (i, node), weight in zip(nodes, weights[first:], strict=True):
            tables += networks[i].tables(node, weight) if weight else ()
        baseline = outcomes.as_scores(outcomes.log_prior)
        return replace(card, baseline=baseline, tables=merge_tables(tables))

    weights, offsets, gain = regression.fit(np.ones(len(rows)))
    if gain < np.count_nonzero(weights) + 2 and not _any_associated(data):
        weights[:] = 0.0
    card = assemble(weights)
    shares = importances(card, data)
    exposure = sum(
        share * (codes[rows] != GAP) for share, codes in zip(shares, data.rows.codes, strict=True)
    )
    if shares.any() and not np.allclose(exposure, 1.0):
        weights, offsets, _ = regression.fit(np.asarray(exposure), weights)
        card = assemble(weights)
    constants = [
        Table((j,), (np.zeros(scale.n_states, int),), share * outcomes.as_scores(offsets)[None])
        for j, (scale, share) in enumerate(zip(data.scales, shares, strict=True))
    ]
    by_node = np.zeros((len(networks), n_features + 1))
    for place, weight in zip(nodes, weights[first:], strict=True):
        by_node[place] = weight
    return replace(card, tables=merge_tables([*card.tables, *constants])), by_node, shares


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
        if not (part.tables or part.curves or part.trees):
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
