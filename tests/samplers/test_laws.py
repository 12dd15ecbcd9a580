"""The laws of EDASampler, each on objectives that a seed generates."""

import copy
import math
import pickle
from functools import cache

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler, TPESampler
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from edaopt.samplers import EDASampler, EMNASampler
from tests.samplers.studies import column, open_storage, params_of, run

SEEDS = range(7)


def median_distance(shown):
    """How near the search gets to the optimum of a bowl, when it is told `shown` of it."""

    def distance(seed):
        rng, found = np.random.default_rng(seed), []
        centre = rng.uniform(0.1, 0.6, 4)

        def objective(trial):
            x = np.array([trial.suggest_float(f"x{j}", 0, 1) for j in range(4)])
            found.append(np.sum(np.abs(x - centre) ** 1.5))
            return shown(found[-1], x, rng.random())

        run(EDASampler(seed=seed), objective, 45)
        return min(found)

    return np.median([distance(seed) for seed in SEEDS])


@cache
def distance_with(worst, strikes=lambda x, luck: False):
    return median_distance(lambda v, x, luck: worst * (1 + luck) if strikes(x, luck) else v)


@pytest.mark.parametrize(("scale", "shift"), [(1, 1e4), (1e-3, -0.99), (1e12, 0), (1e-12, 0)])
def test_a_shift_or_a_scale_does_not_matter(scale, shift):
    plain = distance_with(math.nan)
    assert median_distance(lambda value, x, luck: scale * value + shift) < 3 * plain


@pytest.mark.parametrize("size", [30, 1e6, 1e300, math.inf])
@pytest.mark.parametrize("strikes", [lambda x, luck: x[0] > 0.7, lambda x, luck: luck < 0.12])
def test_how_bad_the_worst_values_are_does_not_matter(strikes, size):
    assert distance_with(size, strikes) < 3 * distance_with(math.nan, strikes)


@pytest.mark.parametrize("failure", [math.nan, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_one_success_is_enough_to_search_near_it(seed, failure):
    centre = np.random.default_rng(seed).uniform(0.1, 0.9, 2)

    def objective(trial):
        offset = np.hypot(*([trial.suggest_float(name, 0, 1) for name in "xy"] - centre))
        return offset if offset < 0.07 else failure

    study = optuna.create_study(sampler=EDASampler(seed=seed))
    study.enqueue_trial(dict(zip("xy", centre + 0.04, strict=True)))
    study.optimize(objective, n_trials=40)
    assert study.best_value < 0.02


def test_a_branch_that_needs_tuning_is_found_as_often_as_by_chance():
    def found(sampler, seed):
        centre = np.random.default_rng(seed).uniform(0.2, 0.8, 2)

        def objective(trial):
            family = trial.suggest_categorical("family", list("abcd"))
            x = np.array([trial.suggest_float(f"{family}{j}", 0, 1) for j in range(2)])
            if family != "abcd"[seed % 4]:
                return 0.3 + 0.05 * "abcd".index(family) + 0.2 * np.sum((x - 0.3) ** 2)
            loss = 1 - np.exp(-np.sum((x - centre) ** 2) / 0.03)
            if loss < 0.3:
                trial.study.stop()
            return loss

        return run(sampler(seed=seed), objective, 120).best_value < 0.3

    ours, chance = (sum(found(s, seed) for seed in range(12)) for s in (EDASampler, RandomSampler))
    assert ours >= chance > 0


def test_each_end_of_a_front_is_as_good_as_with_other_samplers():
    def ends(sampler, seed):
        centre = np.random.default_rng(seed).uniform(0.2, 0.8, 2)

        def objective(trial):
            size = trial.suggest_float("size", 1, 1000, log=True)
            x = np.array([trial.suggest_float(name, 0, 1) for name in "xy"])
            return 1 / size**0.3 + np.log(size) * np.sum((x - centre) ** 2), size

        study = run(sampler(seed=seed), objective, 60, directions=["minimize"] * 2)
        return np.min([trial.values for trial in study.trials], axis=0)

    samplers = EDASampler, TPESampler, RandomSampler
    ours, *others = (np.mean([ends(s, seed) for seed in range(4)], axis=0) for s in samplers)
    assert (ours <= np.min(others, axis=0)).all()


class Shuffling(optuna.storages.InMemoryStorage):
    def __init__(self, seed):
        super().__init__()
        self._order = np.random.default_rng(seed)

    def get_all_trials(self, *args, **kwargs):
        trials = list(map(copy.copy, super().get_all_trials(*args, **kwargs)))
        for trial in trials:
            names = self._order.permutation(list(trial.params)).tolist()
            trial.params = {name: trial.params[name] for name in names}
        return trials


@pytest.mark.parametrize("sampler", [EDASampler, EMNASampler])
def test_the_order_in_which_a_storage_returns_parameters_does_not_matter(sampler):
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["a", "b"])
        depth = trial.suggest_int("depth", *((2, 8) if kind == "a" else (10, 100)))
        if depth % 5 == 0:
            raise optuna.TrialPruned
        return abs(depth - 72) / 50 + trial.suggest_float("below", 0, depth) / depth

    def settings(seed):
        return params_of(run(sampler(seed=0), objective, 30, storage=Shuffling(seed)))

    assert settings(0) == settings(1) == settings(2)


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("kind", ["sqlite", "journal"])
def test_tuples_are_choices_in_a_storage(kind, tmp_path):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(8,), (8, 8), (32, 8), (64,)])
        assert isinstance(layers, tuple)
        return abs(sum(layers) - 40) + (trial.suggest_float("x", 0, 1) - 0.3) ** 2

    study = run(EDASampler(seed=0), objective, 25, storage=open_storage(kind, tmp_path))
    assert study.best_value < 1e-3


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize(
    "choices",
    [
        list(np.arange(3)),
        [(1,), (1, 2), (3,)],
        [MinMaxScaler, StandardScaler],
        [MinMaxScaler(), StandardScaler()],
    ],
    ids=["numpy", "tuples", "classes", "estimators"],
)
def test_any_choices_survive_earlier_and_a_pickle(choices):
    def objective(trial):
        return (trial.suggest_categorical("c", choices) is not choices[1]) + trial.suggest_float(
            "x", 0, 1
        )

    earlier = run(RandomSampler(0), objective, 20)
    sampler = pickle.loads(pickle.dumps(EDASampler(seed=0, earlier=[earlier])))
    assert run(sampler, objective, 8).trials[0].value == earlier.best_value


