from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from edaopt.models.discrete._network import GAP, fit_network
from edaopt.models.scorecard import _curves, _trees
from edaopt.models.scorecard._card import Rows, Scorecard, Table, Trees, merge_tables
from edaopt.models.scorecard._fit import Evidence
from edaopt.models.scorecard._states import group_levels, special_values
from edaopt.models.scorecard._training import N_FOLDS, Outcomes, Scale, TrainingSet


def outcomes_of(labels):
    n = len(labels)
    labels = labels.astype(int)
    k = labels.max() + 1
    return Outcomes(labels, np.arange(n) % N_FOLDS, np.ones(n), np.ones(n), k, np.ones(k))


def levels(n=600, n_features=4, n_states=3):
    """Unordered features, of which the first two decide the class together."""
    rng = np.random.default_rng(0)
    codes = rng.integers(n_states, size=(n_features, n)).astype(np.int16)
    labels = rng.random(n) < expit(2.0 * (codes[0] == codes[1]) + 0.5 * codes[2] - 1.5)
    scales = [Scale(n_states, np.empty(0), np.empty(0))] * n_features
    return TrainingSet(Rows(list(codes), {}), scales, outcomes_of(labels))


def test_the_polynomials_are_the_trees_that_were_grown():
    data, rng, everything = levels(), np.random.default_rng(0), np.arange(600)
    sequence = _trees._Sequence(data, range(4), everything, np.ones(600), 1, 4, np.zeros(600), rng)
    losses = sequence.grow(20)
    questions = _trees._Questions(data)
    asked, values = sequence.polynomials(20, questions)
    totals = np.zeros((1, 600))
    Trees(questions.found, asked, values, np.zeros(20, dtype=int)).add_scores(data.rows, totals)
    grown = sequence._table[-1]
    order = np.argsort(data.outcomes.folds == 4, kind="stable")
    assert np.ptp(totals[0, order] - grown) < 1e-12 < np.ptp(grown)
    left_out = data.outcomes.labels[order][480:]
    assert losses[-1] == pytest.approx(np.logaddexp(0, grown[480:] * (1 - 2 * left_out)).sum())
    assert losses[-1] < losses[0] - 5


def test_trees_and_their_contributions_equal_the_sum_of_products():
    data, rng = levels(), np.random.default_rng(0)
    trees = _trees.fit_trees(data, range(4), np.zeros((N_FOLDS, 1, 600)), rng)[0]
    rows = Rows([np.where(rng.random(600) < 0.2, GAP, codes) for codes in data.rows.codes], {})
    expected = np.zeros((5, 600))
    for asked, values in zip(trees.asked, trees.values, strict=True):
        for m, value in enumerate(values):
            factors = [trees.questions[q] for d, q in enumerate(asked) if m >> d & 1]
            term = value
            for feature, answers, share in factors:
                term = term * (answers[rows.codes[feature]] - share) * (rows.codes[feature] != GAP)
            for factor in factors:
                expected[factor.feature] += term / len(factors)
    card = Scorecard(np.zeros(1), trees=trees)
    assert_allclose(card.contributions(rows)[0], expected, atol=1e-12)
    assert_allclose(card.scores(rows)[0], expected.sum(axis=0), atol=1e-12)


def test_trees_stop_early_on_noise():
    data = levels(n_features=8)
    trees, held_out = _trees.fit_trees(
        data, range(3, 8), np.zeros((N_FOLDS, 1, 600)), np.random.default_rng(0)
    )
    assert trees is None or len(trees.asked) < 50
    assert roc_auc_score(data.outcomes.labels, held_out[0]) < 0.57


def test_merged_tables_give_the_same_scores():
    rng, rows = np.random.default_rng(0), levels().rows
    rows.codes[1][:50] = GAP
    fine, coarse = np.arange(3), np.array([0, 0, 1])
    tables = [
        Table((0, 1), (fine, coarse), rng.normal(size=(3, 2, 1))),
        Table((1, 0), (coarse, fine), rng.normal(size=(2, 3, 1))),
        Table((0, 1), (coarse, fine), rng.normal(size=(2, 3, 1))),
        Table((1,), (coarse,), rng.normal(size=(2, 1))),
        Table((1,), (fine,), rng.normal(size=(3, 1))),
    ]
    merged = merge_tables(tables)
    assert len(merged) == 3
    assert_allclose(sum(t.at(rows) for t in merged), sum(t.at(rows) for t in tables))


