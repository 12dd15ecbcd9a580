"""Every sampler goes on learning when the space, or the stored study, changes under it."""

import copy
import pickle
import sqlite3
import warnings
from contextlib import closing

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import PartialFixedSampler

from edaopt.samplers import EDASampler, EMNASampler, OSSSampler
from tests.samplers.studies import bowl, column, n_distinct, open_storage, params_of, run

leaves_trials_out = pytest.mark.filterwarnings("ignore:.*out of its model")

WAYS_TO_FIX = {
    "constant": lambda trial: 0.6,
    "one value": lambda trial: trial.suggest_float("a", 0.6, 0.6),
    "narrow": lambda trial: trial.suggest_float("a", 0.6, 0.6001),
    "wrapper": lambda trial: trial.suggest_float("a", 0, 1),
    "enqueued": lambda trial: trial.suggest_float("a", 0, 1),
}


def coupled(get_a):
    """The best x follows a, and the best a is 0.2. With a at 0.6, the least value is 0.48."""

    def objective(trial):
        first = trial.suggest_float("first", 0, 1)
        a = get_a(trial)
        return 3 * (a - 0.2) ** 2 + (first - a) ** 2 + (trial.suggest_float("x", 0, 1) - a) ** 2

    return objective


def fix_later(sampler, way, before, after, restart=None):
    study = run(sampler, coupled(WAYS_TO_FIX["wrapper"]), before)
    for k in range(after):
        sampler = restart() if restart and k % 3 == 0 else sampler
        if way == "enqueued":
            study.enqueue_trial({"a": 0.6})
        study.sampler = PartialFixedSampler({"a": 0.6}, sampler) if way == "wrapper" else sampler
        study.optimize(coupled(WAYS_TO_FIX[way]), n_trials=1)
    return study


@pytest.mark.parametrize("way", WAYS_TO_FIX)
@pytest.mark.parametrize(("sampler", "after"), [(EDASampler, 30), (EMNASampler, 100)])
def test_others_are_learned_anew_once_a_parameter_is_fixed(sampler, after, way):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = fix_later(sampler(seed=0), way, 30, after)
    assert min(trial.value for trial in study.trials[30:]) < 0.48 + 0.005
    (message,) = [str(w.message) for w in caught if w.category is UserWarning]
    assert "out of its model" in message
    assert "'a'" in message


@leaves_trials_out
@pytest.mark.parametrize("way", WAYS_TO_FIX)
def test_restart_after_a_change_makes_no_difference(way):
    straight = fix_later(EMNASampler(seed=0), way, 30, 20)
    restarted = fix_later(EMNASampler(seed=0), way, 30, 20, lambda: EMNASampler(seed=0))
    assert params_of(restarted) == params_of(straight)


@leaves_trials_out
@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_parameter_may_be_fixed_outside_its_range():
    study = run(PartialFixedSampler({"x0": 7.0}, EDASampler(seed=0)), bowl, 30)
    assert study.best_value < 5.5**2 + 0.05


@leaves_trials_out
def test_removed_parameter_leaves_no_repeats(any_sampler):
    def objective(trial):
        k = trial.suggest_int("k", 0, 4)
        spare = trial.suggest_int("spare", 0, 9) if trial.number < 15 else 0
        return abs(k - 2) + spare + trial.suggest_int("m", 0, 3)

    assert n_distinct(run(any_sampler(seed=0), objective, 15 + 20)) == 35


def test_best_settings_are_tried_again_with_an_added_parameter():
    def objective(trial):
        loss = sum((trial.suggest_int(name, 0, 9) - 4) ** 2 for name in "ab")
        return loss + (abs(trial.suggest_float("x", 0, 1) - 0.5) if trial.number >= 30 else 0.5)

    study = run(EDASampler(seed=0), objective, 60)
    assert {"a": 4, "b": 4} in params_of(study)
    assert study.best_value < 0.2


@pytest.mark.filterwarnings("error::UserWarning")
def test_staying_in_one_branch_is_no_change(any_sampler):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return x if x < 0.15 else 1 + x + trial.suggest_float("y", 0, 1)

    assert run(any_sampler(seed=1), objective, 50).best_value < 0.15


def delete_rows(folder, ids):
    with closing(sqlite3.connect(folder / "study.db")) as database, database:
        for table in ("trial_params", "trial_values", "trial_system_attributes", "trials"):
            database.executemany(f"DELETE FROM {table} WHERE trial_id = ?", [[k] for k in ids])


@pytest.mark.parametrize("reload", [True, False])
@pytest.mark.parametrize("ids", [[4, 5], [1, 8]], ids=str)
def test_study_goes_on_after_rows_are_deleted(tmp_path, ids, reload):
    def objective(trial):
        return trial.suggest_int("k", 0, 13)

    where = {"storage": open_storage("sqlite", tmp_path), "study_name": "s", "load_if_exists": True}
    study = run(EMNASampler(seed=0), objective, 8, **where)
    delete_rows(tmp_path, ids)
    study = optuna.create_study(sampler=EMNASampler(seed=0), **where) if reload else study
    study.optimize(objective, n_trials=6)
    assert n_distinct(study) == len(study.trials) >= 10
    assert all(trial.value is not None for trial in study.trials)


def test_design_goes_on_after_rows_are_deleted(tmp_path):
    def objective(trial):
        values.append(trial.suggest_float("x", 0, 1))
        return 0

    values = []
    where = {"storage": open_storage("sqlite", tmp_path), "study_name": "s", "load_if_exists": True}
    run(OSSSampler({"x": FloatDistribution(0, 1)}, 10), objective, 6, **where)
    delete_rows(tmp_path, [2, 3])
    run(OSSSampler({"x": FloatDistribution(0, 1)}, 10), objective, 4, **where)
    assert sorted(int(10 * x) for x in values) == list(range(10))


@pytest.mark.parametrize(
    "clone", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_sampler_without_a_seed_differs_in_each_study(any_sampler, clone):
    sampler = any_sampler()
    studies = [run(clone(sampler), bowl, 2, study_name="same") for _ in range(2)]
    studies += [run(sampler, bowl, 2, study_name="same"), run(clone(sampler), bowl, 2)]
    assert len({x for study in studies for x in column(study, "x0", 2)}) == 8


@pytest.mark.parametrize("seed", [None, 0])
def test_reseeding_parts_two_copies_unless_a_seed_was_given(any_sampler, seed):
    study = run(any_sampler(seed=seed), bowl, 3)
    twin = copy.deepcopy(study)
    twin.sampler.reseed_rng()
    for one in (study, twin):
        one.optimize(bowl, n_trials=1)
    assert (params_of(twin) == params_of(study)) == (seed is not None)
