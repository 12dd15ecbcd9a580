"""What EDASampler promises beyond the shared contract."""

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.testing import pytest_samplers as cases
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.tree import DecisionTreeClassifier

from edaopt.samplers import EDASampler
from tests.samplers.studies import (
    column,
    excess,
    mixed,
    n_distinct,
    params_of,
    run,
    share,
)


class TestMultiObjective(cases.MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self):
        return lambda: EDASampler(seed=0)


@pytest.mark.parametrize("n_trials", [30, 50])
def test_small_budgets_beat_random_search(n_trials):
    for seed in range(3):
        ours = run(EDASampler(seed=seed), mixed, n_trials).best_value
        assert ours < run(optuna.samplers.RandomSampler(seed), mixed, n_trials).best_value


def test_long_run_converges_on_a_rotated_narrow_valley():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]

    def objective(trial):
        x = np.array([trial.suggest_float(f"x{j}", -5, 5) for j in range(4)]) - [3, -2, 1, 4]
        return float((x @ rotation) ** 2 @ np.logspace(0, 6, 4))

    # One run's course depends on how the processor rounds.
    ends = [run(EDASampler(seed=seed), objective, 200).best_value for seed in range(7)]
    assert np.median(ends) < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_a_converged_search_starts_anew_and_finds_what_has_changed(seed):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.2) ** 2 if trial.number < 40 or x < 0.6 else (x - 0.83) ** 2 - 1

    assert run(EDASampler(seed=seed), objective, 200).best_value < -1 + 1e-6


def test_running_trials_spread_out():
    def closest_pair(points):
        gaps = np.linalg.norm(points[:, None] - points, axis=2)
        return np.median(np.sort(gaps, axis=1)[:, 1])

    def rugged(trial):
        return np.sin(3 * trial.suggest_float("x", 0, 5)) * np.cos(trial.suggest_float("y", 0, 9))

    study = run(EDASampler(seed=0), rugged, 12)
    for _ in range(8):
        rugged(study.ask())
    assert closest_pair(np.array([column(study, name, 8) for name in "xy"]).T) > 0.1


def test_a_hundred_parameters():
    def objective(trial):
        return sum((trial.suggest_float(f"x{j}", 0, 1) - j / 100) ** 2 for j in range(100))

    ours = run(EDASampler(seed=0), objective, 60).best_value
    assert ours < 0.68 * run(optuna.samplers.RandomSampler(0), objective, 60).best_value


def trade_off(trial):
    """The front is x from 0.3 to 1, with y = 0.8 and kind "b"; the second value is maximized."""
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
    waste = 4 * (y - 0.8) ** 2 + (trial.suggest_categorical("kind", list("abc")) != "b")
    trial.set_user_attr("excess", 0.3 - x)
    return (x + waste, np.nan if y < 0.1 else -((1 - x) ** 2) - waste)


def test_constrained_mixed_front_is_found_and_covered():
    sampler = EDASampler(seed=0, constraints_func=excess)
    study = run(sampler, trade_off, 80, directions=["minimize", "maximize"])
    front = [trial.params for trial in study.best_trials]
    assert share(p["kind"] == "b" and abs(p["y"] - 0.8) < 0.1 for p in front) > 0.9
    xs = np.sort([0.3, 1, *(p["x"] for p in front)])
    assert xs[0] == 0.3
    assert np.diff(xs).max() < 0.15


@pytest.mark.parametrize("n_objectives", [3, 7])
def test_many_objectives_resume(n_objectives):
    def objective(trial):
        x = [trial.suggest_int(f"k{j}", 0, 9) for j in range(n_objectives)]
        return [np.inf if k == 9 else 2 * k - sum(x) for k in x]

    options = {"directions": ["minimize"] * n_objectives}
    study = run(EDASampler(seed=0), objective, 17, **options)
    study.sampler = EDASampler(seed=0)
    study.optimize(objective, n_trials=13)
    assert params_of(study) == params_of(run(EDASampler(seed=0), objective, 30, **options))
    assert n_distinct(study) == 30