@pytest.mark.parametrize("node", [0, 1, 4])
def test_a_nodes_left_out_terms_are_its_tables_fitted_without_the_row(node):
    data, parents = levels(120), [(4,), (0, 2, 4), (), (), (3, 2)]
    codes = np.vstack([*data.rows.codes, data.outcomes.labels]).astype(np.int16)
    for feature, rows in enumerate([[0, 3], [4], [1, 3], [2]]):
        codes[feature, rows] = GAP
    network = fit_network(parents, codes, np.ones(120), [3, 3, 3, 3, 2], 2.0)

    def evidence(kept):
        outcomes = outcomes_of(data.outcomes.labels[kept])
        vars(outcomes)["log_prior"] = data.outcomes.log_prior
        return Evidence(network, [np.arange(3)] * 4, codes[:, kept], outcomes, 2.0)

    rows, everything = Rows(list(codes[:4]), {}), np.arange(120)
    expected = [
        sum(table.at(rows)[i, 0] for table in evidence(everything != i).tables(node, 1.0))
        for i in range(8)
    ]
    assert_allclose(evidence(everything).left_out(node, np.arange(8))[0], expected, atol=1e-12)


def test_the_additive_fit_and_its_fits_without_a_fold_are_ridge_regressions(monkeypatch):
    rng = np.random.default_rng(0)
    X, folds = rng.normal(size=(500, 4)), np.arange(500) // 100
    y = X @ [1, -0.5, 0, 0.2] + rng.logistic(size=500) > 0.5
    monkeypatch.setattr(_curves._Regression, "_update", lambda self, variances, *_: variances)
    design = np.column_stack([X, np.ones(500)])
    fitted = _curves._Regression(design, np.ones(500), folds, np.arange(4), np.zeros(4, int)).fit(y)
    for ours, fold in zip(fitted, range(-1, N_FOLDS), strict=True):
        theirs = LogisticRegression(C=_curves._FIRST_VARIANCE, tol=1e-8)
        theirs.fit(X[folds != fold], y[folds != fold])
        assert_allclose(ours[:4], theirs.coef_[0], atol=1e-4 if fold < 0 else 0.01)
    assert np.ptp(fitted, axis=0).max() > 0.05


def test_past_the_limit_the_most_telling_features_keep_their_curves(monkeypatch):
    monkeypatch.setattr(_curves, "_MOST_COEFFICIENTS", 4)
    card = _curves.fit_curves(levels(2000), range(4))[0]
    assert [table.features for table in card.tables] == [(2,)]


def test_a_rows_group_does_not_give_its_class_away():
    rng = np.random.default_rng(0)
    codes, labels = rng.integers(1500, size=4000), rng.random(4000) < 0.3
    groups, crossed = group_levels(codes, 1500, outcomes_of(labels), 10)
    assert roc_auc_score(labels, groups[codes]) > 0.8
    assert roc_auc_score(labels, crossed) == pytest.approx(0.5, abs=0.04)
    assert_array_equal(np.unique(groups), np.arange(groups.max() + 1))


@pytest.mark.parametrize(
    ("codes", "rate", "expected"),
    [
        ([-999], 0.1, [-999]),
        ([997, 998, 999], 0.1, [997, 998, 999]),
        ([-9, -1], 0.7, [-9, -1]),
        ([-1], 0.1, []),
        ([50.5] * 4, 0.9, [50.5]),
        ([50.5] * 4, 0.3, []),
        ([], 0.0, []),
    ],
)
def test_special_values(codes, rate, expected):
    """Beside the codes, the values 0 to 99 have 100 rows each, and respond ever more often."""
    counts = {value: np.array([90 - 0.4 * value, 10 + 0.4 * value]) for value in range(100)}
    for code, label in product(codes, (0, 1)):
        counts.setdefault(code, np.zeros(2))[label] += 100 * (rate if label else 1 - rate)
    values = np.array(sorted(counts), dtype=float)
    special = special_values(values, np.array([counts[value] for value in values]))
    assert values[special].tolist() == expected
