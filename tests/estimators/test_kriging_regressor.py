import numpy as np
import pandas as pd
import polars as pl
import pytest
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
