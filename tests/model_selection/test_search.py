"""EDASearchCV takes the place of RandomizedSearchCV."""

import pickle

import joblib
import numpy as np
import optuna
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from optuna.distributions import CategoricalDistribution, FloatDistribution
from scipy import stats
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import make_classification
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

import edaopt
from edaopt.model_selection import EDASearchCV
from edaopt.model_selection._space import SearchSpace

X, y = make_classification(150, 6, flip_y=0.1, random_state=0)
SVM = {"C": stats.loguniform(0.01, 100), "gamma": stats.loguniform(1e-4, 10)}
TREE = DecisionTreeClassifier(random_state=0)


def search(estimator=None, space=SVM, **options):
    estimator = SVC() if estimator is None else estimator
    return EDASearchCV(estimator, space, **{"n_iter": 10, "random_state": 0} | options)


def assert_same_scores(ours, **params):
    """Every fold that was run has the score that scikit-learn's own search gives it."""
    grid = [{name: [value] for name, value in p.items()} for p in ours.cv_results_["params"]]
    shared = {k: getattr(ours, k) for k in ("scoring", "cv", "refit", "return_train_score")}
    theirs = GridSearchCV(ours.estimator, grid, **shared).fit(X, y, **params).cv_results_
    assert ours.cv_results_.keys() == theirs.keys()
    for key in (key for key in theirs if "test_" in key or "train_" in key):
        run = ~np.isnan(ours.cv_results_[key])
        if not key.startswith("rank"):
            assert run.any()
            assert_allclose(ours.cv_results_[key][run], theirs[key][run], atol=1e-12)


