"""The one reader of studies, and the rules that it learns."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState, create_trial

import edaopt
from edaopt._studies._history import read_study
from edaopt._studies._parameters import Grid
from edaopt.samplers import EMNASampler, OfflineSampler

UNIT = FloatDistribution(0, 1)


def study_of(rows, **options):
    study = optuna.create_study(**options)
    for x, fields in rows:
        study.add_trial(create_trial(params={"x": x}, distributions={"x": UNIT}, **fields))
    return study


def random_study(objective, n_trials):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=n_trials)
    return study


def test_every_finished_trial_is_a_row_to_minimize():
    rows = [
        (0.1, {"value": 3.0, "system_attrs": {"constraints": [-1.0]}}),
        (0.2, {"value": 5.0, "system_attrs": {"constraints": None}}),
        (0.3, {"state": TrialState.FAIL}),
        (0.4, {"state": TrialState.RUNNING}),
        (0.5, {"value": 4.0}),
    ]
    read = read_study(study_of(rows, direction="maximize"))
    assert read.distributions == {"x": UNIT}
    assert read.params == [{"x": x} for x in (0.1, 0.2, 0.3, 0.5)]
    np.testing.assert_array_equal(read.values, [-3, -5, np.nan, -4])
    np.testing.assert_array_equal(read.constraints[:, 0], [-1, np.nan, np.nan, -np.inf])


def test_offline_takes_a_constraint_that_failed_as_violated():
    attrs = {x: {"constraints": None if x < 0.3 else [0.5 - x]} for x in np.linspace(0, 1, 21)}
    past = study_of((x, {"value": x, "system_attrs": attrs[x]}) for x in attrs)
    assert edaopt.minimize_offline(past, rng=0).x["x"] == pytest.approx(0.5, abs=0.05)
    trial = optuna.create_study(sampler=OfflineSampler(past, seed=0)).ask()
    assert trial.suggest_float("x", 0, 1) == pytest.approx(0.5, abs=0.05)


def test_offline_keeps_to_a_range_that_was_narrowed():
    past = random_study(lambda t: t.suggest_float("x", 0.5 * (t.number >= 15), 1), 25)
    assert edaopt.minimize_offline(past, rng=0).x["x"] >= 0.5


def test_range_that_depends_on_another_is_covered_whole_and_no_more():
    def objective(trial):
        k = trial.suggest_int("k", 1, 3)
        y = trial.suggest_float("y", 0, trial.suggest_float("x", 0, 1))
        return y + trial.suggest_int("m", 4 * k, 12 * k, step=4 * k)

    read = read_study(random_study(objective, 30))
    assert read.distributions["m"] == IntDistribution(4, 36, step=4)
    assert read.distributions["y"] == FloatDistribution(0, max(row["x"] for row in read.params))


@pytest.mark.parametrize(
    "distribution",
    [
        IntDistribution(3, 21, step=6),
        IntDistribution(2, 9, log=True),
        FloatDistribution(0.1, 0.7, step=0.1),
        FloatDistribution(1e-3, 1e-2, log=True),
        FloatDistribution(2, 2),
        CategoricalDistribution([1, "a", True, None, math.nan, math.nan]),
    ],
    ids=str,
)
def test_any_number_is_fitted_to_one_that_optuna_accepts_and_keeps(distribution):
    grid = Grid.of(distribution)
    for number in np.random.default_rng(0).uniform(-30, 30, 200).tolist():
        fitted = grid.fit(number)
        assert distribution._contains(fitted)
        assert distribution.to_internal_repr(distribution.to_external_repr(fitted)) == fitted
        assert grid.fit(fitted) == fitted
    if grid.size < math.inf:
        assert len(set(map(grid.key, grid.outwards_from(4))) - {None}) == grid.size


def test_record_of_a_new_proposal_is_foreseen():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 0.5), trial.suggest_float("y", 0, 0.5)
        z = trial.suggest_float("z", x, 2 - x - y)
        return trial.suggest_int("k", 0, 5) if trial.suggest_categorical("c", "ab") == "a" else z

    study = random_study(objective, 30)
    model = EMNASampler(seed=0)._read(study, None)
    space, tried = model.parameters.space, model.limits(study.trials[0], {}).tried
    proposed = space.sample(200, np.random.default_rng(0))
    c, k, x, y, z = space.to_numbers(tried.blank_absent(proposed)).T
    np.testing.assert_array_equal(np.isnan(k), c == 1)
    assert ((x - 1e-9 <= z) & (z <= 2 - x - y + 1e-9)).all()
    before = space.to_numbers(proposed)[:, 4]
    np.testing.assert_array_equal(z == before, (x <= before) & (before <= 2 - x - y))
