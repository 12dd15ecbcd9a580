"""What `CurvePruner` stops, and what it lets finish."""

import math
import pickle
from collections import Counter

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler, TPESampler
from optuna.storages import InMemoryStorage
from optuna.trial import TrialState, create_trial

from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

STEPS = range(1, 41)


def decay(floor, rate=0.5, steps=STEPS):
    return {step: floor + math.exp(-rate * step) for step in steps}


def complete(curve, value=None, **attrs):
    value = curve[max(curve)] if value is None else value
    return create_trial(value=value, intermediate_values=curve, system_attrs=attrs)


def study_of(*trials, **options):
    study = optuna.create_study(pruner=CurvePruner(), sampler=RandomSampler(0), **options)
    study.add_trials(complete(trial) if isinstance(trial, dict) else trial for trial in trials)
    return study


def stop_of(study, curve, value=None):
    """Run a trial; return the step at which it was stopped, or None."""
    trial = study.ask()
    for step, report in curve.items():
        trial.report(report, step)
        if trial.should_prune():
            study.tell(trial, state=TrialState.PRUNED)
            return step
    study.tell(trial, report if value is None else value)
    return None


def boosting(trial, report=lambda loss: loss, sign=1, steps=STEPS):
    """A lower rate starts more slowly and ends lower, down to about 0.12."""
    rate, waste = trial.suggest_float("rate", 0.01, 1, log=True), trial.suggest_float("waste", 0, 1)
    curve = decay(rate / 3 + waste, rate, steps)
    for step, loss in curve.items():
        trial.report(report(loss), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return sign * loss


def tuned(objective=boosting, n_trials=40, pruner=None, sampler=None, **options):
    study = optuna.create_study(
        sampler=sampler or RandomSampler(0), pruner=pruner or CurvePruner(), **options
    )
    study.optimize(objective, n_trials)
    return study


def lengths(study):
    return [len(trial.intermediate_values) for trial in study.trials]


@pytest.mark.parametrize("seed", range(4))
def test_it_saves_steps_and_keeps_the_winner(seed):
    pruned = tuned(sampler=RandomSampler(seed))
    whole = tuned(sampler=RandomSampler(seed), pruner=optuna.pruners.NopPruner())
    assert pruned.best_value == whole.best_value
    assert sum(lengths(pruned)) < 0.55 * sum(lengths(whole))


@pytest.mark.parametrize("sampler", [EDASampler, TPESampler])
def test_a_sampler_finds_the_slow_optimum(sampler):
    study = tuned(sampler=sampler(seed=0), n_trials=50)
    assert study.best_value < 0.12 and min(lengths(study)) < 10


def test_it_works_with_constraints_that_only_complete_trials_report():
    def objective(trial):
        loss = boosting(trial)
        trial.set_user_attr("excess", 0.3 - trial.params["waste"])
        return loss

    sampler = EDASampler(seed=0, constraints_func=lambda trial: [trial.user_attrs["excess"]])
    study = tuned(objective, 50, sampler=sampler)
    assert 0.3 < study.best_value < 0.42 and min(lengths(study)) < 10


def test_a_slow_starter_that_wins_is_kept_and_one_too_slow_is_not():
    fast = [decay(0.4, 1.0), decay(0.5, 1.0)]
    assert stop_of(study_of(*fast), decay(0.0, 0.03)) is None
    assert stop_of(study_of(*fast), decay(0.0, 0.005)) == 2


def test_maximizing_mirrors_minimizing():
    mirrored = tuned(lambda trial: boosting(trial, lambda loss: -loss, -1), direction="maximize")
    assert lengths(mirrored) == lengths(tuned())


@pytest.mark.parametrize(
    "report", [lambda x: -x, lambda x: 1e6 * x - 5, lambda x: 1e-9 * (3 - x), math.log]
)
def test_reports_on_another_scale_or_in_the_other_direction(report):
    study = tuned(lambda trial: boosting(trial, report))
    assert study.best_value == tuned().best_value
    assert sum(lengths(study)) < 0.65 * 40 * len(STEPS)


def test_reports_that_say_nothing_of_the_objective_stop_nothing():
    rng = np.random.default_rng(0)
    study = study_of(*(complete(decay(floor), value) for floor, value in rng.random((40, 2))))
    assert stop_of(study, decay(5.0)) is None and stop_of(study, decay(-5.0)) is None


def test_a_run_that_has_set_a_record_is_kept_if_the_best_report_is_returned():
    def overfitting(lowest):
        return {step: lowest + abs(step - 5) / 10 for step in STEPS}

    record = {step: 0.1 + abs(step - 5) / 5 for step in STEPS}
    by_best = study_of(*(complete(overfitting(lowest), lowest) for lowest in (0.3, 0.4)))
    assert stop_of(by_best, record) is None
    assert stop_of(study_of(decay(0.3), {**decay(0.2), 40: 0.4}), record) is not None


def test_a_late_drop_that_the_best_made_is_expected_of_others():
    def scheduled(before, after):
        return {step: (before if step < 30 else after) + 0.01 / step for step in STEPS}

    history = [scheduled(0.8, 0.4), scheduled(0.9, 0.6)]
    assert stop_of(study_of(*history), scheduled(0.85, 0.3)) is None
    assert stop_of(study_of(*history), scheduled(1.5, 1.1)) == 2


def test_late_bloomers_are_discovered():
    def bloomer(floor):
        return {step: 1 - step / 1000 if step < 6 else floor for step in STEPS}

    study = study_of(decay(0.5), decay(0.6))
    stops = [stop_of(study, bloomer(0.4 - k / 100)) for k in range(6)]
    assert stops == [2, 2, None, None, None, None]


def test_a_score_that_has_not_moved_yet_gets_more_time():
    history = [decay(0.1), decay(0.2)]
    assert stop_of(study_of(*history), {s: 0.9 if s < 7 else 0.05 for s in STEPS}) is None
    assert stop_of(study_of(*history), dict.fromkeys(STEPS, 0.9)) == 8


@pytest.mark.parametrize("steps", [range(0, 40, 3), [1, 2, 4, 8, 16, 32, 40], range(5, 41, 7)])
def test_steps_need_not_match_those_of_other_trials(steps):
    history = [decay(0.3, steps=range(2, 41, 2)), decay(0.4, steps=range(2, 41, 2))]
    assert stop_of(study_of(*history), decay(0.1, 0.1, steps)) is None
    assert stop_of(study_of(*history), decay(0.9, 1.0, steps)) <= 20


def test_a_run_longer_than_any_so_far_can_win():
    history = [decay(0.3, 1.0, range(1, length)) for length in (8, 20, 12, 40, 30)]
    assert stop_of(study_of(*history), decay(0.0, 0.025, range(1, 200))) is None
    assert stop_of(study_of(*history), decay(0.9, 1.0, range(1, 200))) < 10


def test_a_repeat_of_the_best_is_stopped_unless_repeats_have_parted_later():
    study = study_of(decay(0.3), decay(0.4))
    assert [stop_of(study, decay(0.3)) for _ in range(2)] == [None, 3]
    assert stop_of(study, decay(0.3) | {40: 0.2}) is None
    assert stop_of(study, decay(0.3) | {40: 0.1}) is None and study.best_value == 0.1


def test_the_last_step_is_never_stopped():
    assert stop_of(study_of(decay(0.3), decay(0.4)), {**decay(0.2), 40: 9.0}) is None


def test_a_single_report_of_a_cheap_proxy_is_enough():
    study = study_of(*(complete({0: proxy}, 10 * proxy) for proxy in (3, 1, 4, 2, 5)))
    assert stop_of(study, {0: 4.5}) == 0 and stop_of(study, {0: 0.5}, 5.0) is None


@pytest.mark.parametrize("broken", [math.nan, math.inf, -math.inf])
def test_a_run_that_breaks_down_is_stopped_but_a_blip_is_forgiven(broken):
    history, good = [decay(0.3), decay(0.4)], decay(0.1, 0.1)
    assert stop_of(study_of(*history), dict.fromkeys(STEPS, broken)) == 2
    assert stop_of(study_of(*history), good | dict.fromkeys(range(5, 41), broken)) == 6
    assert stop_of(study_of(*history), good | {1: broken, 9: broken}) is None


def test_gaps_that_every_run_has_are_no_breakdown():
    def sparse(floor):
        return {step: math.nan if step % 5 else v for step, v in decay(floor).items()}

    assert stop_of(study_of(sparse(0.3), sparse(0.4)), sparse(0.2)) is None
    assert stop_of(study_of(sparse(0.3), sparse(0.4)), sparse(0.9)) == 10


def test_trials_with_nothing_to_teach_are_passed_over():
    useless = [
        create_trial(value=-9.0),
        complete(decay(-9), -math.inf),
        complete({1: math.nan}, -9.0),
        create_trial(state=TrialState.FAIL, intermediate_values=decay(-9)),
        create_trial(state=TrialState.PRUNED, intermediate_values=decay(-9)),
    ]
    study = study_of(*useless, decay(0.3), decay(0.4))
    assert not study.ask().should_prune()
    assert stop_of(study, decay(0.29)) is None and stop_of(study, decay(0.9)) is not None


@pytest.mark.parametrize(
    "attrs", [{"constraints": [-1, 0.1]}, {"constraints:size": 2.0}, {"constraints": None}]
)
def test_an_infeasible_best_is_no_bar(attrs):
    infeasible = [complete(decay(floor), **attrs) for floor in (0.0, 0.1)]
    assert stop_of(study_of(*infeasible), decay(5.0)) is None
    assert stop_of(study_of(*infeasible, decay(0.8)), decay(0.7)) is None
    assert stop_of(study_of(*infeasible, decay(0.8)), decay(1.5)) is not None


def test_a_resumed_or_unpickled_study_stops_the_same_trials(tmp_path):
    curves = [decay(f, r, range(1, 13)) for f, r in np.random.default_rng(1).random((14, 2))]
    straight = study_of()
    expected = [stop_of(straight, curve) for curve in curves]
    assert len(set(expected)) > 2

    where = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "s", "load_if_exists": True}
    study, copied = study_of(**where), study_of()
    for number, curve in enumerate(curves):
        study = study_of(**where) if number == 7 else study
        copied = pickle.loads(pickle.dumps(copied))
        assert stop_of(study, curve) == stop_of(copied, curve) == expected[number]


