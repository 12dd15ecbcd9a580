"""The readers' laws, on generated sheets that are given to every entry point."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import edaopt
from edaopt.estimators import KrigingRegressor, PolytreeClassifier
from edaopt.qmc import design

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LABEL_SETS = {
    "grades": lambda rng: [f"{n}L" for n in rng.choice(range(301, 399), 3, replace=False)],
    "grade and plain": lambda rng: [(n := str(rng.integers(301, 399))), f"{n}L", f"{n}H"],
    "generations": lambda rng: ["3G", "4G", "5G"],
    "versions": lambda rng: [f"{rng.integers(1, 9)}.9", "1.1", "1.10"],
    "releases": lambda rng: [f"1.{minor}.10" for minor in rng.choice(range(1, 12), 3, False)],
    "ratios": lambda rng: [f"1:{n}" for n in rng.choice(range(10, 59), 3, replace=False)],
    "batches": lambda rng: [f"Set-{n:02}" for n in rng.choice(range(1, 20), 3, replace=False)],
    "padded codes": lambda rng: ["01", "001", "1"],
}
FACTORS = {"heat": (150, 220), "minutes": (10, 40), "flour": ["rye", "wheat"]}


def loss(runs):
    bowl = ((runs["heat"] - 195) / 25) ** 2 + ((runs["minutes"] - 30) / 20) ** 2
    return 3 + bowl + (runs["flour"] == "rye")


def bakes(seed, n=24):
    rng = np.random.default_rng(seed)
    runs = pd.DataFrame({name: rng.uniform(*FACTORS[name], n) for name in ("heat", "minutes")})
    runs["flour"] = rng.permutation(np.resize(FACTORS["flour"], n))
    return runs.assign(y=loss(runs) + rng.normal(0, 0.05, n)).round(2)


def regress(sheet):
    if isinstance(sheet, pd.DataFrame) and sheet.columns.nlevels > 1:
        sheet = sheet.droplevel(1, axis=1)
    wanted = [*FACTORS, "y_predicted", "y_std"]
    frame = sheet if hasattr(sheet, "iloc") else pl.DataFrame(sheet)
    X = frame[[name for name in frame.columns if name in wanted]]
    return KrigingRegressor().fit(X, frame["y"].to_numpy()).noise_


ENTRY_POINTS = {
    "suggest": lambda sheet: edaopt.suggest(FACTORS, sheet, minimize="y", rng=0).heat[0],
    "minimize_offline": lambda sheet: (
        edaopt.minimize_offline(sheet, "y", FACTORS, kriging="polynomial", rng=0).fun
    ),
    "recommend": lambda sheet: (
        edaopt.recommend(
            sheet, {"heat": 1, "minutes": 2}, environment={"flour": "rye"}, max_generations=2, rng=0
        ).cost
    ),
    "design": lambda sheet: design(FACTORS, 1, existing=sheet, effort="low", rng=0).heat.iloc[-1],
    "KrigingRegressor": regress,
}


def with_footer(sheet, word, summary):
    footer = pd.DataFrame([{"Run": word, **sheet.select_dtypes("number").agg(summary)}])
    runs = sheet.assign(Run=[f"R{i}" for i in range(len(sheet))])
    return pd.concat([runs, footer], ignore_index=True)


def with_forecasts(sheet):
    later = np.where(sheet.index < 10, np.nan, 1.0)
    return sheet.assign(y_predicted=later * sheet.y.round(), y_std=later * sheet.heat / 100)


def with_units(sheet):
    units = pd.DataFrame([{"heat": "°C", "minutes": "min", "flour": None, "y": "g"}])
    return pd.concat([units, sheet.astype(str)], ignore_index=True)


FORMS = {
    "totals": lambda sheet: with_footer(sheet, "Total", "sum"),
    "own columns": with_forecasts,
    "row of units": with_units,
    "two headers": lambda sheet: sheet.set_axis(
        pd.MultiIndex.from_arrays([sheet.columns, ["°C", "min", "", "g"]]), axis=1
    ),
    "dict": lambda sheet: sheet.to_dict("list"),
    "records": lambda sheet: sheet.to_dict("records"),
    "polars": lambda sheet: pl.DataFrame(sheet.to_dict("list")),
    "arrow": lambda sheet: pytest.importorskip("pyarrow").table(sheet.to_dict("list")),
    "decimal commas": lambda sheet: sheet.map(lambda cell: str(cell).replace(".", ",")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_a_sheet_means_the_same_in_any_form(entry, form):
    sheet = bakes(list(FORMS).index(form))
    expected = ENTRY_POINTS[entry](sheet)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out the row of|Ignored 'y_predicted'")
        assert ENTRY_POINTS[entry](FORMS[form](sheet)) == pytest.approx(expected, rel=1e-2)


FACTOR_FORMS = {
    "range": (1, 5),
    "levels": [1, 2, 5],
    "labels": ["a", "b", "c"],
    "flags": [False, True],
    "logarithmic steps": edaopt.Real(0.1, 10, log=True, step=0.1),
    "whole steps": edaopt.Integer(0, 20, step=5),
    "distribution": stats.poisson(4),
    "descriptors": pd.DataFrame({"polarity": [0.1, 0.7, 0.4]}, ["a", "b", "c"]),
    "numbered descriptors": pd.DataFrame({"polarity": [0.1, 0.7, 0.4]}, [11, 4, 7]),
}


@pytest.mark.parametrize("form", FACTOR_FORMS)
def test_the_factors_of_a_design_serve_every_next_step(form):
    factors = {"heat": (150, 220), "other": FACTOR_FORMS[form]}
    runs = design(factors, 12, effort="low", rng=0)
    sheet = runs.assign(y=((runs.heat - 195) / 25) ** 2)
    answers = [
        edaopt.suggest(factors, sheet, minimize="y", rng=0).iloc[0].to_dict(),
        edaopt.review(factors, sheet, minimize="y", rng=0).best,
        edaopt.minimize_offline(sheet, "y", factors, kriging="polynomial", rng=0).x.to_dict(),
        edaopt.minimize(lambda run: (run["heat"] - 195) ** 2, factors, max_evals=40, rng=0).x,
    ]
    assert [answer["heat"] for answer in answers[1:]] == pytest.approx([195] * 3, abs=5)
    assert len(design(factors, 1, existing=pd.DataFrame(answers)[[*factors]], rng=0)) == 5


@pytest.mark.parametrize("entry", ["suggest", "minimize_offline", "recommend", "design"])
def test_a_footer_may_be_named_in_a_column_that_is_not_used(entry):
    with pytest.warns(UserWarning, match="position 24, for holding totals or averages"):
        found = ENTRY_POINTS[entry](with_footer(bakes(0), "Average", "mean"))
    assert found == ENTRY_POINTS[entry](bakes(0))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", LABEL_SETS)
def test_labels_stay_apart_and_no_answer_holds_another(kind, seed):
    rng = np.random.default_rng(seed)
    labels = LABEL_SETS[kind](rng)
    X = pd.DataFrame({"kind": np.resize(labels, 36), "heat": rng.random(36)})
    ranks = dict(zip(labels, rng.permutation(3), strict=True))
    y, best = X.kind.map(ranks) + (X.heat - 0.3) ** 2, min(ranks, key=ranks.get)
    assert edaopt.minimize_offline(X, y, kriging="polynomial", rng=0).x["kind"] == best
    np.testing.assert_allclose(KrigingRegressor().fit(X, y).predict(X), y, atol=0.05)
    factors = {"kind": labels, "heat": (0, 1)}
    assert edaopt.suggest(factors, X.assign(y=y), minimize="y", rng=0).kind[0] == best
    similar = edaopt.recommend(X, {"heat": 1}, environment={"kind": best}, n_clusters=1).similar
    assert set(X.kind[similar.index]) == {best}
    assert set(PolytreeClassifier().fit(X, y < 1).states_["kind"]) == set(labels)


def test_a_label_is_not_taken_for_a_level_with_the_same_number():
    runs = pd.DataFrame({"version": ["1.1", "1.10", "1.2"]})
    with pytest.warns(UserWarning, match="'1.10' for 'version', not among its levels"):
        design({"version": ["1.1", "1.2", "1.3"]}, 1, existing=runs, rng=0)


def conditional_sheet(seed, n=40):
    rng = np.random.default_rng(seed)
    is_tree, depth, penalty = rng.random(n) < 0.5, rng.integers(1, 13, n), rng.random(n)
    sheet = pd.DataFrame({"model": np.where(is_tree, "tree", "linear")})
    sheet["depth"] = np.where(is_tree, depth, np.nan)
    sheet["penalty"] = np.where(is_tree, np.nan, penalty)
    return sheet.assign(y=np.where(is_tree, 0.4 + depth / 20, (penalty - 0.7) ** 2))


@pytest.mark.parametrize("seed", range(3))
def test_a_factor_may_apply_to_some_rows_only(seed):
    sheet = conditional_sheet(seed)
    factors = {"model": ["tree", "linear"], "depth": edaopt.Integer(1, 12), "penalty": (0, 1)}
    best = edaopt.minimize_offline(sheet, "y", rng=0).x
    assert best.to_dict() == {"model": "linear", "penalty": pytest.approx(0.7, abs=0.05)}
    X = sheet[list(factors)]
    np.testing.assert_allclose(KrigingRegressor().fit(X, sheet.y).predict(X), sheet.y, atol=0.02)
    # Each function's output is good input to the next.
    planned = design(factors, 4, existing=sheet, effort="low", rng=0)
    planned = pd.concat([planned, edaopt.suggest(factors, planned, 2, minimize="y", rng=0)])
    runs = edaopt.suggest(factors, planned, 2, minimize="y", rng=0)
    for table in (planned, runs):
        assert (table.depth.isna() == (table.model == "linear")).all()
        assert (table.penalty.isna() == (table.model == "tree")).all()


@pytest.mark.parametrize("entry", ["suggest", "minimize_offline", "design"])
def test_a_column_in_another_unit_is_pointed_out(entry):
    sheet = bakes(0)
    with pytest.warns(UserWarning) as caught:
        ENTRY_POINTS[entry](sheet.assign(heat=sheet.heat + 273))
    assert "suits 'heat', which may be 150 to 220" in str(caught[0].message)


def test_a_factor_in_a_doubtful_form_is_pointed_out():
    with pytest.warns(UserWarning, match=r"for the range, write \(150, 220\)"):
        edaopt.suggest(FACTORS | {"heat": [150, 220]}, bakes(0), minimize="y", rng=0)
    with pytest.warns(UserWarning, match=r"or \(0, 10\) for the range"):
        edaopt.minimize(lambda point: point["x"], {"x": [0, 10]}, rng=0)
    with pytest.raises(ValueError, match=r"'dose'.*Real\(0.01, 100, log=True\)"):
        design({"dose": (0.01, 100, "log-uniform")}, 3)


@pytest.mark.parametrize("name", ["Unnamed: 0", "Nr", 7])
def test_row_numbers_are_known_by_their_values(name):
    sheet = bakes(0)
    sheet.insert(0, name, sheet.index + 101)
    with pytest.warns(UserWarning, match=f"Ignored {name!r}"):
        assert name not in edaopt.minimize_offline(sheet, "y", kriging="polynomial", rng=0).x
    with pytest.warns(UserWarning, match=f"{name!r}.*row numbers"):
        PolytreeClassifier().fit(sheet[[name, "y"]], sheet.y > 4)


@pytest.mark.parametrize(
    "names", [[3, 1, 2], [2020, 2021, "flour"], [(0, "a"), (0, "b"), (1, "a")]]
)
def test_columns_are_matched_by_names_of_any_type(names):
    sheet = bakes(0)
    X = sheet[list(FACTORS)].set_axis(names, axis=1)
    model = KrigingRegressor().fit(X, sheet.y)
    np.testing.assert_array_equal(model.predict(X.iloc[:, ::-1]), model.predict(X))


@pytest.mark.parametrize(
    "call", [edaopt.minimize_offline, KrigingRegressor().fit, PolytreeClassifier().fit]
)
def test_too_wide_a_table_is_refused_before_its_cells_are_read(call):
    with pytest.raises(ValueError, match="200,000 columns, and the limit is"):
        call(np.broadcast_to(0.0, (20, 200_000)), np.arange(20) % 2)


def test_cv_score_means_one_thing():
    sheet = bakes(0)
    sheet["y"] += np.random.default_rng(1).normal(0, 0.5, len(sheet))
    score = KrigingRegressor().fit(sheet[list(FACTORS)], sheet.y).cv_score_
    assert 0.3 < score < 0.9
    runs = edaopt.suggest(FACTORS, sheet, minimize="y", rng=0)
    assert runs.attrs["cv_score"]["y"] == pytest.approx(score, abs=1e-3)
    best = edaopt.minimize_offline(sheet, "y", kriging="ordinary", rng=0)
    assert best.cv_score == pytest.approx(score, abs=0.1)  # It shuffles the rows into other folds.
