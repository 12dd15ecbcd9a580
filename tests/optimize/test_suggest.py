import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from edaopt import Integer, Ordinal, Real, suggest
from edaopt.qmc import design

SQUARE = {"a": (0, 1), "b": (0, 1)}
GRID = {"time": [10, 20, 40], "metal": ["Ni", "Pd", "Cu"], "hot": [False, True]}


def bowl(runs):
    return 10 * (runs.a - 0.8) ** 2 + 10 * (runs.b - 0.3) ** 2


def sheet(n=20, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    runs = pd.DataFrame(rng.random((n, 2)), columns=["a", "b"])
    return runs.assign(y=bowl(runs) + noise * rng.normal(size=n))


def through_a_file(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_runs_are_good_varied_and_predicted_in_the_responses_units(goal, sign):
    results = sheet().assign(y=lambda runs: 500 + sign * 1000 * runs.y, notes="ok")
    runs = suggest(SQUARE, results, 6, **{goal: "y"}, rng=0)
    assert list(runs) == ["a", "b", "y_predicted", "y_std"]
    assert bowl(runs).min() < 0.02
    assert pdist(runs[["a", "b"]]).min() > 0.01
    np.testing.assert_allclose(runs.y_predicted, 500 + sign * 1000 * bowl(runs), atol=100)
    assert runs.attrs["cv_score"]["y"] > 0.99
    pd.testing.assert_frame_equal(runs, suggest(SQUARE, results, 6, **{goal: ["y"]}, rng=0))


def test_a_batch_differs_in_the_factors_that_matter():
    idle = pd.DataFrame(np.random.default_rng(1).random((40, 3)), columns=list("cde"))
    factors = dict.fromkeys("abcde", (0, 1))
    runs = suggest(factors, sheet(40).join(idle), 16, minimize="y", rng=0)
    assert pdist(runs[["a", "b"]]).min() > 0.03
    assert np.median(bowl(runs)) < 0.2


def test_an_exact_fit_still_gives_different_runs():
    runs = suggest({"a": (0, 1)}, sheet(30).assign(y=lambda r: r.a), 6, minimize="y", rng=0)
    assert pdist(runs[["a"]]).min() > 0.01


def test_a_single_run_is_the_most_promising_one():
    for seed in range(10):
        assert bowl(suggest(SQUARE, sheet(seed=seed), minimize="y", rng=seed))[0] < 0.02


def test_a_large_offset_does_not_hide_small_effects():
    results = sheet().assign(y=lambda runs: 998 + runs.y / 100)
    assert bowl(suggest(SQUARE, results, 8, minimize="y", rng=0)).median() < 0.1


def test_two_deviations_cover_the_new_measurements():
    errors = []
    for seed in range(50):
        runs = suggest(SQUARE, sheet(15, 0.5, seed), 4, minimize="y", rng=seed)
        measured = bowl(runs) + np.random.default_rng(seed + 99).normal(0, 0.5, 4)
        errors += [*((measured - runs.y_predicted) / runs.y_std)]
    assert np.mean(np.abs(errors) < 2) >= 0.9
    assert np.std(errors) > 0.6


def test_replicates_tell_the_noise():
    results = pd.concat([sheet(8)] * 6)
    results["y"] += np.random.default_rng(0).normal(0, 0.4, 48)
    assert suggest(SQUARE, results, 3, minimize="y", rng=0).y_std.min() > 0.35


def test_pasted_rows_change_nothing():
    noise = sheet(30).assign(y=np.random.default_rng(1).normal(size=30))
    once, twice = (suggest(SQUARE, pd.concat([noise] * k), 3, minimize="y", rng=0) for k in (1, 2))
    pd.testing.assert_frame_equal(once, twice)
    assert twice.attrs["cv_score"]["y"] < 0.2


@pytest.mark.parametrize("column", ["y", "a"])
def test_a_wild_cell_is_named_and_resisted(column):
    results = sheet(30, 0.05)
    results.loc[7, column] = -9999
    with pytest.warns(UserWarning, match=f"row 7 has '{column}' = -9999"):
        runs = suggest(SQUARE, results, 3, minimize="y", rng=0)
    assert bowl(runs).min() < 0.05
    assert runs.y_std.max() < 1


def test_an_outstanding_result_is_queried_but_believed():
    results = sheet(30).assign(y=np.linspace(0, 1, 30))
    results.loc[7, "y"] = 40
    with pytest.warns(UserWarning, match="row 7 has 'y' = 40.*used all the same"):
        runs = suggest(SQUARE, results, 3, maximize="y", rng=0)
    assert runs.y_predicted.max() > 1


@pytest.mark.parametrize("results", [None, pd.DataFrame(), sheet(0)])
def test_no_results_give_a_design(results):
    runs = suggest(SQUARE, results, 8, minimize="y", rng=0)
    pd.testing.assert_frame_equal(runs[["a", "b"]], design(SQUARE, 8, rng=0))
    assert runs[["y_predicted", "y_std"]].isna().all(axis=None)


@pytest.mark.parametrize("values", [[1, 2, *[None] * 4], [0] * 6])
def test_few_or_equal_results_give_a_design_that_fills_the_gaps(values):
    results = design(SQUARE, 6, rng=0).assign(y=values)
    runs = suggest(SQUARE, results, 6, minimize="y", rng=0)
    assert sorted(pd.concat([results, runs]).a // (1 / 12)) == list(range(12))
    assert runs.y_std.isna().all()


def test_a_grid_is_used_up_without_repeats_of_finished_or_pending_runs():
    table = None
    for round_number in range(3):
        runs = suggest(GRID, table, 6, maximize="y", rng=0)
        runs["y"] = (runs.time + 5 * runs.hot).where(runs.index >= round_number)
        table = through_a_file(pd.concat([table, runs]))
    assert len(table[list(GRID)].drop_duplicates()) == 18
    with pytest.raises(ValueError, match="Only 0 of the 18 allowed runs"):
        suggest(GRID, table, maximize="y")


def test_new_runs_keep_away_from_pending_ones():
    results = sheet(12, 0.2)
    first = suggest(SQUARE, results, 3, minimize="y", rng=0)
    second = suggest(SQUARE, pd.concat([results, first]), 3, minimize="y", rng=0)
    assert pdist(pd.concat([first, second])[["a", "b"]]).min() > 0.01


def test_runs_outside_todays_factors_inform_the_model():
    results = sheet(30).query("not 0.7 <= a <= 0.9")
    runs = suggest({"a": (0.7, 0.9), "b": [0.1, 0.3, 0.5, 0.7]}, results, minimize="y", rng=0)
    assert (runs.a[0], runs.b[0]) == (pytest.approx(0.8, abs=0.05), 0.3)


@pytest.mark.parametrize(
    "rules", [{"factors": {**SQUARE, "a": (0, 0.4)}}, {"constraint": lambda run: run.a <= 0.4}]
)
def test_a_better_run_that_is_no_longer_allowed_does_not_mislead(rules):
    for seed in range(4):
        options = {"factors": SQUARE, "results": sheet(30, 0.1, seed), **rules}
        assert bowl(suggest(**options, minimize="y", rng=seed))[0] < 1.6 + 0.25


def test_a_retired_label_is_not_taken_for_another():
    results = sheet(30).assign(m=["p", "q", "old"] * 10)
    results["y"] += results.m.map({"p": 0, "q": 4, "old": -20})
    with pytest.warns(UserWarning, match="holds 'old' for 'm'"):
        runs = suggest({**SQUARE, "m": ["p", "q"]}, results, minimize="y", rng=0)
    assert runs.m[0] == "p"
    assert runs.y_predicted[0] == pytest.approx(bowl(runs)[0], abs=0.5)


def test_no_untried_label_is_favoured_for_its_place_in_the_list():
    factors = {"m": list("abcdefgh"), "t": range(6)}
    results = pd.DataFrame({"m": "a", "t": range(6), "y": [1, 3, 2, 5, 4, 0]})
    chosen = {suggest(factors, results, maximize="y", rng=seed).m[0] for seed in range(10)}
    assert len(chosen) >= 4


def test_rows_without_a_place_are_named():
    results = sheet()
    results.loc[3, "a"], results.loc[20] = np.nan, np.nan
    with pytest.warns(UserWarning, match=r"Left out 1 .*position 3\), where 'a' is blank"):
        runs = suggest(SQUARE, results, minimize="y", rng=0)
    pd.testing.assert_frame_equal(runs, suggest(SQUARE, results.dropna(), minimize="y", rng=0))


def test_several_responses_give_runs_along_the_trade_off():
    results = sheet(25).assign(gain=lambda r: r.a - (r.b - 0.3) ** 2, cost=lambda r: r.a**2)
    results.loc[:4, "cost"] = np.nan
    runs = suggest(SQUARE, results, 8, maximize="gain", minimize="cost", rng=0)
    assert np.median(abs(runs.b - 0.3)) < 0.1
    assert np.ptp(runs.a) > 0.5
    np.testing.assert_allclose(runs.cost_predicted, runs.a**2, atol=0.02)


def test_the_best_run_on_a_constraints_edge_is_found():
    runs = suggest(SQUARE, sheet(), 4, minimize="y", constraint=lambda r: r.a + r.b <= 0.7, rng=0)
    assert (runs.a + runs.b <= 0.7).all()
    assert bowl(runs).min() < 0.8 + 0.05


@pytest.mark.parametrize("part", [(0, 100), Integer(0, 100, step=2)])
def test_mixtures_improve_and_keep_their_total(part):
    factors, best = dict.fromkeys("abcde", part), [50, 0, 10, 30, 10]
    rules = {"mixture": list("abcde"), "total": 100, "constraint": lambda run: run.a <= 60}
    results = design(factors, 30, **rules, effort=0, rng=0)
    results["y"] = np.linalg.norm(results - best, axis=1) ** 2
    runs = suggest(factors, results, 4, minimize="y", **rules, rng=0)[list(factors)]
    np.testing.assert_allclose(runs.sum(axis=1), 100)
    assert runs.a.between(0, 60).all()
    assert np.linalg.norm(runs - best, axis=1).min() ** 2 < results.y.min() / 3


def test_a_finished_blend_does_not_return_with_a_rounding_error():
    factors = dict.fromkeys("abc", (0.1, 0.7))
    blends = np.vstack(
        [0.1 + 0.6 * np.random.default_rng(0).dirichlet([1] * 3, 9), [0.7, 0.2, 0.1]]
    )
    results = pd.DataFrame(blends, columns=list("abc")).assign(y=lambda runs: 2 * runs.a + runs.b)
    for seed in range(4):
        runs = suggest(factors, results, 2, maximize="y", mixture=list("abc"), rng=seed)
        assert np.abs(runs[list("abc")] - blends[-1]).max(axis=1).min() > 1e-7


def test_candidates_are_returned_unchanged_and_never_twice():
    pool = sheet(40)
    results = pool[:15].round(5)
    runs = suggest(SQUARE, results, 25, minimize="y", candidates=pool, rng=0)
    assert sorted(runs.to_numpy()[:, :2].tolist()) == sorted(pool.to_numpy()[15:, :2].tolist())
    first = suggest(SQUARE, results, 2, minimize="y", candidates=pool, rng=0)
    assert bowl(first).min() == pool.y[15:].min()


def test_every_kind_of_factor_survives_the_loop():
    factors = {
        "rate": Real(1e-4, 1, log=True),
        "dose": Real(0, 0.5, step=0.1),
        "size": Ordinal(["S", "M", "L"]),
        "cover": ["foil", None, 7],
        "load": stats.norm(10, 2),
        "fixed": (2, 2),
    }
    results = design(factors, 12, rng=0).assign(y=lambda runs: runs.load + runs.dose)
    runs = suggest(factors, through_a_file(results), 5, maximize="y", rng=0)
    assert runs.dose.isin([0, 0.1, 0.2, 0.3, 0.4, 0.5]).all()
    assert set(runs.cover) <= {"foil", None, 7}
    assert 13 < runs.load.max() <= stats.norm(10, 2).ppf(0.999)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"minimize": "yy"}, "needs one column 'yy'.*Did you mean 'y'"),
        ({"minimize": None}, "maximize, minimize, limits or targets"),
        ({"minimize": "a"}, "both a factor and a response"),
        ({"maximize": "y"}, "'y' more than once"),
        ({"results": sheet().drop(columns="b")}, "needs one column 'b'"),
        ({"results": sheet().assign(b=None)}, "No row of results can be used: 'b'"),
        ({"results": sheet(3).assign(y=[1, "burnt", 2])}, "'y' must be numeric.*'burnt'"),
        ({"results": sheet(3).assign(y=[1, np.inf, 2])}, "holds inf at position 1"),
        ({"results": np.ones((9, 3))}, "results must be a table"),
        ({"constraint": lambda run: run.a > 2}, "rejects all"),
        ({"candidates": sheet(22), "n": 3}, "Only 2 of the 22"),
        ({"factors": {}}, "1 to 200 factors"),
        ({"factors": {"y_std": (0, 1)}}, "name of a prediction"),
        ({"n": 10**6}, "at most 1,000 runs"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        suggest(**{"factors": SQUARE, "results": sheet(), "minimize": "y", **change})
