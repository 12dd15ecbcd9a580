"""What minimize_offline makes of untidy records, of their own rules, and of design's arguments."""

from itertools import combinations

import numpy as np
import optuna
import pandas as pd
import pytest
from scipy.spatial import ConvexHull

import edaopt
from edaopt._offline._reading import read_past
from edaopt._offline._screening import credible
from edaopt.algorithms.offline._hull import Hull, broken_rules
from edaopt.qmc import design
from edaopt.samplers import OfflineSampler

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FACTORS = {"heat": (150, 220), "minutes": [20, 30, 40, 50], "flour": ["rye", "wheat"]}


def minimize(*data, **options):
    return edaopt.minimize_offline(*data, **{"kriging": "polynomial", "rng": 0, **options})


def cube(n, names="abc"):
    return pd.DataFrame(np.random.default_rng(0).random((n, len(names))), columns=list(names))


def noisy_bowl():
    table = cube(40).set_axis([f"r{i}" for i in range(40)])
    noise = np.random.default_rng(1).normal(0, 0.1, 40)
    return table.assign(y=2 + 10 * ((table - [0.6, 0.4, 0.5]) ** 2).sum(axis=1) + noise)


def blends():
    return pd.DataFrame(np.random.default_rng(6).dirichlet([2] * 4, 40), columns=list("abcd"))


def blend_cost(m):
    return 5 * m.a + 2 * m.b + 3 * m.c + m.d + 6 * (m.d - 0.4) ** 2


def bakes():
    runs = pd.DataFrame({"heat": np.linspace(152, 218, 24), "minutes": [20, 40, 30, 50] * 6})
    runs.loc[5, "minutes"] = 35
    runs["flour"] = ["rye", "wheat", "wheat"] * 8
    loss = ((runs.heat - 190) / 20) ** 2 + ((runs.minutes - 36) / 10) ** 2 + (runs.flour == "rye")
    return runs.assign(y=loss)


@pytest.fixture(scope="module")
def clean():
    return minimize(noisy_bowl(), "y")


def test_pasted_rows_change_nothing(clean):
    result = minimize(pd.concat([noisy_bowl(), noisy_bowl()[:25]]), "y")
    assert (result.fun, result.fun_std, result.cv_score) == (
        clean.fun,
        clean.fun_std,
        clean.cv_score,
    )


def test_noise_with_near_copies_is_no_success():
    noise = cube(30, "abcy")
    with pytest.warns(UserWarning, match="no better than their average"):
        assert not minimize(pd.concat([noise, noise.round(2)]), "y", kriging="auto").success


@pytest.mark.parametrize(
    ("column", "times", "plus"),
    [
        *((column, 0, code) for column in "ay" for code in (9999, -999)),
        ("a", 100, 0),
        ("y", 10, 0),
        ("y", 0.1, 0),
    ],
)
def test_an_impossible_cell_is_named_and_moves_nothing(clean, column, times, plus):
    table = noisy_bowl()
    table.loc["r4", column] = times * table.loc["r4", column] + plus
    with pytest.warns(UserWarning, match=f"row 'r4' has '{column}'.*left out") as caught:
        result = minimize(table, "y")
    assert caught[0].filename == __file__
    np.testing.assert_allclose(result.x, clean.x, atol=0.01)
    assert result.best_recorded_fun == clean.best_recorded_fun


def test_without_the_guard_a_wild_cell_is_named_and_kept():
    table = noisy_bowl()
    table.loc["r4", "y"] = -999
    with pytest.warns(UserWarning) as caught:
        assert minimize(table, "y", guard=False).best_recorded_fun == -999
    assert "'r4' has 'y' = -999" in str(caught[0].message)


def test_the_top_of_a_narrow_peak_is_not_wild():
    table = cube(50, "abcd")
    depth = -np.exp(-20 * ((table - 0.4) ** 2).sum(axis=1))
    assert credible(read_past(table, depth, None), guard=True).values.min() == depth.min()


def test_a_study_loses_a_failure_code_but_not_a_find():
    def study_with(value):
        study, unit = optuna.create_study(), optuna.distributions.FloatDistribution(0, 1)
        for k, x in enumerate(np.linspace(0, 1, 21)):
            y = value if k == 15 else (x - 0.3) ** 2
            trial = optuna.trial.create_trial(params={"x": x}, distributions={"x": unit}, value=y)
            study.add_trial(trial)
        return study

    for code in (1e9, -999):
        with pytest.warns(UserWarning, match="row 15 has"):
            assert minimize(study_with(code)).x["x"] == pytest.approx(0.3, abs=1e-3)
    with pytest.warns(UserWarning, match="no better than their average|used all the same"):
        assert minimize(study_with(-7.5)).best_recorded_fun == -7.5


def _kept(table, rule, n):
    return table[rule(table)][:n]


