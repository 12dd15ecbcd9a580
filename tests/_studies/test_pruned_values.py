"""What a sampler is told about a trial that was stopped early."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState, create_trial

from edaopt._studies._history import read_study
from edaopt._studies._storage import all_trials
from edaopt._studies._study_model import StudyModel
from edaopt.algorithms._pruning import FinalValueEstimator
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.samplers import EDASampler


def curve(floor, length=20, scale=1):
    return {step: scale * (floor + 1 / step) for step in range(1, length + 1)}


def informed(curves, values):
    estimator = FinalValueEstimator()
    for number, (reports, value) in enumerate(zip(curves, values, strict=True)):
        estimator.observe(number, reports, value)
    return estimator


def trial(reports, value=None, x=0.5):
    return create_trial(
        state=TrialState.PRUNED if value is None else TrialState.COMPLETE,
        value=value,
        params={"x": x},
        distributions={"x": FloatDistribution(0, 1)},
        intermediate_values=reports,
    )


def test_early_values_map_to_final_values_by_rank():
    estimator = informed([{3: 100.0 * final} for final in range(1, 6)], range(1, 6))
    assert estimator.estimate({3: 450}) == pytest.approx(4.5)
    assert estimator.estimate({3: 700}) == pytest.approx(7)
    assert 1 < estimator.estimate({3: 0}) < 1.001


@pytest.mark.parametrize("scale", [1, 100, -0.01])
def test_estimates_keep_the_order_and_near_the_truth_as_the_stop_gets_later(scale):
    floors, stopped = np.arange(1.0, 6), np.array([1.5, 2.2, 2.3, 4.5, 9])
    estimator = informed([curve(floor, scale=scale) for floor in floors], floors + 1 / 20)
    estimates = np.array(
        [[estimator.estimate(curve(f, stop, scale)) for f in stopped] for stop in (2, 5, 10, 19)]
    )
    errors = abs(estimates - (stopped + 1 / 20))
    assert (np.diff(estimates, prepend=1.05) > 0).all()
    assert (np.diff(errors, axis=0) < 0).all() and (errors[-1] < 0.005).all()


def test_a_trial_that_was_still_gaining_counts_as_better_than_a_flat_one():
    estimator = informed([curve(1), curve(2)], [1.05, 2.05])
    assert estimator.estimate({1: 4, 2: 3}) < estimator.estimate({1: 3, 2: 3})


def test_broken_or_meaningless_reports_count_as_bad():
    estimator = informed([curve(1), curve(2)], [1.05, 2.05])
    assert math.isnan(estimator.estimate({1: 1.0, 2: math.nan}))
    assert estimator.estimate({1: math.inf}) == math.inf
    assert estimator.estimate({1: -math.inf}) == 2.05
    assert informed([{}, {}], [1.0, 2.0]).estimate({1: -9.0}) > 2


def test_estimates_are_revised_once_reports_turn_out_to_run_the_other_way():
    study = optuna.create_study()
    study.add_trials([trial({0: -8.0}), trial({0: -1.0}, 10.0), trial({0: -6.0})])
    study.add_trials([trial({0: -2.0}, 20.0), trial({0: -3.0}, 30.0)])
    assert read_study(study).values == pytest.approx([80, 10, 60, 20, 30])


@pytest.mark.parametrize("first_report_misleads", [False, True])
def test_a_stop_at_a_step_that_says_little_is_not_held_against_the_settings(first_report_misleads):
    study = optuna.create_study()
    for floor in (0.1, 0.2, 0.3, 0.4):
        reports = curve(floor) | ({1: 2 - floor} if first_report_misleads else {})
        study.add_trial(trial(reports, reports[20], floor))
    study.add_trials([trial({1: 2.5}, x=0.8), trial(curve(5, 10), x=0.9)])
    running = study.ask()
    model = StudyModel(study, lambda columns: ScreenedEDA(columns.space, budget=1))
    model.update(all_trials(study), {})
    pending = model.limits(study.trials[running.number], {}).pending
    assert pending.ravel().tolist() == [0.8] * first_report_misleads
    assert len(model.told) == 6 - first_report_misleads


def test_a_restart_changes_nothing_under_a_pruner():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        for step, loss in (curve((x - 0.3) ** 2, 6) | {1: 2 + y}).items():
            trial.report(loss, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    straight, resumed = (optuna.create_study(sampler=EDASampler(seed=0)) for _ in range(2))
    straight.optimize(objective, 30)
    resumed.optimize(objective, 17)
    resumed.sampler = EDASampler(seed=0)
    resumed.optimize(objective, 13)
    assert any(trial.last_step == 1 for trial in straight.trials[:17])
    assert [t.params for t in resumed.trials] == [t.params for t in straight.trials]
