"""Limits, targets, failed runs, bounds, given columns and descriptors, in suggest and review."""

import pickle

import numpy as np
import pandas as pd
import pytest

import edaopt
from edaopt.qmc import design

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FACTORS = dict.fromkeys("abc", (0, 1))
LIMITS = {"rise": (1.2, None), "gap": (-0.05, 0.05)}


def measured(runs, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.01, (2, len(runs)))
    return runs[[*FACTORS]].assign(
        rise=runs.a + runs.b**2 + noise[0], gap=runs.a - 0.8 * runs.b - 0.2 + noise[1]
    )


def sheet(seed=0, n=16):
    return measured(design(FACTORS, n, rng=seed), seed)


@pytest.mark.parametrize("seed", range(3))
def test_limits_alone_give_varied_runs_that_meet_them_as_often_as_stated(seed):
    runs = edaopt.suggest(FACTORS, sheet(seed), 8, limits=LIMITS, rng=seed)
    real = measured(runs)
    assert ((real.rise > 1.2) & (real.gap.abs() < 0.05)).mean() >= runs.chance.mean() - 0.2 > 0.5
    assert np.diff(np.sort(runs.b)).max() > 0.02
    assert not runs.duplicated([*FACTORS]).any()


@pytest.mark.parametrize("goal", [{"limits": {"gap": (0.45, 0.55)}}, {"targets": {"gap": 0.5}}])
@pytest.mark.parametrize("objective", [{}, {"maximize": "rise"}])
def test_a_target_or_a_window_holds_alone_and_under_an_objective(goal, objective):
    results = sheet()
    for _ in range(2):
        runs = measured(edaopt.suggest(FACTORS, results, 3, rng=0, **goal, **objective))
        results = pd.concat([results, runs], ignore_index=True)
    assert (runs.gap - 0.5).abs().median() < 0.06
    best = edaopt.review(FACTORS, results, rng=0, **goal, **objective)
    real = measured(pd.DataFrame([best.best])).iloc[0]
    assert real.gap == pytest.approx(0.5, abs=0.06)
    assert not objective or real.rise > 1.05


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"maximize": {"rise": 3}}, r"limits=\{"),
        ({"limits": {"rise": 3}}, r"\(low, high\)"),
        ({"limits": {"rise": (3, 1)}}, "low below high"),
        ({"limits": {"rise": (None, None)}}, "at least one end"),
        ({"limits": ["rise"]}, "must be a dict"),
        ({"limits": {"a": (0, 1)}}, "narrow its range"),
        ({"targets": {"rise": (1, 2)}}, r"targets\['rise'\]"),
        ({"targets": {"rise": 1}, "maximize": "rise"}, "more than once"),
        ({"maximize": "rise", "given": {"a": 1}}, "more than once"),
        ({"maximize": "rise", "given": {"day": "Wed"}}, "'day'"),
        ({"maximize": "rise", "max_parts": 2}, "needs mixture"),
    ],
)
def test_a_goal_in_the_wrong_form_shows_the_right_one(goal, message):
    with pytest.raises((TypeError, ValueError), match=message):
        edaopt.suggest(FACTORS, sheet(), **goal)


@pytest.mark.parametrize("seed", range(4))
def test_a_batch_keeps_to_the_limits_when_the_model_sees_nothing_more_to_gain(seed):
    peak, factors = np.random.default_rng(seed).uniform(0.6, 0.9, 2), dict.fromkeys("ab", (0, 1))
    runs = design(factors, 12, rng=seed)
    for _ in range(2):
        sheet = runs.assign(rise=-((runs - peak) ** 2).sum(axis=1), cost=runs.a + runs.b)
        batch = edaopt.suggest(factors, sheet, 4, maximize="rise", limits={"cost": (0, 1)}, rng=0)
        assert (batch.a + batch.b).between(0.5, 1.001).all()
        runs = pd.concat([runs, batch[[*factors]]], ignore_index=True)


def test_failed_runs_are_avoided_and_leave_the_model_alone():
    results = sheet(n=24)
    broke = results.a + results.b > 1.3
    recorded = results.assign(rise=results.rise.astype(object).mask(broke, " Failed"))
    runs = edaopt.suggest(FACTORS, recorded, 6, maximize="rise", rng=0)
    assert (runs.a + runs.b < 1.4).mean() > 0.6
    assert (runs.rise_predicted - measured(runs).rise).abs().max() < 0.1
    assert runs.chance.between(0.3, 1).all()


def test_a_bound_is_a_value_beyond_it():
    results = sheet(n=30)
    recorded = results.assign(rise=results.rise.astype(object).mask(results.rise > 1.2, ">1.2"))
    found = edaopt.review(FACTORS, recorded, maximize="rise", rng=0)
    assert found.predicted == pytest.approx(2, abs=0.2)