def test_drives_optuna_search_cv_and_its_clone():
    from optuna_integration import OptunaSearchCV

    search = OptunaSearchCV(
        DecisionTreeClassifier(random_state=0),
        {"max_depth": IntDistribution(1, 6), "ccp_alpha": FloatDistribution(1e-4, 1, log=True)},
        study=optuna.create_study(direction="maximize", sampler=EDASampler(seed=0)),
        n_trials=12,
        cv=2,
    )
    twin = clone(search)
    for estimator in (search, twin):
        estimator.fit(*load_iris(return_X_y=True))
    assert search.best_score_ > 0.9
    assert params_of(twin.study_) == params_of(search.study_)


def test_optunas_plots_and_importances():
    from matplotlib import pyplot
    from optuna.visualization import matplotlib as plots

    def objective(trial):
        return 100 * trial.suggest_float("strong", 0, 1) + trial.suggest_int("weak", 0, 3)

    study = run(EDASampler(seed=0), objective, 25)
    evaluator = optuna.importance.MeanDecreaseImpurityImportanceEvaluator(seed=0)
    assert optuna.importance.get_param_importances(study, evaluator=evaluator)["strong"] > 0.75
    assert set(optuna.importance.get_param_importances(study)) == {"strong", "weak"}
    assert plots.plot_optimization_history(study).has_data()
    assert all(ax.has_data() for ax in plots.plot_slice(study))
    pyplot.close("all")


def test_a_plateau_is_searched_as_widely_as_by_chance():
    """Random search misses a sixteenth of the space in 2% of such studies."""

    def objective(trial):
        x = np.array([trial.suggest_float(f"x{j}", 0, 1) for j in range(5)])
        if x[1] < 0.25 and x[3] > 0.75:
            trial.study.stop()
            return 0.2
        return 0.7

    assert sum(run(EDASampler(seed=s), objective, 60).best_value > 0.5 for s in range(20)) <= 2


def test_a_stepped_score_is_not_sampled_on_one_step(monkeypatch):
    centres = np.random.default_rng(0).random((1000, 6))
    heights = ((centres - 0.7) ** 2).sum(axis=1) + np.random.default_rng(1).normal(0, 0.1, 1000)

    def objective(trial):
        x = [trial.suggest_float(f"x{j}", 0, 1) for j in range(6)]
        return heights[((centres - x) ** 2).sum(axis=1).argmin()]

    def n_steps_met():
        studies = [run(EDASampler(seed=seed), objective, 80) for seed in range(7)]
        return np.median([len({trial.value for trial in study.trials}) for study in studies])

    with_wide_steps = n_steps_met()
    monkeypatch.setattr("edaopt.algorithms.screened._algorithm._WIDE_IF_TIED", 0)
    assert with_wide_steps > max(40, 1.2 * n_steps_met())


@pytest.mark.parametrize("rejection", [np.nan, 1e6])
def test_a_choice_is_not_written_off_for_its_partner(rejection):
    def objective(trial):
        engine = trial.suggest_categorical("engine", list("abcd"))
        method = trial.suggest_categorical("method", ["plain", "other", "best"])
        rate = trial.suggest_float("rate", 0, 1)
        if method == "best" and engine in "cd":
            trial.study.stop()
        return rejection if method == "best" and engine in "ab" else rate + "abcd".index(engine)

    assert all(len(run(EDASampler(seed=s), objective, 60).trials) < 60 for s in range(12))


def test_another_samplers_long_history_is_built_on():
    def objective(trial):
        return sum((trial.suggest_float(f"x{j}", 0, 1) - 0.1 - j / 5) ** 2 for j in range(4))

    study = run(optuna.samplers.RandomSampler(0), objective, 600)
    before, study.sampler = study.best_value, EDASampler(seed=0)
    study.optimize(objective, n_trials=5)
    assert study.best_value < before / 100
