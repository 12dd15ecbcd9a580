"""Tables as they come."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from edaopt.estimators import HEPNetwork, PolytreeClassifier, PolytreeNetwork
from tests.estimators.customers import blank, customers

COUNT = np.arange(60)
DAYS = pd.date_range("2021-01-01", periods=60)


def fit_column(values, name="a", **options):
    return PolytreeNetwork(**options).fit(pd.DataFrame({name: values}))


@pytest.mark.parametrize(
    ("values", "kind", "n_states"),
    [
        (COUNT / 7, "numeric", 5),
        (COUNT, "numeric", 5),
        (COUNT % 8, "categorical", 8),
        ([True, False], "categorical", 2),
        (pd.array([*COUNT, None], dtype="Int64"), "numeric", 5),
        (pd.array([True, False, None] * 9, dtype="boolean"), "categorical", 2),
        (pd.array(["a", "b", None] * 9, dtype="string"), "categorical", 2),
        ([*map(str, COUNT / 7), " ", "", "N/A"], "numeric", 5),
        (["1", "2", "none"] * 9, "categorical", 3),
        (["yes", "no", "none"] * 9, "categorical", 3),
        (["0.5", "1.5"] * 20 + ["3+"], "categorical", 3),
        ([f"0{8000 + i % 15}" for i in COUNT], "categorical", 15),
        ([Decimal(int(i)) / 8 for i in COUNT], "numeric", 5),
        (DAYS, "datetime", 5),
        (DAYS.tz_localize("Europe/Zurich"), "datetime", 5),
        (DAYS.to_period(), "datetime", 5),
        (DAYS.date, "datetime", 5),
        ([*DAYS.strftime("%Y-%m-%d"), ""], "datetime", 5),
        (DAYS - DAYS[0], "numeric", 5),
        ([f"user{i}" for i in COUNT], "ignored", 1),
        ([np.nan] * 60, "ignored", 1),
        ([None] * 60, "ignored", 1),
        (["same"] * 60, "categorical", 1),
        ([0] * 90 + [*range(1, 11)], "categorical", 11),
        ([0.0] * 90 + [i + 0.5 for i in range(10)], "numeric", 5),
        ([999.5] * 190 + [*range(10)], "numeric", 5),
        ([0.5] * 70 + [1.5] * 30, "numeric", 2),
        ([1.5, np.nextafter(1.5, 2), -1e308, 1e308] * 5, "numeric", 4),
        ([[1], [2], {"a": 1}] * 5, "categorical", 3),
    ],
)
def test_kinds_and_states(values, kind, n_states):
    model = fit_column(values)
    assert model.column_kinds_ == {"a": kind}
    assert len(set(model.states_["a"])) == n_states
    assert model.discretize(pd.DataFrame({"a": values}))["a"].nunique() == n_states
    drawn = model.sample(50, random_state=0)
    assert model.discretize(drawn)["a"].notna().all()


def test_whole_numbers_are_identifiers_only_by_name():
    assert fit_column(COUNT, "CustomerID").column_kinds_ == {"CustomerID": "ignored"}
    assert fit_column(COUNT, "paid").column_kinds_ == {"paid": "numeric"}


def test_kinds_can_be_overridden():
    assert len(fit_column(COUNT, column_kinds="categorical").states_["a"]) == 60
    model = fit_column(COUNT % 6, column_kinds={"a": "numeric"}, n_bins=2)
    assert model.states_["a"] == ["0 to 2", "3 to 5"]
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        fit_column(COUNT, "age", column_kinds={"agee": "numeric"})
    with pytest.raises(ValueError, match=r"'a' cannot be numeric.*'x'"):
        fit_column(["x", "y"], column_kinds="numeric")


def test_rare_levels_share_a_state_and_come_back_in_samples():
    model = fit_column([*"aaaabbbcd"] * 5, max_categories=3)
    assert model.states_["a"] == ["a", "b", "(other)"]
    assert set(model.sample(300, random_state=0)["a"]) == set("abcd")


def test_an_unused_category_has_some_probability():
    model = fit_column(pd.Categorical(["a", "b"] * 20, categories=["b", "c", "a"]))
    assert model.states_["a"] == ["b", "c", "a"]
    assert 0 < np.exp(model.score_samples(pd.DataFrame({"a": ["c"]}))[0]) < 0.02


def test_stray_words_are_reported():
    with pytest.warns(UserWarning, match="'a' is numeric, but holds 'twelve'"):
        fit_column([*COUNT, "twelve"])


def test_a_value_read_as_another_type_keeps_its_level():
    codes, flags = fit_column(COUNT % 3 + (COUNT == 0)), fit_column(COUNT % 3 == 0)
    assert len(set(codes.score_samples(pd.DataFrame({"a": [1, 1.0, "1", " 1.0"]})))) == 1
    assert len(set(flags.score_samples(pd.DataFrame({"a": [True, 1, "TRUE"]})))) == 1


def test_codes_strings_and_intervals_give_one_graph():
    rng = np.random.default_rng(0)
    codes = pd.DataFrame((rng.random((1500, 5)) < 0.3).cumsum(axis=1), columns=list("abcde"))
    spellings = [codes, codes.map("uzyxwv".__getitem__), codes.apply(pd.cut, bins=range(-1, 6))]
    spellings[2] = spellings[2].apply(lambda column: column.cat.remove_unused_categories())
    graphs = [HEPNetwork(random_state=0).fit(table).edges_ for table in spellings]
    assert graphs[0] == graphs[1] == graphs[2]
    assert len(graphs[0]) == 4


def test_containers_and_spellings_of_a_gap_agree():
    X, y = customers(600)

    def probabilities(table):
        return PolytreeClassifier(random_state=0).fit(table, y).predict_proba(table)

    holed = blank(X, 0.1)
    expected = probabilities(holed)
    others = [blank(X, 0.1, gap=gap) for gap in (np.nan, pd.NA, "")]
    others += [holed.convert_dtypes(), holed.to_numpy(), holed.to_numpy().tolist()]
    others.append(holed.set_axis([5] * 600))
    for table in others:
        assert_array_equal(probabilities(table), expected)
    polars = pytest.importorskip("polars")
    holed["joined"] = [day and day.date() for day in holed["joined"]]
    frame = polars.DataFrame(holed.to_dict("list"))
    assert_array_equal(probabilities(frame), expected)
    levels = polars.Enum(["Zürich", "north", "south"])
    assert_allclose(probabilities(frame.cast({"region": levels})), expected)


def test_samples_have_the_columns_types_and_ranges():
    X = customers()[0]
    drawn = HEPNetwork(random_state=0).fit(X).sample(3000)
    assert list(drawn) == list(X)
    assert [d.kind for d in drawn.dtypes[1:]] == [d.kind for d in X.dtypes[1:]]
    assert drawn["spend"].between(X["spend"].min(), X["spend"].max()).all()
    assert (drawn["joined"].dt.time == datetime.time()).all()
    by_region = [table.groupby("region")["member"].mean() for table in (drawn, X)]
    assert_allclose(*by_region, atol=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X[:0], y[:0]), "0 sample"),
        (lambda X, y: (X, y.str[:0] + "no"), "only one class, 'no'"),
        (lambda X, y: (X, y.where(y.index > 1)), "gaps in 2 rows"),
        (lambda X, y: (X, [1, "a"] * 50), "mixes types"),
        (lambda X, y: (X, X["spend"]), "continuous"),
        (lambda X, y: (X, y[1:]), "100 and 99"),
        (lambda X, y: (X.assign(spend=np.inf), y), "'spend' contains infinity"),
        (lambda X, y: (X.assign(spend=["-inf", "1.5"] * 50), y), "'spend' contains infinity"),
        (lambda X, y: (X[["spend", "spend"]], y), "several columns named 'spend'"),
        (lambda X, y: (np.zeros((100, 2001)), y), "limit is 2,000"),
    ],
)
def test_bad_training_data_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        PolytreeClassifier().fit(*change(*customers(100)))


def test_bad_rows_at_prediction_are_named():
    X, y = customers(600)
    model = PolytreeClassifier(handle_unknown="error").fit(X, y)
    for table, message in [
        (X.drop(columns="spend"), "spend"),
        (X.assign(extra=1), "extra"),
        (X.assign(children=np.inf), "'children' contains infinity"),
        (X.assign(spend="lots"), "'spend' is numeric, but holds 'lots'"),
        (X.assign(region="east"), "'region' has the unknown value 'east'.*'north', 'south'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(table)
