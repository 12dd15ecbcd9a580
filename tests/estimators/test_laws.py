"""The laws of the classifiers, each on tables that a seed generates."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.special import expit
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GroupKFold, cross_validate

from edaopt.estimators import HEPClassifier, NetworkBlendClassifier, PolytreeClassifier

CLASSIFIERS = [NetworkBlendClassifier, HEPClassifier, PolytreeClassifier]
KINDS = ["common", "rare", "dead segment", "sure segment", "separating"]
WEIGHTS = ["none", "undersampled", "balanced", "survey", "copies"]
ignores_leaks = pytest.mark.filterwarnings("ignore:.*all but gives")


def table(kind, seed, n):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abcd"))
    X["plan"], X["segment"] = rng.choice(list("xyz"), n), rng.random(n) < 0.2
    odds = X.a + 0.5 * X.b * (X.plan == "x") - {"common": 0.5, "rare": 4.5}.get(kind, 2.5)
    y = rng.random(n) < expit(odds)
    y = {"dead segment": y & X.segment, "sure segment": y | X.segment}.get(kind, y).to_numpy()
    if kind == "separating":
        X["spend"] = (y * rng.lognormal(3, 1, n)).round(2)
    return X, y


def weighted(weights, X, y, seed):
    """The rows to fit and their weights."""
    rng, rows, w = np.random.default_rng(seed), np.arange(len(y)), np.ones(len(y))
    by_class = 1 / np.bincount(y) if weights == "balanced" else np.ones(2)
    if weights == "undersampled":
        rows, w = np.flatnonzero(y | (rng.random(len(y)) < 0.25)), np.where(y, 1, 4)
    w = rng.integers(500, 3000, len(y)) if weights == "survey" else w * by_class[y * 1]
    rows = rows[:3000].repeat(3) if weights == "copies" else rows
    return X.iloc[rows], y[rows], w[rows]


@ignores_leaks
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_score_is_the_weighted_response_rate(kind, weights):
    seed = KINDS.index(kind) + 5 * WEIGHTS.index(weights)
    X, y, w = weighted(weights, *table(kind, seed, 8000), seed)
    model, rate = CLASSIFIERS[seed % 3](random_state=0).fit(X, y, w), np.average(y, weights=w)
    assert np.average(model.predict_proba(X)[:, 1], weights=w) == pytest.approx(rate, rel=0.03)
    X_new, y_new = table(kind, 99, 40_000)
    # New customers, in the same mix of classes.
    w_new = np.where(y_new, rate / y_new.mean(), (1 - rate) / (1 - y_new.mean()))
    scores = model.predict_proba(X_new)[:, 1]
    assert np.average(scores, weights=w_new) == pytest.approx(rate, rel=0.08)
    assert kind != "separating" or np.median(scores[y_new]) > 0.9


@pytest.mark.parametrize("make", CLASSIFIERS)
@pytest.mark.parametrize("weights", ["balanced", "survey", "copies"])
def test_no_weighting_makes_the_model_surer_of_noise(make, weights):
    (X, y), (X_new, y_new) = table("rare", 1, 3000), table("rare", 2, 20_000)

    def auc(*data):
        return roc_auc_score(y_new, make(random_state=0).fit(*data).predict_proba(X_new)[:, 1])

    assert auc(*weighted(weights, X, y, 0)) > auc(X, y) - 0.02


@pytest.mark.parametrize("make", CLASSIFIERS)
def test_a_table_of_counts_is_real_evidence(make):
    X = pd.DataFrame({"plan": list("aabb"), "region": list("nsns")}).loc[[0, 1, 2, 3] * 2]
    model = make().fit(X, [1] * 4 + [0] * 4, [1000, 1000, 1300, 1300, 9000, 9000, 8700, 8700])
    assert model.predict_proba(X[:4])[:, 1] == pytest.approx([0.1, 0.1, 0.13, 0.13], abs=0.005)


def monthly(seed, n, months):
    X, y = table("common", seed, n)
    X = X.loc[X.index.repeat(months)]
    X["spend"] = np.random.default_rng(seed).lognormal(size=len(X))
    return X, y.repeat(months)


@pytest.mark.parametrize("make", CLASSIFIERS)
def test_with_groups_ten_rows_a_customer_are_as_good_as_one(make):
    (X, y), new = monthly(0, 600, 10), monthly(1, 5000, 1)

    def loss(model):
        return log_loss(new[1], model.predict_proba(new[0]))

    grouped = make(random_state=0).fit(X, y, groups=X.index)
    assert loss(grouped) < 1.03 * loss(make(random_state=0).fit(X[::10], y[::10]))
    with pytest.warns(UserWarning, match="groups="):
        make(random_state=0).fit(X, y)


@pytest.mark.filterwarnings("error::UserWarning")
def test_groups_are_routed_and_checked():
    X, y = monthly(0, 200, 5)
    with sklearn.config_context(enable_metadata_routing=True):
        model = PolytreeClassifier().set_fit_request(groups=True)
        found = cross_validate(model, X, y, cv=GroupKFold(2), params={"groups": X.index})
    assert found["test_score"].min() > 0.55
    with pytest.raises(ValueError, match="groups has shape"):
        PolytreeClassifier().fit(X, y, groups=[1, 2])


@pytest.mark.parametrize("make", CLASSIFIERS)
@pytest.mark.parametrize("seed", range(2))
def test_a_direction_holds_for_every_customer_and_costs_little_if_it_is_true(make, seed):
    def customers(seed, n):
        X, y = table("common", seed, n)
        grades = pd.cut(X.d, [-9, -1, 0, 1, 9], labels=["low", "fair", "good", "top"])
        X = X.assign(
            c=X.c.round().astype(int), d=grades, a=X.a.mask(X.c > 1.5), b=X.b.mask(X.c < -1.3, 999)
        )
        return X, y

    (X, y), (X_new, y_new) = customers(seed, 4000), customers(9, 8000)
    directions = {"a": 1, "b": -1, "c": 1, "d": -1, "segment": 1}
    model = make(monotonic_cst=directions, random_state=0).fit(X, y)
    numbers = [-1e9, *np.linspace(-4, 4, 17), 999, 1e9]
    sweeps = {"d": X.d.cat.categories, "segment": [False, True]}
    for name, direction in directions.items():
        rows = pd.concat([X_new[:100].assign(**{name: v}) for v in sweeps.get(name, numbers)])
        scores = model.predict_proba(rows)[:, 1].reshape(-1, 100)
        assert (direction * np.diff(scores, axis=0) >= -1e-12).all()
    free, true = (
        make(monotonic_cst=c, random_state=0).fit(X, y) for c in (None, [1, 0, 0, 0, 0, 0])
    )
    aucs = [roc_auc_score(y_new, m.predict_proba(X_new)[:, 1]) for m in (free, true)]
    assert aucs[1] > aucs[0] - 0.005


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"monotonic_cst": {"plan": 1}}, "'plan', whose labels have no order"),
        ({"monotonic_cst": {"e": 1}}, "'e', which is not a column"),
        ({"monotonic_cst": {"a": 2}}, "1, -1 or 0"),
        ({"monotonic_cst": [1]}, "each of the 6 columns"),
        ({"monotonic_cst": {"a": 1}, "node_weights": False}, "node_weights"),
        ({"monotonic_cst": {"a": 1}, "required_arcs": [("a", "b")]}, "required_arcs"),
    ],
)
def test_a_direction_that_cannot_hold_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        HEPClassifier(**options).fit(*table("common", 0, 200))


@pytest.mark.parametrize("leak", [lambda y, a: y, lambda y, a: a.where(y), lambda y, a: y * 9 + a])
def test_a_column_that_gives_the_answer_away_is_named(leak):
    X, y = table("common", 0, 500)
    with pytest.warns(UserWarning, match="'later' alone all but gives"):
        PolytreeClassifier().fit(X.assign(later=leak(y, X.c)), y)


def test_a_target_that_is_an_amount_is_named():
    X, y = table("common", 0, 300)
    with pytest.warns(UserWarning, match="looks like an amount"):
        PolytreeClassifier().fit(X, y * np.random.default_rng(0).integers(5, 60, 300))


@pytest.mark.parametrize("seed", range(8))
def test_useless_columns_do_not_hide_a_strong_one_among_few_responders(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 6))
    y = pd.Series(3 * X[:, 0] + rng.logistic(size=300)).rank() > 292
    model = NetworkBlendClassifier(random_state=0).fit(X, y)
    assert model.feature_importances_[0] > 0.5