def test_a_pickle_holds_nothing_of_the_study():
    assert pickle.dumps(tuned().pruner) == pickle.dumps(CurvePruner())
    assert b"edaopt.pruners._" not in pickle.dumps(CurvePruner())


def test_one_pruner_serves_several_studies(tmp_path):
    pruner, where = CurvePruner(), {"storage": f"sqlite:///{tmp_path}/s.db", "study_name": "s"}
    for options in ({}, where):
        for floor in (0.0, 5.0):
            study = study_of(decay(floor), decay(floor + 0.1), **options)
            study.pruner = pruner
            assert (stop_of(study, decay(2.0)) is None) == (floor > 2)
            if options:
                optuna.delete_study(**where)


def test_a_trial_that_another_worker_finishes_counts_within_a_few_reports():
    storage = InMemoryStorage()
    mine = study_of(decay(0.8), decay(0.9), storage=storage, study_name="shared")
    theirs = optuna.load_study(study_name="shared", storage=storage)
    stalled = [theirs.ask() for _ in range(20)]
    trial = mine.ask()
    for step, value in decay(0.1).items():
        stalled[15].report(value, step)
    verdicts = []
    for step, value in decay(0.5).items():
        if step == 15:
            theirs.tell(stalled[15], decay(0.1)[40])
        trial.report(value, step)
        verdicts.append(trial.should_prune())
    assert not any(verdicts[:14]) and all(verdicts[17:-1])


