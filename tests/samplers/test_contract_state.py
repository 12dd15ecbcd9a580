"""Every sampler keeps its state in the study: resume, copies and parallel work."""

import copy
import json
import multiprocessing
import pickle

import numpy as np
import optuna
import pytest

from tests.samplers.studies import (
    bowl,
    eventful,
    excess,
    grid,
    mixed,
    n_distinct,
    open_storage,
    params_of,
    run,
)


def check_resuming(make_sampler, tmp_path, kind, objective, first, total):
    def sampler():
        return make_sampler(seed=3, constraints_func=excess if objective is eventful else None)

    run(sampler(), objective, first, storage=open_storage(kind, tmp_path), study_name="s")
    resumed = optuna.load_study(
        study_name="s", storage=open_storage(kind, tmp_path), sampler=sampler()
    )
    resumed.optimize(objective, n_trials=total - first)
    assert params_of(resumed) == params_of(run(sampler(), objective, total))


def test_resume_equals_an_unbroken_run(make_sampler, tmp_path):
    check_resuming(make_sampler, tmp_path, "journal", eventful, 37, 100)


def test_resume_from_a_database_equals_an_unbroken_run(any_sampler, tmp_path):
    check_resuming(any_sampler, tmp_path, "sqlite", mixed, 17, 30)


def test_a_new_sampler_for_every_trial_changes_nothing(make_sampler):
    def objective(trial):
        return mixed(trial) + trial.suggest_float("z", 0, 1 if trial.number < 25 else 0.5)

    study = optuna.create_study()
    for _ in range(45):
        study.sampler = make_sampler(seed=1)
        study.optimize(objective, n_trials=1)
    assert params_of(study) == params_of(run(make_sampler(seed=1), objective, 45))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_copied_study_goes_on_the_same_way(make_sampler, clone):
    study = run(make_sampler(), mixed, 37)
    twin = clone(study)
    study.optimize(mixed, n_trials=20)
    twin.optimize(mixed, n_trials=20)
    assert params_of(twin) == params_of(study)


def test_seeds_differ_and_the_global_generator_is_untouched(make_sampler):
    before = np.random.get_bit_generator().state["state"]["pos"]
    runs = [params_of(run(make_sampler(seed=seed), bowl, 12)) for seed in (0, 1, None, None)]
    # One value can coincide, at a bound.
    assert len({tuple(params["x0"] for params in trials[1:]) for trials in runs}) == 4
    assert np.random.get_bit_generator().state["state"]["pos"] == before


def test_one_sampler_serves_two_studies(any_sampler):
    sampler = any_sampler(seed=0)
    run(sampler, bowl, 20)
    assert params_of(run(sampler, mixed, 25)) == params_of(run(any_sampler(seed=0), mixed, 25))


@pytest.mark.parametrize("n_finished", [0, 40])
def test_a_batch_has_no_repeats(make_sampler, n_finished):
    study = run(make_sampler(seed=0), grid, n_finished)
    for _ in range(30):
        grid(study.ask())
    assert n_distinct(study) == n_finished + 30


def test_threads_do_not_repeat(any_sampler):
    study = run(any_sampler(seed=0), grid, 1)
    study.optimize(grid, n_trials=120, n_jobs=4)
    assert n_distinct(study) == 121


def test_workers_that_have_only_begun_to_suggest_do_not_repeat(any_sampler, tmp_path):
    def tiny(trial):
        return sum(trial.suggest_int(name, 0, 1) for name in "abc")

    run(any_sampler(seed=0), tiny, 1, storage=open_storage("journal", tmp_path), study_name="s")
    workers = [
        optuna.load_study(
            study_name="s", storage=open_storage("journal", tmp_path), sampler=any_sampler(seed=0)
        )
        for _ in range(7)
    ]
    trials = [worker.ask() for worker in workers]
    for trial in trials:
        trial.suggest_int("a", 0, 1)
    for trial in trials:
        tiny(trial)
    assert n_distinct(workers[0]) == 8


def _work(sampler, folder):
    study = optuna.load_study(
        study_name="s", storage=open_storage("journal", folder), sampler=sampler
    )
    study.optimize(grid, n_trials=20)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_processes_with_one_seed_do_not_repeat(any_sampler, tmp_path):
    storage = open_storage("journal", tmp_path)
    study = run(any_sampler(seed=0), grid, 1, storage=storage, study_name="s")
    context = multiprocessing.get_context("fork")
    workers = [context.Process(target=_work, args=(any_sampler(seed=0), tmp_path)) for _ in "1234"]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert n_distinct(study) == 81


@pytest.mark.parametrize("n_parameters", [10, 200])
def test_stored_attributes_are_small_plain_and_per_trial(make_sampler, tmp_path, n_parameters):
    def objective(trial):
        return sum(trial.suggest_float(f"x{i}", -30, 30, step=0.001) for i in range(n_parameters))

    storage = open_storage("journal", tmp_path)
    study = optuna.create_study(sampler=make_sampler(seed=0), storage=storage)
    study.add_trials(run(optuna.samplers.RandomSampler(0), objective, 12).trials)
    study.optimize(objective, n_trials=2)
    assert all(len(json.dumps(trial.system_attrs)) < 2045 for trial in study.trials)
    assert storage.get_study_system_attrs(storage.get_study_id_from_name(study.study_name)) == {}
