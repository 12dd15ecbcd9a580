"""The classifiers against the true probabilities of generated tables."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from edaopt.estimators import HEPClassifier, NetworkBlendClassifier, PolytreeClassifier

every_model = pytest.mark.parametrize(
    "cls", [HEPClassifier, NetworkBlendClassifier, PolytreeClassifier]
)


def draw(log_odds):
    return np.random.default_rng(1).random(len(log_odds)) < expit(log_odds)


def shortfall(model, X, log_odds):
    """The true model's AUC less ours, on the half of the rows that ours was not fitted to."""
    y, half = draw(log_odds), len(X) // 2
    scores = model.fit(X[:half], y[:half]).predict_proba(X[half:])[:, 1]
    return roc_auc_score(y[half:], log_odds[half:]) - roc_auc_score(y[half:], scores)


@every_model
def test_the_top_of_the_list_is_ranked_when_responders_are_rare(cls):
    X = np.random.default_rng(0).normal(size=(6000, 2))
    model = cls(random_state=0).fit(X, draw(2.5 * X[:, 0] - 6))
    top = np.column_stack([np.linspace(1.5, 2.75, 6), np.zeros(6)])
    scores = model.predict_proba(top)[:, 1]
    assert (np.diff(scores) > 0).all()
    assert_allclose(logit(scores), 2.5 * top[:, 0] - 6, atol=0.6)


@every_model
def test_a_bend_is_followed(cls):
    X = np.random.default_rng(0).uniform(-3, 3, size=(4000, 2))
    assert shortfall(cls(random_state=0), X, 1.5 * np.sin(2 * X[:, 0])) < 0.01


def test_the_blend_follows_a_smooth_interaction_that_bins_miss():
    X = np.random.default_rng(0).normal(size=(6000, 5))
    log_odds = 2 * X[:, 0] * X[:, 1] + (X[:, 2] > 1) * X[:, 3] * 2
    blend, one = (
        shortfall(cls(random_state=0), X, log_odds)
        for cls in (NetworkBlendClassifier, HEPClassifier)
    )
    assert blend < min(0.025, one / 2)


@every_model
def test_only_a_gap_that_predicts_the_class_gets_a_state(cls):
    rng = np.random.default_rng(0)
    x, gaps = rng.normal(size=4000), rng.random((3, 4000)) < 0.1
    X = pd.DataFrame({"months": x, "town": rng.choice(["a", "b"], 4000), "idle": x[::-1]})
    X = X.mask(gaps.T)
    model = cls(random_state=0)
    assert shortfall(model, X, np.where(gaps[0], 1, x - 2) + 1.5 * gaps[1]) < 0.015
    assert [states[-1] == "(missing)" for states in model.states_.values()] == [True, True, False]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("node_weights", [True, False])
def test_far_more_telling_gaps_than_in_training_are_pointed_out(node_weights, tmp_path):
    rng = np.random.default_rng(0)
    x, gaps = rng.normal(size=2000), np.arange(2000) % 10 == np.c_[:3]
    X = pd.DataFrame({"months": x, "town": rng.choice(["a", "b"], 2000), "idle": x[::-1]})
    X = X.mask(gaps.T)
    fitted = PolytreeClassifier(node_weights=node_weights)
    fitted.fit(X, draw(x - 1 + 2 * gaps[:2].sum(axis=0))).save(tmp_path / "model.json")
    model = PolytreeClassifier.load(tmp_path / "model.json")

    def blanked(name, n_rows):
        return X.assign(**{name: X[name].mask(X.index < n_rows)})

    for name in ("months", "town"):
        for method in (model.predict, model.predict_contributions):
            with pytest.warns(UserWarning, match=f"'{name}' is blank in 55.0% .* 10.0%") as caught:
                method(blanked(name, 1000))
            assert [warning.filename for warning in caught] == [__file__]
    # A mild drift, too few rows to tell, and gaps that say nothing.
    for table in (X, blanked("months", 100), blanked("months", 2)[:2], blanked("idle", 1000)):
        model.predict(table)


@every_model
def test_a_code_gets_its_own_state_and_leaves_the_slope_alone(cls):
    x = np.random.default_rng(0).integers(-5, 100, size=6000).astype(float)
    x[x < 0] = -999
    model = cls(random_state=0).fit(x[:, None], draw(np.where(x < 0, 0.4, x / 50 - 3)))
    assert model.states_["x0"][-1] == "-999"
    scores = model.predict_proba([[-999], [0], [50], [99]])[:, 1]
    assert_allclose(scores, expit([0.4, -3, -2, -1.02]), atol=0.06)


def postcodes(n, n_levels):
    rng = np.random.default_rng(0)
    codes, z = rng.integers(n_levels, size=n), rng.normal(size=n)
    return pd.DataFrame({"area": [f"A{code}" for code in codes], "z": z}), codes, rng