@pytest.mark.parametrize("seed", range(4))
def test_a_prior_is_tried_in_a_branch_and_at_any_step(seed):
    def objective(trial):
        if trial.suggest_categorical("kind", list("abc")) != "c":
            return trial.suggest_float("x", 0, 1)
        return trial.suggest_float("shift", -0.3, 0.3, step=0.1)

    wanted = [0.0, -0.1, 0.3, 0.2][seed]
    study = run(EDASampler(seed=seed, prior={"shift": wanted}), objective, 8)
    assert column(study, "shift", 8)[0] == pytest.approx(wanted)


@pytest.mark.filterwarnings("ignore:prior names")
def test_a_prior_is_tried_on_an_added_parameter_and_after_a_dead_worker():
    study = run(EDASampler(seed=0), lambda trial: trial.suggest_float("x", 0, 1), 5)
    study.ask()
    study.sampler = EDASampler(seed=0, prior={"x": 0.25, "y": 0.125})
    study.optimize(lambda trial: sum(trial.suggest_float(n, 0, 1) for n in "xy"), n_trials=3)
    assert {"x": 0.25, "y": 0.125} in params_of(study)


@pytest.mark.parametrize(
    ("cost", "whole"),
    [(lambda t: t.params["k"], 3), (lambda t: t.params["k"] * len(t.intermediate_values), 12)],
)
def test_only_a_cost_that_was_spent_is_scaled_up_for_a_pruned_trial(cost, whole):
    def objective(trial):
        trial.suggest_int("k", 1, 9)
        for step in range(1 if trial.number else 4):
            trial.report(1.0, step)
        if trial.number:
            raise optuna.TrialPruned
        return 1.0

    study = optuna.create_study(sampler=EDASampler(seed=0, cost=cost))
    study.enqueue_trial({"k": 5})
    study.enqueue_trial({"k": 3})
    study.optimize(objective, n_trials=2)
    assert study.sampler._read(study, None).algorithm.costs[1] == whole
