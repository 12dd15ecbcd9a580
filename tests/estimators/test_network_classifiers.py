from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, make_scorer, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from edaopt.estimators import HEPClassifier, NetworkBlendClassifier, PolytreeClassifier
from edaopt.metrics import lift_score
from edaopt.models.scorecard import _fit
from tests.estimators.customers import blank, customers

MODELS = {
    "hep": (HEPClassifier, {"patience": 3}),
    "unrestricted": (HEPClassifier, {"patience": 3, "structure": "unrestricted"}),
    "polytree": (PolytreeClassifier, {}),
    "blend": (NetworkBlendClassifier, {}),
}
every_model = pytest.mark.parametrize("name", MODELS)


def make(name, **options):
    return MODELS[name][0](random_state=0, **MODELS[name][1], **options)


@cache
def fitted(name):
    return make(name).fit(*customers(3000))


@every_model
def test_raw_tables_give_calibrated_probabilities_near_the_right_models(name):
    (X, y), (X_new, y_new) = customers(3000), customers(6000, seed=1)

    def true_terms(X):
        return np.column_stack([X["member"], X["spend"].clip(0, 100), X["region"] == "south"])

    best = LogisticRegression().fit(true_terms(X), y).predict_proba(true_terms(X_new))[:, 1]
    ours = fitted(name).predict_proba(X_new)[:, 1]
    assert roc_auc_score(y_new, ours) > roc_auc_score(y_new, best) - 0.03
    assert log_loss(y_new, ours) < log_loss(y_new, best) + 0.025
    assert fitted(name).predict_proba(X)[:, 1].mean() == pytest.approx(
        (y == "yes").mean(), abs=0.003
    )
    importances = dict(zip(X, fitted(name).feature_importances_, strict=True))
    assert importances["member"] + importances["spend"] + importances["region"] > 0.9
    assert importances["customer_id"] == importances["country"] == 0


@every_model
def test_an_unseen_level_is_a_gap_and_an_empty_row_gets_the_base_rate(name):
    model, (X, y) = fitted(name), customers(3000)
    unseen, missing = X[:20].assign(region="east"), X[:20].assign(region=None)
    assert_array_equal(model.predict_proba(unseen), model.predict_proba(missing))
    assert model.predict_proba(blank(X[:1], 1.0))[0, 1] == pytest.approx(
        (y == "yes").mean(), abs=0.003
    )


@every_model
def test_contributions_add_up_and_gaps_add_nothing(name):
    X = blank(customers(200)[0], 0.2)
    parts = fitted(name).predict_contributions(X)
    assert_allclose(expit(parts.sum(axis=1)), fitted(name).predict_proba(X)[:, 1])
    assert not parts[:, :-1][X.isna()].any()


def test_multiclass_contributions():
    X, y = load_wine(return_X_y=True)
    model = make("polytree").fit(X[::2], y[::2])
    assert model.score(X[1::2], y[1::2]) > 0.9
    parts = model.predict_contributions(X)
    assert_allclose(softmax(parts.sum(axis=2), axis=1), model.predict_proba(X))


@pytest.mark.parametrize("name", ["hep", "unrestricted", "polytree"])
def test_without_weights_the_posterior_is_pgmpys(name):
    from pgmpy.inference import VariableElimination

    X, y = customers()
    model = make(name, node_weights=False).fit(blank(X, 0.05), y)
    rows = blank(X[:15], np.linspace(0, 1, 15)[:, None])
    inference = VariableElimination(model.to_pgmpy())
    expected = [
        inference.query(["responded"], row.dropna().to_dict(), show_progress=False).values
        for _, row in model.discretize(rows).iterrows()
    ]
    assert_allclose(model.predict_proba(rows), expected)


def test_exporting_a_weighted_model_warns():
    with pytest.warns(UserWarning, match="node_weights=False"):
        fitted("hep").to_pgmpy()


