"""The same table gives the same model however it was typed, or a message."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from edaopt._tables._labels import positive_label
from edaopt.estimators import GaussianNetwork, HEPClassifier, PolytreeClassifier, PolytreeNetwork
from tests.estimators.customers import customers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, y = customers(600)
X["spend"] = (X["spend"] * 40).round()
y = y.mask((X["children"] == 3) & (X["joined"] > "2021"), "yes")


def fit(table=X, target=y, weights=None, **options):
    return PolytreeClassifier(random_state=0, **options).fit(table, target, weights)


def kind_of(values, name="a"):
    return PolytreeNetwork().fit(pd.DataFrame({name: values})).column_kinds_[name]


@pytest.fixture(scope="module")
def model():
    return fit()


def german(number):
    return f"{number:,.0f} €".replace(",", ".")


RETYPED = {
    "euros": X.assign(spend=X["spend"].map(german)),
    "dollars": X.assign(spend=X["spend"].map("${:,.2f}".format)),
    "category": X.assign(spend=X["spend"].map("{:.0f} kg".format).astype("category")),
    "day first": X.assign(joined=X["joined"].dt.strftime("%d/%m/%Y")),
    "month first": X.assign(joined=X["joined"].dt.strftime("%m/%d/%y")),
    "counts": X.assign(children=X["children"].map("{} kids".format)),
    "all text": X.astype(str),
}


@pytest.mark.parametrize("table", RETYPED.values(), ids=RETYPED)
def test_text_gives_the_same_model_and_single_rows_read_alike(table, model, tmp_path):
    expected, fitted = model.predict_proba(X), fit(table)
    fitted.save(tmp_path / "model.json")
    loaded = PolytreeClassifier.load(tmp_path / "model.json")
    for same in (fitted, loaded, pickle.loads(pickle.dumps(fitted))):
        assert_allclose(same.predict_proba(table), expected)
        assert_allclose(same.predict_proba(X), expected)
    doubtful = X.index[(X["joined"].dt.day <= 12) & (X["spend"] > 1000)][:6]
    for row in doubtful:
        assert_allclose(loaded.predict_proba(table.loc[[row]]), expected[[row]])


def test_text_at_prediction_only(model):
    table = X.assign(spend=RETYPED["dollars"]["spend"], joined=RETYPED["day first"]["joined"])
    assert_allclose(model.predict_proba(table), model.predict_proba(X))
    with pytest.warns(UserWarning, match="'joined', '01/02/2021' can be read in two ways"):
        model.predict(X[:1].assign(joined="01/02/2021"))
    with pytest.warns(UserWarning, match="'spend'.*had no unit"):
        model.predict(X[:1].assign(spend="5 kg"))
    with pytest.warns(UserWarning, match=r"'spend' is numeric, but holds '\$5'"):
        fit(RETYPED["euros"]).predict(X[:1].assign(spend="$5"))


def test_percentages_and_fractions_are_not_confused():
    shares = pd.DataFrame({"a": np.arange(100) / 100})
    percentages = shares.map("{:.0%}".format)
    network = PolytreeNetwork().fit(shares)
    with pytest.warns(UserWarning, match="12% is taken for 0.12"):
        assert network.discretize(percentages).equals(network.discretize(shares))
    with pytest.warns(UserWarning, match="fit saw percentages"):
        PolytreeNetwork().fit(percentages).discretize(shares)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([f"{1 + i},{i:03}" for i in range(60)], "'1,000' can be read in two ways"),
        ([f"{'$€'[i % 2]}{i}.50" for i in range(60)], "fits no one form"),
        ([f"about {i}.5 kg" for i in range(60)], "fits no one form"),
        ([f"{i % 12 + 1}/{i // 3 + 1}" for i in range(60)], "fits no one form"),
        ([f"{i % 28 + 1} stycznia {2000 + i}" for i in range(60)], "fits no one form"),
        ([f"{i}.5 {'°C' if i % 2 else '°F'}" for i in range(61)], "fits no one form"),
        ([f"about {i**3}" for i in range(60)], "looks like an identifier"),
        (X["joined"].dt.strftime("%d%m%Y"), "fits no one form of number or date"),
        ([f"{i:06}" for i in range(60)], "looks like an identifier"),
        ([*range(30), *["never"] * 30], "numeric, but holds 'never'"),
    ],
)
def test_text_that_is_not_plain_gets_a_message(values, message):
    with pytest.warns(UserWarning, match=f"'a'.*{message}"):
        kind_of(values)


@pytest.mark.parametrize(
    "form", ["{0}-{1}", "A{0}", "Store {0}", "{0:05}", "E{0}.9", "{0} Elm St {1}"]
)
def test_labels_with_digits_stay_labels_in_silence(form):
    assert kind_of([form.format(i, i + 4) for i in range(20)] * 3) == "categorical"


def test_numbers_that_are_named_as_codes_are_labels():
    numbers = np.arange(90) % 30 + 8000
    for name in ("zip", "PostCode", "store_id", "product code"):
        assert kind_of(numbers, name) == "categorical"
    for name in ("paid", "lines_of_code", "LinesOfCode"):
        assert kind_of(numbers, name) == "numeric"


def test_spellings_are_merged_shown_and_can_be_kept_apart(model):
    region = X["region"].copy()
    region[::7], region[1::9] = region[::7].str.upper(), region[1::9] + "\xa0"
    for column in (region, region.astype("category")):
        with pytest.warns(UserWarning, match="'region'.*'NORTH' as 'north'.*'exact'"):
            merged = fit(X.assign(region=column))
        assert merged.merged_levels_["region"]["ZÜRICH"] == "Zürich"
        assert_allclose(merged.predict_proba(X.assign(region=region)), model.predict_proba(X))
    exact = fit(X.assign(region=region), column_kinds={"region": "exact"})
    assert len(exact.states_["region"]) == 9
    with pytest.warns(UserWarning, match="not seen in fit"):
        exact.predict(X.assign(region="North"))


def test_levels_respelt_at_prediction_match(model):
    with pytest.warns(UserWarning, match="'NORTH' as 'north'"):
        scores = model.predict_proba(X.assign(region=X["region"].str.upper()))
    assert_array_equal(scores, model.predict_proba(X))


def test_many_unseen_levels_give_a_warning_at_the_users_line(model):
    model.predict(X.assign(region=X["region"].mask(X.index < 9, "east")))
    model.predict(X.assign(region="N/A"))
    with pytest.warns(UserWarning, match="'region', 100% .* such as 'N'") as seen:
        make_pipeline(model).predict(X.assign(region="N"))
    assert seen[0].filename == __file__


def test_a_new_count_takes_the_nearest_value_and_a_new_code_does_not():
    def state(levels, new, name="a"):
        network = PolytreeNetwork().fit(pd.DataFrame({name: levels * 5}))
        return network.discretize(pd.DataFrame({name: [new, *levels * 5]}))[name][0]

    assert state([0, 1, 2, 3], 9) == 3
    assert state([0, 1, 2, 6], 5) == 6
    assert state([12, 24, 36], 6) == 12
    assert state(["1 year", "2 years", "3 years"], "5 years") == "3 years"
    assert pd.isna(state([101, 205, 330], 400))
    assert pd.isna(state([1, 2, 3], 4, "store_id"))


def test_a_model_of_format_1_matches_as_it_did():
    old = HEPClassifier.load(Path(__file__).parents[1] / "estimators/saved/HEPClassifier.v1.json")
    rows = X[old.feature_names_in_].assign(region="NORTH", children=9, spend=20.0)
    with pytest.warns(UserWarning, match="not seen in fit"):
        assert old.discretize(rows)[["region", "children"]].isna().all(axis=None)


def test_classes_are_merged_and_can_be_kept_apart(model):
    typed = y.mask(y.index % 5 == 0, y.str.upper() + " ")
    with pytest.warns(UserWarning, match="y has.*'YES ' as 'yes'.*'responded': 'exact'"):
        merged = fit(target=typed)
    assert_array_equal(merged.predict_proba(X), model.predict_proba(X))
    assert merged.score(X, typed) == model.score(X, y)
    assert len(fit(target=typed, column_kinds={"responded": "exact"}).classes_) == 4
    for word, message in [("Y", "both 'Y' and 'yes'"), ("?", "marks a gap")]:
        with pytest.warns(UserWarning, match=message):
            fit(target=y.mask(y.index < 9, word))
    with pytest.warns(UserWarning, match="'yse' stands in one row"):
        fit(target=y.mask(y.index == 9, "yse"))
    with pytest.raises(ValueError, match="gaps in 9 rows"):
        fit(target=y.mask(y.index < 9, " "))


@pytest.mark.parametrize(
    "classes", [(0, 1), (-1, 1), (False, True), ("No", "Yes"), ("0", "1"), ("Not sold", "Sold")]
)
def test_a_plain_response_needs_no_warning(classes):
    assert positive_label(classes) == classes[1]


@pytest.mark.parametrize(
    "classes", [("Churned", "Stayed"), ("ja", "nein"), ("Yes", "no"), (1, 2), ("bad", "good")]
)
def test_a_guessed_response_gets_a_warning(classes):
    with pytest.warns(UserWarning, match=f"{classes[1]!r} is taken for the response"):
        positive_label(classes)
    assert positive_label(classes, str(classes[0]).upper()) == classes[0]


SUMS = X[["spend", "children"]].sum().to_dict()


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([{"customer_id": "Total", **SUMS}], 600),
        ([SUMS], 0),
        ([{"region": "Gesamt", "spend": SUMS["spend"] * 1.3}], 300),
        ([{"joined": "TOTAL:", **SUMS}, {"joined": "Average", "spend": X["spend"].mean()}], 600),
        ([{"spend": "EUR", "children": "count", "joined": "yyyy-mm-dd"}], 0),
        ([{"spend": "[€]"}], 0),
        ([{name: name for name in X}], 300),
    ],
)
def test_rows_that_are_not_records_are_left_out(rows, place, model):
    table = pd.concat([X[:place], pd.DataFrame(rows), X[place:]])[X.columns]
    target = np.insert(y.to_numpy(object), place, [None] * len(rows))
    with pytest.warns(UserWarning, match=f"Left out the rows? of X at position {place}"):
        fitted = fit(table, target)
    assert_allclose(fitted.predict_proba(X), model.predict_proba(X))


def test_records_that_resemble_totals_stay():
    plans = X.assign(region=X["region"].replace("north", "Total"))
    fitted = fit(plans.assign(customer_id=X["customer_id"].mask(X.index == 599, "Total")))
    assert "Total" in fitted.states_["region"]
    doubling = 2.0 ** np.arange(14)[:, None]
    assert_allclose(GaussianNetwork().fit(doubling).mean_, doubling.mean())


def test_a_row_of_totals_gets_an_answer_at_prediction(model):
    table = pd.concat([X, pd.DataFrame([SUMS])])
    for rows in (table, table.fillna({"customer_id": "Total"}).astype(str)):
        assert len(model.predict(rows)) == 601


def test_empty_rows_without_a_class_are_passed_over(model):
    table = pd.concat([pd.DataFrame([{"spend": "-"}, {}]), X])[X.columns]
    assert_allclose(fit(table, [None, "", *y]).predict_proba(X), model.predict_proba(X))


def test_other_columns_settle_a_doubt():
    table = pd.DataFrame({"a": ["1.250", "2.500"], "b": ["1,5", "2,5"]})
    table = table.assign(c=["01/02/2020", "03/04/2020"], d=["13/01/2020", "14/01/2020"])
    states = PolytreeNetwork().fit(table).states_
    assert (states["a"], states["c"]) == (["1250", "2500"], ["2020-02-01", "2020-04-03"])


def test_a_badly_loaded_file_is_pointed_out(model):
    with pytest.warns(UserWarning, match="'a' holds 1.255.*thousands='.'"):
        PolytreeNetwork().fit(pd.DataFrame({"a": [950, 1.255], "b": ["1,5", "2,5"]}))
    with pytest.warns(UserWarning, match="right separator"):
        kind_of(["1;x", "2;y"], "a;b")
    with pytest.warns(UserWarning, match="'spend', 100% .* outside the range"):
        model.predict(X.assign(spend=X["spend"] / 1000))


def test_survey_weights_get_the_remedy_and_leave_identifiers_alone():
    weights = np.random.default_rng(0).integers(500, 3000, len(X))
    table = X.assign(order_id=X.index)
    with pytest.warns(UserWarning, match=r"sample_weight / sample_weight.mean\(\)"):
        network = PolytreeNetwork().fit(table, sample_weight=weights)
    PolytreeNetwork().fit(table, sample_weight=weights / weights.mean())
    # A classifier needs no remedy: such weights add no evidence there.
    for kinds in (network.column_kinds_, fit(table, weights=weights).column_kinds_):
        assert kinds["customer_id"] == kinds["order_id"] == "ignored"
    counts = X[["region", "member", "children"]].assign(y=y).value_counts().reset_index()
    fit(counts[["region", "member", "children"]], counts["y"], counts["count"])


def test_a_gaussian_network_reads_text_too(tmp_path):
    numbers, text = (table[["spend", "children"]] for table in (X, RETYPED["euros"]))
    GaussianNetwork().fit(text).save(tmp_path / "model.json")
    rows = X.index[X["spend"] > 1000][:1]
    assert_allclose(
        GaussianNetwork.load(tmp_path / "model.json").score_samples(text.loc[rows]),
        GaussianNetwork().fit(numbers).score_samples(numbers.loc[rows]),
    )


@pytest.mark.filterwarnings("error")
def test_a_short_table_of_counts_is_not_taken_for_a_survey():
    counts = pd.DataFrame({"plan": list("aabc"), "region": list("nsns")})
    PolytreeNetwork().fit(counts, sample_weight=[400, 250, 90, 30])
