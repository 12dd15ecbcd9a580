import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.metrics import r2_score
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from edaopt.estimators import KrigingRegressor


@parametrize_with_checks([KrigingRegressor(), KrigingRegressor(trend="blind")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked():
    check_dataframe_column_names_consistency("KrigingRegressor", KrigingRegressor())


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = {
        "x": rng.random(60) * 50,
        "idle": rng.random(60),
        "kind": rng.choice(list("abc"), 60),
    }
    return columns, np.sin(columns["x"] / 10) + 2 * (columns["kind"] == "b")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_text_columns_are_labels(table, frame):
    model = KrigingRegressor().fit(frame(table[0]), table[1])
    new = frame({"x": [20.0] * 3, "idle": [0.5] * 3, "kind": ["a", "b", "unseen"]})
    mean, std = model.predict(new, return_std=True)
    np.testing.assert_allclose(mean[:2], np.sin(2) + np.array([0, 2]), atol=0.02)
    assert std[2] > 10 * std[0]
    assert model.length_scales_[1] > 5 * model.length_scales_[0] / 50


def test_noise_and_trend_terms_are_recovered():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (150, 4))
    y = 5 * X[:, 0] + 8 * X[:, 1] * X[:, 2] + rng.normal(0, 0.2, 150)
    model = KrigingRegressor(trend="blind").fit(X, y)
    assert model.noise_ == pytest.approx(0.2, rel=0.2)
    assert {(0,), (2, 1)} <= set(model.trend_terms_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "blnd"}, "Did you mean 'blind'"),
        ({"categorical_features": ["kinds"]}, "Did you mean 'kind'"),
        ({"categorical_features": [1]}, "Column 'kind' holds"),
    ],
)
def test_bad_options_are_named(table, options, message):
    with pytest.raises(ValueError, match=message):
        KrigingRegressor(**options).fit(pd.DataFrame(table[0]), table[1])


def test_too_many_rows_are_refused():
    with pytest.raises(ValueError, match="at most 5000 rows"):
        KrigingRegressor().fit(np.zeros((5001, 1)), np.zeros(5001))


def test_a_spreadsheet_is_read_like_the_clean_table():
    rng = np.random.default_rng(0)
    heat, share = rng.choice([150, 180, 210], 24), rng.integers(5, 40, 24)
    clean = pd.DataFrame({"heat": heat, "sugar": share, "pan": ["tin", "clay"] * 12})
    y = (heat / 30 + share / 10 + (clean["pan"] == "tin") + rng.normal(0, 0.1, 24)).round(2)
    typed = pd.DataFrame({"heat": [f"{h} °C" for h in heat], "sugar": [f"{s} %" for s in share]})
    typed["pan"] = ["TIN ", *clean["pan"][1:]]
    with pytest.warns(UserWarning, match="TIN"):
        model = KrigingRegressor().fit(typed, [f"{v:.2f} kg".replace(".", ",") for v in y])
    expected = KrigingRegressor().fit(clean, y).predict(clean)
    np.testing.assert_allclose(model.predict(typed), expected)
    np.testing.assert_allclose(model.predict(clean), expected)


def test_dates_are_numbers_blanks_are_labels_and_identifiers_are_ignored():
    days, pans = np.arange(30) * 7 % 30, np.array(["tin", None, "clay"] * 10)
    X = pd.DataFrame({"run": [f"R{i}" for i in range(30)], "pan": pans})
    X["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    with pytest.warns(UserWarning, match="'run' differs in nearly every row"):
        model = KrigingRegressor().fit(X, days / 10 + 5 * pd.isna(pans))
    new = pd.DataFrame({"run": "new", "pan": ["", "tin"], "day": "2024-01-11"})
    np.testing.assert_allclose(model.predict(new), [6, 1], atol=0.01)
    assert model.length_scales_[0] == np.inf


def test_digits_as_text_are_numbers_unless_declared():
    X, y = pd.DataFrame({"oven": ["1", "2", "4"] * 4}), [1, 2, 4] * 4
    with pytest.warns(UserWarning, match="'oven' is read as numbers"):
        assert 2.5 < KrigingRegressor().fit(X, y).predict(pd.DataFrame({"oven": ["3"]})) < 3.5
    with pytest.warns(UserWarning, match="not seen"):
        model = KrigingRegressor().fit(X.astype("category"), y)
        assert model.predict(pd.DataFrame({"oven": ["3"]})) == pytest.approx(np.mean(y))


def test_cv_score_is_near_that_of_refitting_without_each_run():
    rng = np.random.default_rng(0)
    X = rng.random((14, 2))
    y = np.sin(4 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.1, 14)
    expected = r2_score(y, cross_val_predict(KrigingRegressor(), X, y, cv=LeaveOneOut()))
    model = KrigingRegressor().fit(X, y)
    assert model.cv_score_ == pytest.approx(expected, abs=0.1)
    noise = rng.normal(size=14)
    once = model.fit(X, noise).cv_score_
    assert once < 0.5 < expected
    assert model.fit(np.tile(X, (2, 1)), np.tile(noise, 2)).cv_score_ == pytest.approx(once)