def test_other_text_is_an_error_and_a_dash_is_pending():
    results = sheet().astype({"rise": object})
    results.loc[[2, 5], "rise"] = "tar", "low"
    with pytest.raises(
        ValueError, match=r"(?=.*'tar' at position 2)(?=.*'low' at position 5).*'failed'"
    ):
        edaopt.suggest(FACTORS, results, maximize="rise")
    results.loc[[2, 5], "rise"] = "-", "n/a"
    with pytest.warns(UserWarning, match="position 2, 5.*'failed'"):
        runs = edaopt.suggest(FACTORS, results, maximize="rise", rng=0)
    results.loc[[2, 5], "rise"] = None
    assert runs.equals(edaopt.suggest(FACTORS, results, maximize="rise", rng=0))


def test_a_response_with_few_results_leaves_the_others_at_work():
    results = sheet()
    results.loc[3:, "gap"] = np.nan
    with pytest.warns(UserWarning, match="'gap' has results at fewer"):
        runs = edaopt.suggest(FACTORS, results, 2, maximize=["rise", "gap"], rng=0)
    assert measured(runs).rise.min() > 1.6


@pytest.mark.parametrize("goal", [{"maximize": "rise"}, {"limits": {"rise": (4.5, None)}}])
@pytest.mark.parametrize("today", ["A", "C"])
@pytest.mark.parametrize("seed", range(3))
def test_a_setting_of_another_lot_may_be_tried_on_todays(seed, today, goal):
    factors, rng = {"tin": ["steel", "glass"], "heat": [1, 2, 3, 4]}, np.random.default_rng(seed)
    runs = design(factors, 8, rng=seed)
    runs["rise"] = runs.heat + (runs.tin == "glass") + rng.normal(0, 0.05, 8)
    results = pd.concat([runs.assign(lot="B"), runs.nsmallest(3, "rise").assign(lot="A")])
    batch = edaopt.suggest(factors, results, 2, given={"lot": today}, rng=0, **goal)
    assert batch.loc[0, ["tin", "heat"]].tolist() == ["glass", 4]
    with pytest.raises(ValueError, match="Only 0 of the 8"):
        edaopt.suggest(factors, results, given={"lot": "B"}, **goal)


def test_a_replicated_factorial_of_four_settings_can_be_reviewed():
    factors = {"tin": ["steel", "glass"], "heat": [1, 2]}
    runs = pd.concat([design(factors, 4, rng=0)] * 3, ignore_index=True)
    runs["rise"] = runs.heat + (runs.tin == "glass") + np.random.default_rng(0).normal(0, 0.1, 12)
    found = edaopt.review(factors, runs, maximize="rise", rng=0)
    assert found.best == {"tin": "glass", "heat": 2}
    assert found.predicted == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("today", [20, 80])
def test_runs_are_the_best_for_todays_conditions(today):
    rng, results = np.random.default_rng(0), design(FACTORS, 40, rng=0)
    results["humidity"], results["day"] = rng.uniform(10, 90, 40), rng.choice(["Mon", "Tue"], 40)
    results["y"] = results.humidity / 50 - 4 * (results.a - results.humidity / 100) ** 2
    goal = {"maximize": "y", "given": {"humidity": today, "day": "Wed"}, "rng": 0}
    run = edaopt.suggest(FACTORS, results, **goal).iloc[0]
    assert (run.a, run.humidity, run.day) == (pytest.approx(today / 100, abs=0.08), today, "Wed")
    assert edaopt.review(FACTORS, results, **goal).predicted == pytest.approx(today / 50, abs=0.1)


@pytest.mark.parametrize("n_copies", [1, 100])
@pytest.mark.parametrize("heat", [(0, 1), [0, 0.5, 1]])
def test_untried_labels_are_predicted_from_their_descriptors(n_copies, heat):
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(40, 2))
    mixed = traits if n_copies == 1 else traits @ rng.normal(size=(2, 2 * n_copies))
    solvents = pd.DataFrame(mixed, [f"s{k}" for k in range(40)])
    quality = pd.Series(traits[:, 0], solvents.index)
    factors = {"solvent": solvents, "heat": heat}
    results = design({**factors, "solvent": solvents.drop(quality.nlargest(3).index)}, 14, rng=0)
    results["y"] = results.solvent.map(quality) + results.heat
    assert results.solvent.nunique() == 14
    runs = edaopt.suggest(factors, results, 2, maximize="y", rng=0)
    assert runs.solvent.isin(quality.nlargest(3).index).any()


