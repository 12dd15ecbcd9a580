"""Studies stored in format 1 keep opening. Never regenerate saved/study.log."""

import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution

from edaopt._studies._storage import read_claim, read_step_size
from edaopt.samplers import EDASampler, OSSSampler, SelfAdaptiveSampler
from tests.samplers.studies import bowl, column, eventful, excess, n_distinct, open_storage


@pytest.fixture
def load(tmp_path):
    shutil.copy(Path(__file__).parent / "saved" / "study.log", tmp_path)
    storage = open_storage("journal", tmp_path)
    return lambda name, sampler: optuna.load_study(
        study_name=name, storage=storage, sampler=sampler
    )


def test_default_study_goes_on(load):
    study = load("default", EDASampler(seed=0, constraints_func=excess))
    running = study.trials[-1]
    assert read_claim(running, running.distributions) == running.params
    study.optimize(eventful, n_trials=5)
    assert n_distinct(study) == len(study.trials) == 18


def test_stored_steps_are_read(load):
    study = load("self-adaptive", SelfAdaptiveSampler(seed=0))
    assert np.isfinite(read_step_size(study.trials[-1]))
    study.optimize(bowl, n_trials=5)
    assert n_distinct(study) == 13


def test_half_run_design_is_completed(load):
    space = {f"x{i}": FloatDistribution(-5, 5) for i in range(3)}
    study = load("design", OSSSampler(space, 6, seed=0))
    study.optimize(bowl, n_trials=3)
    for name in space:
        assert sorted(int((x + 5) * 0.6) for x in column(study, name, 6)) == list(range(6))
