import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from edaopt import inspection
from edaopt.estimators import KrigingRegressor, PolytreeClassifier
from edaopt.inspection import effects, reasons, stability
from tests.estimators.customers import customers
from tests.stored import cases


@pytest.fixture(scope="module")
def fitted():
    X, y = customers(600)
    X.loc[::7, "spend"], X.loc[::9, "region"] = np.nan, None
    return PolytreeClassifier(random_state=0).fit(X, y), X


def test_a_response_is_the_mean_prediction_with_every_row_at_that_level(fitted):
    model, X = fitted
    table = effects(model, X)
    for row in table.itertuples():
        cell = row.level if pd.isna(row.value) else row.value
        moved = X.assign(**{row.feature: None if row.level == "(missing)" else cell})
        assert row.response == pytest.approx(model.predict_proba(moved)[:, 1].mean())
    assert_allclose(table["response"] - table["effect"], model.predict_proba(X)[:, 1].mean())
    assert set(table["outcome"]) == {"yes"}
    assert table["feature"][0] in ("member", "spend", "region")


def test_levels_count_every_row_once_in_the_columns_units(fitted):
    model, X = fitted
    X = X.assign(region=X["region"].where(X.index > 4, "moon"))
    table = effects(model, X).set_index(["feature", "level"])
    assert table.groupby("feature")["rows"].sum().to_dict() == dict.fromkeys(X.columns[1:], 600)
    regions = X["region"].replace("moon", "(unseen)").fillna("(missing)").value_counts()
    assert table["rows"]["region"].to_dict() == regions.to_dict()
    for name in ("spend", "joined"):
        for level, cells in X[name].dropna().groupby(model.discretize(X)[name], observed=True):
            assert table["rows"][name][level] == len(cells)
            assert table["value"][name][level] == cells.quantile(0.5, interpolation="higher")


def test_a_sample_of_rows_in_batches_comes_close(fitted, monkeypatch):
    exact = effects(*fitted).set_index(["feature", "level"])["response"]
    monkeypatch.setattr(inspection, "_TOTAL_CELLS", 1)
    monkeypatch.setattr(inspection, "_CELLS_AT_ONCE", 1000)
    rough = effects(*fitted).set_index(["feature", "level"])["response"]
    assert_allclose(rough.reindex(exact.index), exact, atol=0.02)


def test_pipelines_and_other_frames_give_the_same_table(fitted):
    model, X = fitted
    trim = FunctionTransformer(lambda table: table.drop(columns="extra")).fit(X.assign(extra=1))
    expected = effects(model, X)
    pd.testing.assert_frame_equal(effects(make_pipeline(trim, model), X.assign(extra=1)), expected)
    cells = X.astype(object).where(X.notna(), None).to_dict("list")
    assert_allclose(effects(model, pl.DataFrame(cells))["response"], expected["response"])


@pytest.mark.filterwarnings("error")
def test_the_class_is_chosen_or_each_is_shown():
    X = np.random.default_rng(0).random((300, 2))
    with pytest.warns(UserWarning, match="all but gives"):
        three = PolytreeClassifier().fit(X, (3 * X[:, 0]).astype(int))
        two = PolytreeClassifier().fit(X, np.where(X[:, 0] > 0.5, "Churned", "Stayed"))
    assert_allclose(effects(three, X).groupby(["feature", "level"])["response"].sum(), 1)
    with pytest.warns(UserWarning, match="'Stayed' is taken"):
        stayed = effects(two, X)
    assert_allclose(effects(two, X, pos_label="Churned")["response"], 1 - stayed["response"])
    with pytest.raises(ValueError, match="Did you mean 'Churned'"):
        effects(two, X, pos_label="Churn")


def test_kriging_recovers_known_effects_from_a_sheet_with_totals():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"idle": rng.random(36), "pan": ["tin", "clay"] * 18, "heat": rng.random(36)})
    y = 10 * X["heat"] ** 2 + 2 * (X["pan"] == "tin")
    X.loc[36], y.loc[36] = [X["idle"].sum(), "Total", X["heat"].sum()], y.sum()
    with pytest.warns(UserWarning, match="(?i)total"):
        table = effects(KrigingRegressor().fit(X, y.rename("waste")), X)
    assert table["feature"].unique().tolist() == ["heat", "pan", "idle"]
    heat = table[table["feature"] == "heat"]
    assert_allclose(heat["response"], 10 * heat["value"] ** 2 + 1, atol=0.02)
    assert_allclose(table[table["feature"] == "pan"]["effect"], [-1, 1], atol=0.02)
    assert (set(heat["rows"]), set(heat["outcome"])) == ({3}, {"waste"})


def test_kriging_leaves_out_a_column_that_applies_to_none_of_the_rows():
    heat, baked = np.linspace(0, 1, 30), np.arange(30) % 2 == 0
    X = pd.DataFrame({"baked": baked, "heat": np.where(baked, heat, np.nan), "salt": heat % 0.3})
    model = KrigingRegressor().fit(X, heat * baked + X["salt"])
    assert set(effects(model, X[~baked])["feature"]) == {"baked", "salt"}


