"""Every sampler makes use of every kind of trial."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState, create_trial

from tests.samplers.studies import (
    bowl,
    column,
    excess,
    needs_set_constraint,
    params_of,
    run,
    share,
)


def last_values(study, last):
    return [trial.value for trial in study.get_trials(deepcopy=False)[-last:]]


def test_failing_region_is_avoided(make_sampler):
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return math.nan if x > 0.5 else -x + (y - 0.5) ** 2

    studies = [run(make_sampler(seed=seed), objective, 100) for seed in range(3)]
    assert share(x > 0.5 for study in studies for x in column(study, "x", 50)) < 0.45
    assert np.median([study.best_value for study in studies]) < -0.45


def test_failing_choice_becomes_rare(make_sampler):
    def objective(trial):
        if trial.suggest_categorical("size", ["small", "huge"]) == "huge":
            raise MemoryError
        return bowl(trial)

    study = run(make_sampler(seed=0), objective, 200, catch=(MemoryError,))
    assert share(size == "huge" for size in column(study, "size", 80)) < 0.25


def test_random_failures_do_little_harm(make_sampler):
    rng = np.random.default_rng(0)
    study = run(
        make_sampler(seed=0), lambda t: bowl(t) + (np.nan if rng.random() < 0.1 else 0), 300
    )
    assert study.best_value < 0.2


@pytest.mark.parametrize("odd", [math.inf, -math.inf, 1e308])
def test_extreme_values(make_sampler, odd):
    def objective(trial):
        value = bowl(trial)
        return odd if trial.params["x0"] < -3 else value

    study = run(make_sampler(seed=0), objective, 120)
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials)
    # Minus infinity ranks first, so it alone draws the search away from the bottom of the bowl.
    lowest = min(trial.value for trial in study.trials if trial.value != odd)
    assert lowest > 1 if odd < 0 else lowest < 0.3


@pytest.mark.parametrize("value", [1.0, math.nan])
def test_objective_that_says_nothing(make_sampler, value):
    study = run(make_sampler(seed=0), lambda trial: bowl(trial) * 0 + value, 80)
    assert len(set(column(study, "x0", 80))) > 40


def test_learning_goes_on_under_hyperband(any_sampler):
    def objective(trial):
        value = bowl(trial)
        for step in range(1, 10):
            trial.report(value + 10 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    pruner = optuna.pruners.HyperbandPruner(1, 9)
    study = run(any_sampler(seed=0), objective, 200, pruner=pruner, study_name="brackets")
    assert any(trial.state == TrialState.PRUNED for trial in study.trials)
    assert study.best_value < 0.3


def test_pruned_values_on_another_scale_do_not_mislead(any_sampler):
    def objective(trial):
        value = bowl(trial)
        trial.report(value / 100 - 50, 0)
        if value > 15:
            raise optuna.TrialPruned
        return value

    assert run(any_sampler(seed=0), objective, 250).best_value < 0.3


def test_added_trials_give_a_warm_start(make_sampler):
    warm = optuna.create_study(sampler=make_sampler(seed=0))
    warm.add_trials(run(optuna.samplers.RandomSampler(0), bowl, 200).trials)
    warm.optimize(bowl, n_trials=20)
    cold = run(make_sampler(seed=0), bowl, 20)
    assert np.median(last_values(warm, 20)) < np.median(last_values(cold, 20))


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_enqueued_trials_inform_the_model(make_sampler):
    def mean_after(enqueued, seed):
        study = optuna.create_study(sampler=make_sampler(seed=seed))
        for params in enqueued:
            study.enqueue_trial(params)
        study.optimize(lambda trial: -math.exp(-bowl(trial) / 2), n_trials=23)
        assert all(p.items() <= q.items() for p, q in zip(enqueued, params_of(study), strict=False))
        return np.mean(last_values(study, 20))

    good = [{"x0": 1.5, "x1": 0.5, "x2": -0.4}, {"x0": 1.5, "x1": 0.5}, {"x0": 99.0}]
    poor = [{"x0": -5.0, "x1": -5.0, "x2": 5.0}, {"x0": -5.0, "x1": 5.0}, {"x0": 99.0}]
    assert sum(mean_after(good, s) - mean_after(poor, s) for s in range(6)) < 0


def test_late_and_missing_results(make_sampler):
    study, rng = optuna.create_study(sampler=make_sampler(seed=0)), np.random.default_rng(0)
    bowl(study.ask())  # never told
    for _ in range(20):
        trials = [study.ask() for _ in range(16)]
        values = [bowl(trial) for trial in trials]
        for k in rng.permutation(16):
            study.tell(trials[k], values[k])
    assert study.best_value < 0.3


def best_feasible(study):
    complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    return min((t.value for t in complete if t.user_attrs["excess"] <= 0), default=math.inf)


def test_optimum_on_a_constraint_boundary(make_sampler):
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 100), trial.suggest_float("y", 0, 100)
        trial.set_user_attr("excess", x + y - 100)
        return (x - 90) ** 2 + (y - 60) ** 2

    study = run(make_sampler(seed=0, constraints_func=excess), objective, 400)
    assert best_feasible(study) < 1250 * 1.05
    assert all(t.system_attrs["constraints"] == [t.user_attrs["excess"]] for t in study.trials)
    assert study.best_trial.user_attrs["excess"] <= 0


@needs_set_constraint
def test_tiny_feasible_region_is_reached(make_sampler):
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        gap = math.hypot(x - 0.8, y - 0.3) - math.sqrt(0.001 / math.pi)
        trial.set_user_attr("excess", gap)
        trial.set_constraint("disc", gap)
        return x + y

    study = run(make_sampler(seed=0), objective, 300)
    assert study.best_trial.constraints["disc"] <= 0
    assert all(t.constraints == {"disc": t.user_attrs["excess"]} for t in study.trials)


def test_trial_that_stops_before_its_constraints_is_not_feasible(any_sampler):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.report(x, 0)
        if x < 0.2:
            raise optuna.TrialPruned
        if x < 0.3:
            raise OSError
        trial.set_user_attr("excess", 0.6 - x)
        return x

    study = run(any_sampler(seed=0, constraints_func=excess), objective, 200, catch=(OSError,))
    assert best_feasible(study) < 0.62
    assert share(x < 0.3 for x in column(study, "x", 100)) < 0.25


def test_history_with_broken_constraints(any_sampler):
    study = optuna.create_study(sampler=any_sampler(seed=0))
    attrs = [
        {"constraints": [math.nan]},
        {"constraints": [math.inf, -math.inf]},
        {"constraints": None},
        {"constraints:other": 1.0},
        {"constraints": [None]},
    ]
    space = {"x": FloatDistribution(0, 1)}
    for k, system_attrs in enumerate(attrs * 2):
        trial = {"params": {"x": k / 100}, "distributions": space, "system_attrs": system_attrs}
        study.add_trial(create_trial(value=-1.0, **trial))
    study.optimize(lambda t: abs(t.suggest_float("x", 0, 1) - 0.7), n_trials=150)
    assert min(last_values(study, 150)) < 0.01


def test_nan_from_constraints_func_is_an_error_and_the_trial_is_kept(any_sampler):
    study = optuna.create_study(sampler=any_sampler(constraints_func=lambda _: [math.nan]))
    with pytest.raises(ValueError, match="constraints_func returned NaN"):
        study.optimize(bowl, n_trials=1)
    assert study.trials[0].state == TrialState.COMPLETE
    assert study.trials[0].system_attrs["constraints"] is None