@every_model
def test_many_levels_are_grouped_by_response(cls):
    X, codes, rng = postcodes(10_000, 200)
    log_odds = 1.2 * rng.normal(size=200)[codes] + 0.3 * X["z"].to_numpy() - 1
    model = cls(random_state=0)
    assert shortfall(model, X, log_odds) < 0.03
    assert len(model.states_["area"]) == 5
    assert shortfall(model.set_params(binning="equal"), X, log_odds) > 0.06


@every_model
def test_many_idle_levels_cost_nothing(cls):
    X = postcodes(6000, 1000)[0]
    model = cls(random_state=0)
    assert shortfall(model, X, X["z"].to_numpy() - 1) < 0.005
    assert model.feature_importances_[0] < 0.1


def test_levels_are_grouped_for_several_classes():
    X, codes, _ = postcodes(4000, 120)
    model = PolytreeClassifier().fit(X[:3000], codes[:3000] % 4)
    assert model.score(X[3000:], codes[3000:] % 4) > 0.97


def test_equal_binning_ignores_the_class():
    x = np.append(np.arange(1000.0), [np.nan] * 100)[:, None]
    model = PolytreeClassifier(binning="equal", n_bins=4).fit(x, ~(x[:, 0] < 950))
    assert model.states_["x0"] == ["0 to 249", "250 to 499", "500 to 749", "750 to 999"]
    with pytest.raises(ValueError, match="binning"):
        model.set_params(binning="quantile").fit(x, x[:, 0] < 950)


@pytest.mark.parametrize("node_weights", [True, False])
def test_importances_do_not_follow_the_direction_of_an_arc(node_weights):
    rng = np.random.default_rng(0)
    a = rng.random(4000) < 0.5
    X = pd.DataFrame({"a": a, "b": a ^ (rng.random(4000) < 0.1)})
    y = draw(1.5 * X["a"].to_numpy() + 0.5 * X["b"].to_numpy() - 1)
    one, other = (
        HEPClassifier(required_arcs=[arc], node_weights=node_weights, random_state=0).fit(X, y)
        for arc in (("a", "b"), ("b", "a"))
    )
    assert_allclose(one.feature_importances_, other.feature_importances_, atol=0.04)
    assert_allclose(one.feature_importances_, [0.75, 0.25], atol=0.1)


@cache
def everything():
    """A table with a curve, a code, telling gaps, groups and an interaction; and its blend."""
    X, codes, rng = postcodes(1500, 100)
    X["months"] = rng.choice([*range(40), -99, -99, np.nan, np.nan], 1500)
    y = draw(np.array(2 * X["z"] * (X["months"] > 20) + 2 * X["months"].isna() + codes % 2 - 1))
    return X, y, NetworkBlendClassifier(random_state=0).fit(X, y)


def test_whole_weights_equal_repeats_in_any_order():
    X, y, _ = everything()
    weights = np.arange(len(y)) % 3
    repeats = np.random.default_rng(0).permutation(np.arange(len(y)).repeat(weights))
    weighted = NetworkBlendClassifier(random_state=0).fit(X, y, weights)
    repeated = NetworkBlendClassifier(random_state=0).fit(X.iloc[repeats], y[repeats])
    assert_array_equal(weighted.predict_proba(X), repeated.predict_proba(X))


@pytest.mark.filterwarnings("error")
def test_the_names_of_states_stand_for_their_middles():
    X, _, model = everything()
    named, plain = (model.predict_proba(table)[:, 1] for table in (model.discretize(X), X))
    assert np.corrcoef(named, plain)[0, 1] > 0.9


def test_a_column_of_unused_categories_is_harmless():
    X, y, _ = everything()
    X = X.assign(area=pd.Categorical([None] * len(X), [f"k{i}" for i in range(100)]))
    for binning in ("response", "equal"):
        assert PolytreeClassifier(binning=binning).fit(X, y).feature_importances_[0] == 0


def test_a_saved_scorecard_gives_the_same_answers(tmp_path):
    X, _, model = everything()
    model.save(tmp_path / "model.json")
    loaded = NetworkBlendClassifier.load(tmp_path / "model.json")
    assert_array_equal(loaded.predict_contributions(X), model.predict_contributions(X))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("trees", "asked", 0, 0), 10**6),
        (("trees", "scores", 0), -1),
        (("trees", "questions", 0, "feature"), 3),
        (("trees", "values", 0), [1.0]),
        (("tables", 0, "slots", 0), [0]),
        (("curves", 0, "knots", 0), 1e9),
        (("curves", 0, "feature"), 0),
        (("columns", 0, "name"), "other"),
    ],
)
def test_a_damaged_scorecard_is_refused(tmp_path, path, value):
    file = tmp_path / "model.json"
    everything()[2].save(file)
    content = json.loads(file.read_text())
    part = content["scorecard"]
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    file.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="is damaged"):
        NetworkBlendClassifier.load(file)
