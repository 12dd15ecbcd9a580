import numpy as np
import optuna
import pandas as pd
import pytest
from scipy.optimize import Bounds

import edaopt
from edaopt import problems
from edaopt.algorithms.offline._surrogate import MAX_ROWS, choose_rows
from edaopt.models.kriging._regression import KrigingFit

X = np.random.default_rng(0).uniform(-5, 5, (40, 3))
Y = (X - [1, -2, 3]) ** 2 @ [1, 2, 3] + 7
FLOURS = {"rye": 2.0, "wheat": 0.0, "spelt": 1.0}


def minimize(*data, **options):
    return edaopt.minimize_offline(*data, rng=0, **options)


def bakes(n=60):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "heat": rng.uniform(150, 230, n),
            "eggs": rng.integers(0, 7, n),
            "flour": rng.choice(list(FLOURS), n),
            "fan": rng.random(n) < 0.5,
        }
    )
    loss = ((table.heat - 200) / 20) ** 2 + (table.eggs - 3.8) ** 2 / 3 + table.flour.map(FLOURS)
    return table.assign(loss=loss - table.fan)


def test_finds_the_bottom_of_a_bowl():
    result = minimize(X, Y, [(-5, 5)] * 3)
    np.testing.assert_allclose(result.x, [1, -2, 3], atol=1e-3)
    assert result.fun == pytest.approx(7, abs=1e-3)
    assert result.fun_std < 0.01
    assert (result.success, result.nfev) == (True, 0)
    assert result.best_recorded_fun == Y.min()
    np.testing.assert_array_equal(result.best_recorded_x, X[Y.argmin()])
    np.testing.assert_array_equal(minimize(X.tolist(), list(Y), Bounds([-5] * 3, 5)).x, result.x)


@pytest.mark.parametrize("kriging", ["blind", "ordinary"])
def test_the_papers_form_beats_the_records(kriging):
    result = minimize(X, Y, kriging=kriging, guard=False)
    assert result.kriging == kriging
    np.testing.assert_allclose(result.x, [1, -2, 3], atol=0.2)
    assert (result.x - [1, -2, 3]) ** 2 @ [1, 2, 3] < (Y.min() - 7) / 20


def test_records_outside_the_bounds_inform_but_are_not_proposed():
    result = minimize(X, Y, {"x0": (2, 4), "x2": edaopt.Ordinal(sorted(X[:, 2]))})
    np.testing.assert_allclose(result.x[:2], [2, -2], atol=0.1)
    assert result.x[0] >= 2
    assert result.x[2] in X[:, 2]


def test_the_guard_stops_a_slope_from_being_followed_for_ever():
    bounds = [(-500, 500)] * 3
    assert np.abs(minimize(X, X.sum(axis=1), bounds).x).max() < 10
    with pytest.warns(UserWarning, match="far from every record"):
        assert minimize(X, X.sum(axis=1), bounds, guard=False).x.min() < -15


def test_ripples_are_smoothed_over():
    problem = problems.rastrigin(6, shift=True)
    points = np.random.default_rng(0).uniform(-5.12, 5.12, (90, 6))
    result = minimize(points, problem.fun(points.T), problem.bounds)
    assert np.abs(result.x - problem.solution).mean() < 0.7
    assert 10 < result.fun_std < 35  # the ripples' own is 17


def test_noise_is_not_passed_off_as_a_finding():
    with pytest.warns(UserWarning, match="no better than their average"):
        assert not minimize(X, np.random.default_rng(1).normal(size=40)).success
    with pytest.warns(UserWarning, match="no better than their average"):
        assert minimize(X, np.full(40, 3.0)).fun == pytest.approx(3)


@pytest.mark.parametrize("form", ["frame", "category", "dicts", "polars"])
def test_tables_keep_their_names_and_types(form):
    table = bakes()
    if form == "polars":
        data = pytest.importorskip("polars").DataFrame(table.to_dict("list"))
    else:
        data = {"frame": table, "category": table.astype({"flour": "category"})}.get(form)
    result = minimize(
        table.to_dict("records") if form == "dicts" else data, "loss", kriging="blind"
    )
    assert result.x.to_dict() == {
        "heat": pytest.approx(200, abs=0.5),
        "eggs": 4,
        "flour": "wheat",
        "fan": True,
    }
    assert [type(value) for value in result.x] == [float, int, str, bool]
    assert result.best_recorded_x.tolist() == table.loc[table.loss.idxmin()].tolist()[:-1]
    pd.testing.assert_frame_equal(table, bakes())


def test_bounds_by_name_narrow_a_table():
    bounds = {"flour": edaopt.Categorical(["rye", "spelt"]), "eggs": (0.5, 2.5)}
    result = minimize(bakes(), "loss", bounds, kriging="blind")
    assert (result.x["flour"], result.x["eggs"]) == ("spelt", 2)


def finished_study(objective, n, **options):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), **options)
    study.optimize(objective, n_trials=n)
    return study