def test_other_and_unfitted_models_are_refused():
    with pytest.raises(TypeError, match="got a LinearRegression"):
        effects(LinearRegression(), [[0]])
    for model in (PolytreeClassifier(), KrigingRegressor()):
        with pytest.raises(NotFittedError):
            effects(model, [[0]])


def test_models_of_the_first_release_have_effects_too():
    folder = Path(__file__).parent / "stored" / "0.1.0"
    kriging = pickle.loads((folder / "KrigingRegressor.pickle").read_bytes())
    pans = effects(kriging, cases.runs()[0]).set_index("level")["response"]
    assert pans["tin"] - pans["clay"] == pytest.approx(1, abs=0.1)
    blend = pickle.loads((folder / "NetworkBlendClassifier.pickle").read_bytes())
    members = effects(blend, cases.customers()[0]).query("feature == 'member'")
    assert members["response"].is_monotonic_increasing


def shoppers(seed, n=1500):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {"age": rng.normal(size=n), "spend": rng.exponential(size=n) * (rng.random(n) < 0.3)}
    )
    X["month"], X["band"] = (
        rng.choice(["Jan", "Feb", "Oct", "Dec"], n),
        rng.choice(["5-9", "10-19", "<5", "100+"], n),
    )
    return X.set_axis(X.index + 100), 2 * X.age + (X.month == "Dec") + rng.logistic(size=n) > 1


def test_effects_give_the_score_of_each_levels_own_rows_in_natural_order():
    X, y = shoppers(0)
    model = PolytreeClassifier().fit(X, y)
    table = effects(model, X).set_index("feature")
    assert table.loc["band", "level"].tolist() == ["<5", "5-9", "10-19", "100+"]
    own = pd.Series(model.predict_proba(X)[:, 1]).groupby(X.month.to_numpy()).mean()
    np.testing.assert_allclose(table.loc["month", "mean_score"], own[["Jan", "Feb", "Oct", "Dec"]])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_reasons_are_the_largest_contributions_with_their_values(n_classes):
    X, y = shoppers(0)
    model = PolytreeClassifier().fit(
        X, y.to_numpy() * 1 + (n_classes > 2) * (X.spend > 1).to_numpy()
    )
    found, parts = reasons(model, X[:20], n=2), model.predict_contributions(X[:20])
    assert found.index.tolist() == X.index[:20].repeat(2).tolist()
    for k, (row, reason) in enumerate(found[found["rank"] == 1].iterrows()):
        own = (parts[k] if n_classes == 2 else parts[k, reason.outcome])[:-1]
        assert (reason.feature, reason.contribution) == (
            X.columns[abs(own).argmax()],
            own[abs(own).argmax()],
        )
        assert reason.value == X.loc[row, reason.feature]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("age", lambda x: x + 1),
        ("age", lambda x: x.mask(x > 0.5)),
        ("spend", lambda x: x + 0.001),
        ("month", lambda x: x.replace("Dec", "May")),
    ],
)
def test_stability_finds_the_column_that_has_shifted(name, change):
    (then, y), now = shoppers(0), shoppers(1)[0]
    model = PolytreeClassifier().fit(then, y)
    assert set(stability(model, then, now)["shift"]) == {"stable"}
    found = stability(model, then, now.assign(**{name: change(now[name])}))
    assert found.index[:2].tolist() == ["(score)", name]
    assert found["shift"].tolist()[1:] == ["large", "stable", "stable", "stable"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("n_labels", "n_now"), [(40, 500), (1000, 500), (3000, 6000)])
def test_stability_is_not_misled_by_many_labels(n_labels, n_now):
    rng = np.random.default_rng(n_labels)
    shares = 1 / np.arange(1, n_labels + 1)
    X = pd.DataFrame({"job": rng.choice(n_labels, 2000 + n_now, p=shares / shares.sum())})
    X = X.assign(job=X.job.map("job {}".format), age=rng.normal(size=len(X)))
    then, now = X[:2000], X[2000:]
    model = PolytreeClassifier().fit(then, then.age + rng.logistic(size=2000) > 0)
    assert stability(model, then, now).psi["job"] < 0.15
    assert stability(model, then, now.assign(job="new " + now.job))["shift"]["job"] == "large"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "ordered",
    [["Nov-2017", "Jan-2018", "Feb-2018"], ["12/2017", "01/2018"], ["1-5", "6-9", "10-12"]],
)
def test_effects_put_dates_among_labels_in_order(ordered):
    X, y = shoppers(0)
    X["period"] = np.random.default_rng(0).choice(ordered, len(X))
    table = effects(PolytreeClassifier().fit(X, y), X)
    assert table.level[table.feature == "period"].tolist() == ordered