RULES = {
    "sum": (blends(), blend_cost, lambda x: abs(x.sum() - 1) < 1e-6),
    "rounded sum": (blends().round(2), blend_cost, lambda x: abs(x.sum() - 1) < 0.011),
    "whole sum": (
        pd.DataFrame(np.random.default_rng(0).multinomial(100, [0.25] * 4, 50), columns=[*"abcd"]),
        lambda t: (t.a - 20) ** 2 + (t.b - 22) ** 2 + 5 * t.c + t.d,
        lambda x: x.sum() == 100,
    ),
    "ratio": (
        cube(30, "ac").eval("b = 2 * a"),
        lambda t: (t.a - 0.8) ** 2 + (t.b - 0.6) ** 2 + t.c,
        lambda x: abs(x.b - 2 * x.a) < 1e-6,
    ),
    "product": (
        (1 + 3 * cube(30, "ac")).eval("b = 6 / a"),
        lambda t: (t.a - 3) ** 2 + (t.b - 3) ** 2 + (t.c - 2) ** 2,
        lambda x: abs(x.a * x.b - 6) < 1e-6,
    ),
    "order": (
        _kept(cube(99), lambda t: t.a < t.b, 40),
        lambda t: ((t - [0.7, 0.4, 0.3]) ** 2).sum(axis=1),
        lambda x: x.a <= x.b,
    ),
    "disc": (
        _kept(cube(99, "ab") - 0.5, lambda t: np.hypot(t.a, t.b) < 0.5, 60),
        lambda t: ((t - 0.45) ** 2).sum(axis=1),
        lambda x: np.hypot(*x) <= 0.5,
    ),
}


@pytest.mark.parametrize("name", RULES)
def test_the_answer_obeys_what_every_record_obeys(name):
    table, cost, obeys = RULES[name]
    result = minimize(table, cost(table))
    assert obeys(result.x)
    assert result.success
    assert cost(result.x.to_frame().T.astype(float))[0] <= cost(table).min() + 1e-3


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("bounded", [False, True])
def test_a_success_is_a_blend_of_records_in_any_two_columns(bounded, seed):
    rng = np.random.default_rng(seed)
    dim, power = rng.integers(2, 6), rng.uniform(1.5, 6)
    points = rng.uniform(-1, 1, (400, dim))
    points = points[np.linalg.norm(points[:, :2], power, axis=1) < 1][: rng.integers(25, 60)]
    scales = rng.uniform(0.1, 100, dim)
    values = ((points - rng.choice([-1, 1], dim)) ** 2).sum(axis=1)
    values += seed % 3 * rng.normal(0, 0.2, len(points))
    result = minimize(points * scales, values, [(-s, s) for s in scales] if bounded else None)
    gaps = [
        (ConvexHull(points[:, pair]).equations @ np.append((result.x / scales)[pair], 1)).max()
        for pair in map(list, combinations(range(dim), 2))
    ]
    assert result.success == (max(gaps) < 1e-3)
    assert result.success or (bounded and "No records surround it" in result.message)


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_records_are_left_only_for_a_gain_that_a_run_could_show(noise, dim):
    table = design(dict.fromkeys("abc"[:dim], (0, 1)), 40, rng=0)
    values = table.a + ((table.iloc[:, 1:] - 0.4) ** 2).sum(axis=1)
    result = minimize(table, values + np.random.default_rng(0).normal(0, noise, 40), [(0, 1)] * dim)
    assert result.success == (result.x.a >= table.a.min() - 1e-6) == (noise > 0)


def _is_held_at_a_corner(seed, radius):
    rng = np.random.default_rng(seed)
    records = rng.uniform(-1, 1, (200, 4))
    records = records[np.hypot(*records.T[:2]) < radius][:50] * rng.uniform(0.1, 10, 4)
    corner = np.append(records[:, :2].max(axis=0), [0.0, 0.0])
    even = rng.uniform(records.min(axis=0), records.max(axis=0), (2000, 4))
    shuffled = np.transpose([rng.choice(column, 2000) for column in records.T])
    hulls = broken_rules(records, corner, even, shuffled, [])
    return any({0, 1} <= set(hull.columns) for hull in hulls)


def test_fifty_records_tell_a_disc_from_a_square():
    assert np.mean([_is_held_at_a_corner(seed, 1) for seed in range(40)]) >= 0.9
    assert np.mean([_is_held_at_a_corner(seed, 2) for seed in range(40)]) <= 0.25


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_fewest_records_have_a_region_too(n):
    records = np.array([[1, 0], [0, 1], [0, 0], [0.5, 0.5]])[:n]
    even = np.random.default_rng(0).integers(0, 2, (2000, 2)).astype(float)
    for hull in broken_rules(records, np.ones(2), even, even, []):
        assert hull.distances(records).max() < 1e-6 < hull.distances(np.ones((1, 2)))[0]


def test_the_hull_of_many_records_is_that_of_its_corners():
    records = np.random.default_rng(0).dirichlet([2] * 3, 400)
    hull = Hull(records, np.arange(3))
    assert hull.distances(records).max() < 1e-6
    np.testing.assert_allclose(hull.project(records[:20] + 0.1).sum(axis=1), 1)