def test_a_study_gives_its_direction_scales_and_branches():
    def objective(trial):
        score = -((np.log10(trial.suggest_float("rate", 1e-5, 1, log=True)) + 2) ** 2)
        if trial.number % 10 == 9:
            raise optuna.TrialPruned
        if trial.suggest_categorical("kind", [None, "tree"]):
            return score - 3 - trial.suggest_float("shrink", 0, 1)
        return score - (trial.suggest_int("width", 2, 20, step=2) - 12) ** 2 / 20

    study = finished_study(objective, 60, direction="maximize")
    result = minimize(study)
    assert result.x == {"rate": pytest.approx(0.01, rel=0.1), "kind": None, "width": 12}
    assert result.fun == pytest.approx(0, abs=0.05)
    assert (result.best_recorded_x, result.best_recorded_fun) == (
        study.best_params,
        study.best_value,
    )


def test_a_studys_constraints_are_respected():
    study, ranges = optuna.create_study(), optuna.distributions.FloatDistribution(-5, 5)
    for (a, b, _), value in zip(X, (X[:, :2] ** 2).sum(axis=1), strict=True):
        trial = optuna.trial.create_trial(
            params={"a": a, "b": b},
            distributions={"a": ranges, "b": ranges},
            value=value,
            system_attrs={"constraints": [2 - a - b]},
        )
        study.add_trial(trial)
    result = minimize(study)
    assert result.x == pytest.approx({"a": 1, "b": 1}, abs=0.05)
    assert sum(result.x.values()) >= 2
    assert sum(result.best_recorded_x.values()) >= 2


def test_gaps_are_counted():
    table = bakes().astype({"eggs": "Int64"})
    table.loc[0, "eggs"], table.loc[1, "flour"], table.loc[2, "loss"] = pd.NA, None, np.inf
    with pytest.warns(UserWarning, match="3 of the 60 rows"):
        assert repr(minimize(table, "loss", kriging="blind").x["eggs"]) == "4"


def test_a_large_table_is_thinned_to_its_promising_rows():
    points = np.random.default_rng(0).random((8000, 2))
    values = ((points - 0.2) ** 2).sum(axis=1)
    rows = choose_rows(points, values, np.zeros(2, bool))
    assert len(set(rows)) == len(rows) == MAX_ROWS
    assert np.isin(np.argsort(values)[:200], rows).mean() > 0.9
    assert points[rows].max() > 0.99


def test_cross_validation_with_one_row_to_a_fold_is_leave_one_out():
    fit = KrigingFit(X, np.sin(X[:, 0]) + X[:, 1], np.zeros(3, bool), blind=False, polynomial=True)
    actual, mean, *_ = fit.held_out(40)
    closed_form = fit.model.leave_one_out_errors()[:, 0] * actual.std()
    np.testing.assert_allclose(actual - mean, closed_form, atol=1e-6)
    kernel, features = fit.model.kernel, fit.model.features
    whole = kernel.covariance(features, features)
    np.testing.assert_allclose(kernel.own_covariance(features), whole.diagonal())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((X,), "y is missing"),
        ((X, Y[:-1]), "39 values, but X has 40 rows"),
        ((X[:, 0], Y), "reshape"),
        ((X[:3], Y[:3]), "has 3 rows, and at least 5"),
        ((X, Y, [(0, 1)]), "1 items, but X has 3"),
        ((X, Y, {"x0": edaopt.Real(1, 2, log=True)}), "'x0'.*logarithmic"),
        ((bakes(), "loss", {"flour": edaopt.Ordinal(["rye", "wheat"])}), "'flour'.*Ordinal lacks"),
        ((bakes(), "los"), "Did you mean 'loss'"),
        ((bakes(), "flour"), "'flour' must be numeric"),
        ((bakes(), "loss", {"haet": (0, 1)}), "Did you mean 'heat'"),
        ((bakes(), "loss", {"flour": (0, 1)}), "'flour' must be numeric"),
        ((bakes().assign(heat=[*range(59), "hot"]), "loss"), "'heat'.*'hot'"),
        ((bakes().assign(heat=[*map(str, range(59)), "hot"]), "loss"), "'heat'.*'hot'"),
        ((bakes().assign(day=pd.Timestamp(0)), "loss", {"day": (0, 1)}), "'day' has type datetime"),
        ((bakes(600).assign(id=[f"r{i}" for i in range(300)] * 2), "loss"), "'id' has more than"),
        ((optuna.create_study(),), "0 complete trials"),
        ((optuna.create_study(), Y), "leave y out"),
        ((optuna.create_study(directions=["minimize"] * 2),), "multi-objective"),
    ],
)
def test_bad_input_is_named(data, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(*data)


def test_a_false_pit_between_steep_walls_is_doubted():
    values = []
    for seed in range(5):
        problem = problems.rosenbrock(10, shift=True, rng=seed)
        points = np.random.default_rng(0).uniform(-2.048, 2.048, (110, 10))
        data = points, problem.fun(points.T), problem.bounds
        guarded = minimize(*data, kriging="polynomial")
        trusting = minimize(*data, kriging="polynomial", guard=False, omega=0)
        values.append([problem.fun(guarded.x), problem.fun(trusting.x), guarded.best_recorded_fun])
    assert np.log(values).mean(axis=0).argmin() == 0