@parametrize_with_checks(
    [
        search(LogisticRegression(), {"C": [0.1, 1.0]}, cv=2, error_score="raise"),
        search(Ridge(), {"alpha": [0.1, 1.0]}, cv=2, error_score="raise"),
    ],
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_results_are_scikit_learns_and_only_a_whole_setting_is_best():
    fitted = search(n_iter=25, return_train_score=True).fit(X, y)
    assert_same_scores(fitted)
    results = pd.DataFrame(fitted.cv_results_)
    folds = results.filter(regex=r"split\d_test")
    assert len(results) == len(fitted.study_.trials) == 25
    assert folds.notna().sum().sum() < 0.6 * folds.size
    assert folds.loc[fitted.best_index_].notna().all()
    assert (
        fitted.best_score_
        == results.mean_test_score.max()
        == pytest.approx(fitted.study_.best_value)
    )
    assert results.rank_test_score[fitted.best_index_] == 1
    assert fitted.score(X, y) == SVC(**fitted.best_params_).fit(X, y).score(X, y)


@pytest.mark.parametrize("routed", [False, True])
def test_groups_and_weights_go_where_scikit_learn_sends_them(routed):
    params = {"groups": np.arange(150) // 5, "sample_weight": 1.0 + np.arange(150) % 3}
    with sklearn.config_context(enable_metadata_routing=routed):
        estimator, scorer = SVC(), make_scorer(accuracy_score)
        if routed:
            estimator.set_fit_request(sample_weight=True)
            scorer.set_score_request(sample_weight=True)
        assert_same_scores(
            search(estimator, cv=GroupKFold(3), scoring=scorer).fit(X, y, **params), **params
        )


def test_several_metrics_and_the_forms_of_refit():
    metrics = ["accuracy", "roc_auc"]
    named = search(scoring=metrics, refit="roc_auc").fit(X, y)
    assert_same_scores(named)
    assert named.best_score_ == pytest.approx(named.study_.best_value)
    worst = search(scoring=metrics, refit=lambda r: r["mean_test_accuracy"].argmin()).fit(X, y)
    assert worst.best_index_ == np.nanargmin(worst.cv_results_["mean_test_accuracy"])
    assert not hasattr(search(scoring=metrics, refit=False).fit(X, y), "best_params_")
    with pytest.raises(ValueError, match="refit must name one of"):
        search(scoring=metrics).fit(X, y)


@pytest.mark.parametrize("n_jobs", [None, 3])
def test_branches_of_any_objects_are_covered_once(n_jobs):
    pipeline = Pipeline([("scale", "passthrough"), ("model", SVC())])
    space = [
        {
            "model": [SVC()],
            "model__C": np.logspace(-1, 1, 3),
            "scale": [StandardScaler(), MinMaxScaler(), "passthrough"],
        },
        {
            "model": [TREE],
            "model__max_features": [1, 1.0, None],
            "model__class_weight": [None, {0: 2}],
        },
        {"model": [LogisticRegression()], "model__C": [0.1, 5]},
    ]
    with joblib.parallel_config("threading"):
        fitted = search(pipeline, space, n_iter=50, n_jobs=n_jobs, cv=3).fit(X, y)
    tried = fitted.cv_results_["params"]
    assert len({*map(repr, tried)}) == len(tried) == 9 + 6 + 2
    assert repr(tried[0]) == "{'model': SVC(), 'model__C': 1.0, 'scale': 'passthrough'}"
    assert_same_scores(fitted)


class Draws:
    def rvs(self, random_state):
        return random_state.randint(3, 7)


@pytest.mark.parametrize(
    ("spec", "low", "high", "log"),
    [
        (stats.uniform(2, 3), 2, 5, False),
        (stats.loguniform(1e-3, 10), 1e-3, 10, True),
        (stats.randint(1, 9), 1, 8, False),
        (stats.expon(scale=100), 0.10005, 690.78, True),
        (edaopt.Integer(2, 64, log=True), 2, 64, True),
        (FloatDistribution(0, 1), 0, 1, False),
        (range(10, 50, 10), 10, 40, False),
    ],
)
def test_a_distribution_stands_for_its_range(spec, low, high, log):
    asked = SearchSpace({"x": spec}, np.random.default_rng(0)).branches["0"]["x"].distribution
    assert (asked.low, asked.high, asked.log) == (
        pytest.approx(low, 1e-3),
        pytest.approx(high, 1e-3),
        log,
    )


@pytest.mark.parametrize(
    "spec",
    [Draws(), edaopt.Ordinal([3, 4, 5, 6]), CategoricalDistribution([3, 4, 5, 6]), {3, 4, 5, 6}],
)
def test_other_ways_to_list_values(spec):
    assert sorted(search(TREE, {"max_depth": spec}).fit(X, y).cv_results_["param_max_depth"]) == [
        3,
        4,
        5,
        6,
    ]


def test_a_list_of_numbers_is_searched_in_order():
    def closeness(model, X, y):
        return -abs(np.log10(model.alpha) - 1.3)

    fitted = search(Ridge(), {"alpha": np.logspace(-5, 5, 201)}, scoring=closeness, n_iter=20).fit(
        X, y
    )
    assert fitted.best_score_ > -1e-9


def test_each_fit_starts_afresh_and_copies_agree():
    fitted = search().fit(X, y)
    for twin in (clone(fitted).fit(X, y), pickle.loads(pickle.dumps(fitted))):
        assert twin.cv_results_["params"] == fitted.cv_results_["params"]
        assert (twin.predict(X) == fitted.predict(X)).all()
    assert b"edaopt.model_selection._" not in pickle.dumps(fitted)
    assert fitted.fit(X, np.random.default_rng(0).permutation(y)).best_score_ < 0.68
    assert cross_val_score(search(n_iter=6, cv=2), X, y, cv=2).min() > 0.6


def test_no_target_and_a_precomputed_kernel():
    assert search(KMeans(n_init=1), {"n_clusters": [1, 2, 6]}).fit(X).best_params_ == {
        "n_clusters": 6
    }
    assert search(SVC(kernel="precomputed"), {"C": [0.1, 1]}).fit(X @ X.T, y).best_score_ > 0.7


@pytest.mark.parametrize("kind", ["ours", "random", "study"])
def test_earlier_results_are_tried_first_even_in_a_clone(kind):
    earlier = (
        RandomizedSearchCV(SVC(), SVM, random_state=0) if kind == "random" else search()
    ).fit(X, y)
    again = clone(search(n_iter=2, earlier=[earlier.study_ if kind == "study" else earlier])).fit(
        X, y
    )
    assert again.best_score_ >= earlier.best_score_


def test_a_failing_setting_does_not_end_the_search():
    space = {"max_depth": [-1, 2, 3]}
    with pytest.warns(FitFailedWarning, match="1 of the 3 settings"):
        fitted = search(TREE, space, error_score=2.0).fit(X, y)
    assert fitted.best_params_["max_depth"] > 0
    with pytest.raises(ValueError, match="max_depth"):
        search(TREE, space, error_score="raise").fit(X, y)
    with pytest.raises(ValueError, match=r"(?s)All the 2 settings failed.*max_depth"):
        search(TREE, {"max_depth": [-1, -2]}).fit(X, y)


def test_a_timeout_and_an_interrupt_keep_what_was_finished(capsys):
    assert len(search(timeout=0, verbose=1).fit(X, y).cv_results_["params"]) == 1
    assert "1/10" in capsys.readouterr().err
    calls = iter(range(12))

    def impatient(model, X, y):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return model.score(X, y)

    with pytest.warns(UserWarning, match="interrupted"):
        fitted = search(scoring=impatient, n_iter=40).fit(X, y)
    assert len(fitted.predict(X)) == len(X)
    assert not fitted.study_.get_trials(states=[optuna.trial.TrialState.RUNNING])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"C": 1.0}}, r"'C'.*\[1.0\]"),
        ({"space": {"C": []}}, "'C'.*empty"),
        ({"space": {"C": stats.gamma}}, "'C'.*parameters"),
        ({"space": {"gama": [1, 2]}}, "gama"),
        ({"space": [1, 2]}, "param_distributions"),
        ({"n_iter": 0}, "n_iter"),
        ({"timeout": "1h"}, "timeout"),
        ({"earlier": [SVC()]}, "earlier"),
        ({"scoring": "acuracy"}, "scoring"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        search(**options).fit(X, y)