def test_a_rule_binds_only_its_own_columns():
    table = _kept(cube(200, "abcdef"), lambda t: t.a + t.b < 1, 70)
    result = minimize(table, ((table - 0.8) ** 2).sum(axis=1))
    assert 0.95 < result.x.a + result.x.b <= 1
    np.testing.assert_allclose(result.x[2:], 0.8, atol=0.01)
    assert "cover in 'a', 'b';" in result.message


def test_a_corner_that_is_empty_by_chance_can_be_reached():
    table = design(dict.fromkeys("abc", (0, 1)), 30, rng=0)
    result = minimize(table, table.sum(axis=1), [(0, 1)] * 3)
    assert result.x.sum() < result.best_recorded_fun / 2


@pytest.mark.parametrize(
    "options", [{"guard": False}, {"bounds": dict.fromkeys("ab", (0.53, 0.55))}]
)
def test_an_answer_outside_the_records_region_is_no_success(options):
    with pytest.warns(UserWarning, match="The point"):
        result = minimize(blends(), blend_cost(blends()), **options)
    assert abs(result.x.sum() - 1) > 0.02
    assert not result.success


def test_the_samplers_shortlist_keeps_the_records_sum():
    sampler = OfflineSampler(blends(), blend_cost(blends()), kriging="polynomial", seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: sum(trial.suggest_float(k, 0, 1) for k in "abcd"), n_trials=2)
    assert [trial.value for trial in study.trials] == pytest.approx([1, 1], abs=1e-4)


def test_takes_the_factors_of_a_design_and_ignores_other_columns():
    table = bakes().assign(run=range(24), day=pd.Timestamp(0), notes=None, purity=bakes().y)
    result = minimize(table, "y", FACTORS)
    assert result.x.to_dict() == {
        "heat": pytest.approx(190, abs=1),
        "minutes": 40,
        "flour": "wheat",
    }
    assert "Ignored 'run', 'day', 'notes', 'purity'" in result.message
    with pytest.warns(UserWarning, match="Ignored 'run', 'day', 'notes'"):
        narrowed = minimize(table.drop(columns="purity"), "y", {"heat": (150, 180)})
    assert list(narrowed.x.index) == list(FACTORS)


def test_cells_are_read_as_in_any_other_table():
    table = bakes().astype(object)
    table["heat"] = [f"{heat:.2f} kg".replace(".", ",") for heat in table.heat]
    table.loc[0, "flour"] = "Rye "
    table.loc[24] = ["", "", "Total", bakes().y.sum()]
    with pytest.warns(UserWarning) as caught:
        result = minimize(table, "y", FACTORS)
    assert result.x.to_dict() == {
        "heat": pytest.approx(190, abs=1),
        "minutes": 40,
        "flour": "wheat",
    }
    assert len(caught) == 2


@pytest.mark.parametrize("guard", [True, False])
def test_the_answer_obeys_a_constraint(guard):
    table = cube(40)
    cost = ((table - 0.7) ** 2).sum(axis=1)
    result = minimize(table, cost, constraint=lambda run: run.a + run.b <= 1, guard=guard)
    assert result.x.a + result.x.b <= 1
    assert result.best_recorded_fun == cost[table.a + table.b <= 1].min()
    np.testing.assert_allclose(result.x, [0.5, 0.5, 0.7], atol=0.01 if guard else 0.1)


def test_the_answer_is_a_mixture_of_the_stated_total():
    factors = {"a": (0, 100), "b": (10, 100), "c": [0, 10, 20], "d": (0, 100)}
    allowed = {"mixture": list("abcd"), "total": 100, "constraint": lambda run: run.d <= 45}
    runs = design(factors, 30, rng=0, **allowed)
    result = minimize(runs.round(1), blend_cost(runs / 100), factors, **allowed)
    assert result.x.sum() == pytest.approx(100, abs=1e-8)
    assert result.x.d <= 45
    assert blend_cost(result.x / 100) < blend_cost(runs / 100).min()


def test_the_answer_is_the_best_candidate_digit_for_digit():
    table, listed = cube(40), cube(300, "cba").round(2)
    cost = ((table - 0.7) ** 2).sum(axis=1)
    result = minimize(table.assign(note="ok"), cost, candidates=listed.assign(price=1))
    best = listed.loc[((listed - 0.7) ** 2).sum(axis=1).idxmin()]
    assert result.x.to_dict() == best.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraint": lambda run: run.heat < 0}, "constraint rejects all"),
        ({"mixture": ["heat", "minuts"]}, "Did you mean 'minutes'"),
        ({"total": 100}, "needs mixture"),
        ({"candidates": bakes()[["heat", "flour"]]}, "needs one column 'minutes'"),
    ],
)
def test_bad_restrictions_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(bakes(), "y", FACTORS, **options)