def test_threads_share_a_pruner():
    study = optuna.create_study(pruner=CurvePruner(), sampler=RandomSampler(0))
    study.optimize(boosting, 40, n_jobs=4)
    assert {trial.state for trial in study.trials} == {TrialState.COMPLETE, TrialState.PRUNED}


def test_a_report_reads_no_more_of_a_large_study_than_of_a_small_one():
    def reads(n_trials):
        counts = Counter()

        class Counting(InMemoryStorage):
            def get_trial(self, trial_id):
                counts["trials"] += 1
                return super().get_trial(trial_id)

            def get_all_trials(self, *args, **kwargs):
                trials = super().get_all_trials(*args, **kwargs)
                counts["trials"] += len(trials)
                return trials

        done, dead = complete(decay(0.3)), create_trial(state=TrialState.RUNNING)
        study = study_of(*[done, dead] * n_trials, storage=Counting())
        stop_of(study, decay(0.9))
        trial = study.ask()
        counts.clear()
        for step, value in decay(0.1).items():
            trial.report(value, step)
            trial.should_prune()
        return counts["trials"]

    assert 0 < reads(20) == reads(300)


def test_the_work_for_a_report_does_not_grow_with_the_curve(monkeypatch):
    read = []
    monkeypatch.setattr("edaopt.pruners._pruners.should_stop", lambda _, r, __: read.append(len(r)))
    stop_of(study_of(decay(0.3), decay(0.4)), decay(0.1, 0.001, range(3000)))
    assert sum(read) / 3000 < 40 and read[:30] == [*range(1, 31)]


def test_under_early_stopping_a_run_that_would_need_far_longer_than_the_best_is_stopped():
    history = [decay(0.3, 0.5, range(1, 15)), decay(0.4, 0.05, range(1, 300))]
    assert stop_of(study_of(*history), decay(0.3, 0.01, range(1, 1000))) < 10


@pytest.mark.parametrize("rate", [0.5, 1.0, 2.0])
def test_under_early_stopping_a_fast_learner_is_judged_by_its_end_and_not_by_its_lead(rate):
    history = [{s: 0.3 + s**-0.5 for s in range(1, 200)}, decay(0.6, 0.5, range(1, 15))]
    assert stop_of(study_of(*history), decay(0.55, rate)) < 15  # It leads until step 16.
    assert stop_of(study_of(*history), decay(0.25, rate)) is None