@pytest.mark.parametrize("part", [(0, 60), edaopt.Integer(0, 60, step=5)])
def test_a_blend_has_at_most_max_parts(part):
    factors = {"water": (20, 70), **dict.fromkeys("pqrs", part)}
    rules = {"mixture": list(factors), "total": 100, "max_parts": 3, "rng": 0}
    results = design(factors, 18, **rules)
    results["y"] = results.p * results.q + results.r
    best = pd.DataFrame([edaopt.review(factors, results, maximize="y", **rules).best])
    runs = pd.concat([results, edaopt.suggest(factors, results, 4, maximize="y", **rules), best])
    assert ((runs[list(factors)] > 0).sum(axis=1) <= 3).all()
    assert runs[list(factors)].sum(axis=1).to_numpy() == pytest.approx(100)
    assert len((results[list("pqrs")] > 0).drop_duplicates()) >= 5
    assert (best[["p", "q"]] > 20).all(axis=None)


@pytest.mark.parametrize(
    "mass", [edaopt.Real(0.01, 10, log=True, step=0.05), edaopt.Integer(5, 5000, step=25, log=True)]
)
def test_a_logarithmic_range_takes_a_step(mass):
    values = design({"mass": mass, "heat": (0, 1)}, 30, rng=0).mass
    assert ((values - mass.low) / mass.step).to_numpy() == pytest.approx(
        ((values - mass.low) / mass.step).round()
    )
    assert values.between(mass.low, mass.high).all() and values.median() < mass.high / 10


def test_a_review_says_what_matters_what_to_widen_and_what_is_left():
    found = edaopt.review(FACTORS, sheet(n=20), maximize="rise", rng=0)
    assert list(found.importances)[-1] == "c" and found.importances["c"] < 0.01
    assert found.at_bounds == ["a", "b"]
    assert abs(found.predicted - 2) < 2 * found.std < 0.3 and found.expected_gain < 0.05
    assert "Widen the range of a at its upper end" in str(found)
    assert pickle.loads(pickle.dumps(found)) == found
    with pytest.raises(ValueError, match="5 settings"):
        edaopt.review(FACTORS, sheet(n=4), maximize="rise")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("idle", [[1, 2, 3], (0, 1)])
@pytest.mark.parametrize(
    "goal",
    [
        {"targets": {"rise": 0.9}},
        {"limits": {"rise": (5, None)}},
        {"maximize": "rise", "limits": LIMITS},
    ],
)
def test_the_range_of_an_idle_factor_is_never_to_be_widened(goal, idle, seed):
    factors = FACTORS | {"c": idle}
    runs = measured(design(factors, 14, rng=seed), seed)
    more = measured(edaopt.suggest(factors, runs, 8, rng=0, **goal), seed + 1)
    found = edaopt.review(factors, pd.concat([runs, more], ignore_index=True), rng=0, **goal)
    assert "c" not in found.at_bounds


@pytest.mark.parametrize(("least", "heading"), [(1.2, "Confirm"), (5, "No setting is likely")])
def test_a_review_says_when_the_limits_are_out_of_reach(least, heading):
    found = edaopt.review(FACTORS, sheet(n=20), limits={"rise": (least, None)}, rng=0)
    assert str(found).startswith(heading)


def test_a_sheet_with_chances_means_the_same_to_minimize_offline():
    results = sheet()
    runs = edaopt.suggest(FACTORS, results, 4, limits={"rise": (1, None)}, rng=0)
    results = pd.concat([results, runs.assign(rise=measured(runs).rise)]).drop(columns="gap")
    assert list(edaopt.minimize_offline(results, "rise", rng=0).x.index) == list(FACTORS)


@pytest.mark.parametrize("goal", [{"maximize": "y"}, {"limits": {"y": (9, None)}}])
@pytest.mark.parametrize("seed", range(6))
def test_a_factor_that_does_not_apply_makes_no_run_new(seed, goal):
    rng = np.random.default_rng(seed)
    doses = list(range(1, rng.integers(4, 7)))
    factors = {"salt": ["none", "sea", "rock"], "dose": doses, "heat": [1, 2, 3, 4]}
    runs = design(factors, 18, rng=seed).astype({"dose": float})
    runs = runs.assign(dose=runs.dose.mask(runs.salt == "none")).drop_duplicates()
    sheet = runs.assign(y=runs.heat + 5 * (runs.salt == "none") + rng.normal(0, 0.3, len(runs)))
    batch = edaopt.suggest(factors, sheet, 5, rng=seed, **goal)
    assert not pd.concat([runs, batch[[*factors]]]).duplicated().any()