def test_weights_undo_the_double_counting_of_copied_columns():
    (X, y), (X_new, y_new) = customers(), customers(3000, seed=1)
    X, X_new = (table[["member", "spend"] * 5].to_numpy() for table in (X, X_new))
    plain, weighted = (
        log_loss(y_new, make("hep", max_parents=0, node_weights=on).fit(X, y).predict_proba(X_new))
        for on in (False, True)
    )
    assert weighted < 0.5 < 1.0 < plain


def test_an_interaction_without_main_effects_is_found():
    X = np.random.default_rng(0).integers(2, size=(1000, 8))
    assert make("hep").fit(X, X[:, 2] ^ X[:, 5]).score(X, X[:, 2] ^ X[:, 5]) == 1


@every_model
def test_an_unrelated_target_gets_the_base_rate_and_a_warning(name):
    X, y = customers(800)[0], np.random.default_rng(5).random(800) < 0.2
    with pytest.warns(UserWarning, match="No predictor was linked to 'target'"):
        model = make(name).fit(X, y)
    assert_allclose(model.predict_proba(X)[:, 1], y.mean(), atol=0.002)


@pytest.mark.parametrize("name", ["hep", "blend"])
def test_whole_weights_equal_repeated_rows_even_with_gaps(name):
    X, y = customers(500)
    X, weights = blank(X.drop(columns="customer_id"), 0.05), np.arange(500) % 4
    repeats = np.random.default_rng(0).permutation(np.arange(500).repeat(weights))
    repeated = make(name).fit(X.iloc[repeats], y.iloc[repeats])
    assert_array_equal(make(name).fit(X, y, weights).predict_proba(X), repeated.predict_proba(X))


def test_fractional_weights_are_relative():
    X, y = customers()
    weights = np.where(y == "yes", 1 / (y == "yes").sum(), 1 / (y == "no").sum())
    probabilities = make("polytree").fit(X, y, weights).predict_proba(X)[:, 1]
    assert np.average(probabilities, weights=weights) == pytest.approx(0.5, abs=0.01)
    assert roc_auc_score(y, probabilities) > 0.75


def test_weights_fitted_on_a_sample_of_rows_stay_close(monkeypatch):
    X, y = customers(3000)
    on_all_rows = fitted("polytree").predict_proba(X)  # It is cached, so it must come first.
    monkeypatch.setattr(_fit, "_MAX_TERMS", 2000)
    difference = make("polytree").fit(X, y).predict_proba(X) - on_all_rows
    assert 0 < np.abs(difference).mean() < 0.02


def test_rules_about_the_class():
    X, y = customers()
    rules = {"forbidden_arcs": [("responded", "spend")], "required_arcs": [("children", "joined")]}
    edges = make("hep", **rules).fit(X, y).edges_
    assert {("children", "joined"), ("responded", "member")} <= set(edges)
    assert ("responded", "spend") not in edges
    with pytest.raises(ValueError, match="structure='unrestricted'"):
        make("hep", required_arcs=[("spend", "responded")]).fit(X, y)


@pytest.mark.parametrize("dtype", ["bool", "boolean", "Int64", "category", "object", "float"])
def test_targets_of_any_type(dtype):
    X, y = customers(500)
    model = make("polytree").fit(X, (y == "yes").astype(dtype))
    assert model.classes_.tolist() == [0, 1]


def test_a_class_named_like_a_column_gets_its_own_node():
    X, y = customers(500)
    assert make("polytree").fit(X, y.rename("spend")).nodes_[-1] == "spend_"


def test_grid_search_over_a_pipeline_by_lift():
    drop = make_column_transformer(("drop", ["country"]), remainder="passthrough")
    pipeline = make_pipeline(drop.set_output(transform="pandas"), PolytreeClassifier())
    scorer = make_scorer(lift_score, response_method="predict_proba")
    search = GridSearchCV(pipeline, {"polytreeclassifier__n_bins": [2, 6]}, scoring=scorer, cv=2)
    assert search.fit(*customers()).best_score_ > 1.8


def test_output_follows_the_input_order():
    X, model = customers(50)[0], fitted("blend")
    shuffled = pd.concat([X[30:], X[:30]])
    assert_allclose(model.predict_proba(shuffled), model.predict_proba(X)[shuffled.index])
