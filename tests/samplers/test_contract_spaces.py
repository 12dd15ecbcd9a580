"""Every sampler learns every kind of search space."""

import math

import numpy as np
import optuna
import pytest

from tests.samplers.studies import (
    bowl,
    branching,
    column,
    grid,
    mixed,
    n_distinct,
    open_storage,
    params_of,
    run,
    share,
)


def test_maximizing_mirrors_minimizing(any_sampler):
    down = run(any_sampler(seed=0), mixed, 60)
    up = run(any_sampler(seed=0), lambda trial: -mixed(trial), 60, direction="maximize")
    assert params_of(up) == params_of(down)


def test_beats_random_search(make_sampler):
    ours = run(make_sampler(seed=0), bowl, 300).best_value
    assert ours < run(optuna.samplers.RandomSampler(0), bowl, 300).best_value / 5


def test_best_choices_dominate(make_sampler):
    def objective(trial):
        choices = [trial.suggest_categorical(f"c{i}", list("abcde")) for i in range(3)]
        return bowl(trial) / 10 + sum(c != best for c, best in zip(choices, "bec", strict=True))

    study = run(make_sampler(seed=0), objective, 300)
    for i, best in enumerate("bec"):
        assert share(c == best for c in column(study, f"c{i}", 100)) > 0.5


def test_optional_integers_are_learned(make_sampler):
    def objective(trial):
        n = trial.suggest_int("n", 3, 5)
        gaps = [abs(trial.suggest_int(f"k{i}", 0, 20) - 16) for i in range(n)]
        return sum(gaps) + 12 * (5 - n)

    study = run(make_sampler(seed=0), objective, 400)
    assert share(n == 5 for n in column(study, "n", 100)) > 0.5
    # Uniform draws would have a median gap of 6.
    assert np.median(np.abs(np.array(column(study, "k4", 100)) - 16)) <= 3


def test_best_branch_and_its_parameter_are_learned(make_sampler):
    study = run(make_sampler(seed=0), branching, 250)
    assert study.best_value < 0.02
    assert share(abs(x - 0.8) < 0.1 for x in column(study, "deep_x", 150)) > 0.4


@pytest.mark.parametrize(
    ("low", "high", "optimum"), [(0, 2, 1.5), (0, 0.3, 0.1), (3, 4, 3.8)], ids=str
)
def test_range_changes_mid_study(make_sampler, low, high, optimum):
    first_optimum = 1.5 if high == 2 else 0.8
    study = run(
        make_sampler(seed=0), lambda t: abs(t.suggest_float("x", 0, 1) - first_optimum), 100
    )
    study.optimize(lambda t: abs(t.suggest_float("x", low, high) - optimum), n_trials=150)
    gaps = np.abs(np.array(column(study, "x", 150)) - optimum)
    assert gaps.min() < 0.01 * (high - low)


def test_range_that_depends_on_another_parameter(make_sampler):
    def objective(trial):
        width = trial.suggest_int("width", 1, 30)
        return abs(width - 22) + abs(trial.suggest_int("inner", 0, width) - 17)

    study = run(make_sampler(seed=0), objective, 250)
    assert all(params["inner"] <= params["width"] for params in params_of(study))
    assert study.best_value <= 1


def test_optimum_on_the_bounds_needs_no_fallback(make_sampler, monkeypatch):
    def objective(trial):
        return -(
            trial.suggest_int("k", 1, 9, step=2)
            + trial.suggest_float("stepped", 0, 0.3, step=0.1)
            + math.log(trial.suggest_float("rate", 1e-4, 0.1, log=True))
            + math.log(trial.suggest_int("units", 2, 300, log=True))
        )

    study = run(make_sampler(seed=0), objective, 1)
    monkeypatch.setattr(make_sampler, "sample_independent", lambda *_: pytest.fail("fell back"))
    study.optimize(objective, n_trials=250)
    assert study.best_params["k"] == 9
    assert study.best_params["rate"] > 0.05


def test_choices_keep_their_types(any_sampler):
    def objective(trial):
        flag = trial.suggest_categorical("flag", [False, True])
        return bowl(trial) + flag + (trial.suggest_categorical("text", ["a", "b"]) == "a")

    study = run(any_sampler(seed=0), objective, 60)
    assert {(type(p["flag"]), type(p["text"])) for p in params_of(study)} == {(bool, str)}


def test_none_is_a_choice_like_any_other(any_sampler, tmp_path):
    def objective(trial):
        choice = trial.suggest_categorical("choice", [None, 1, "a", float("nan")])
        # Slow to solve, because a sampler that has finished rightly goes back to the other choices.
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return (choice is not None) + (abs(x - 0.3) ** 0.5 + abs(y - 0.8) ** 0.5) / 10

    storage = open_storage("journal", tmp_path)
    study = run(any_sampler(seed=0), objective, 170, storage=storage)
    assert share(choice is None for choice in column(study, "choice", 50)) > 0.5


def test_values_stay_valid_far_past_convergence(make_sampler):
    def objective(trial, best):
        a, b, c = (trial.suggest_int(name, 1, 1000) for name in "abc")
        return abs(a - best) + abs(b - 300) + 1e-6 * c

    study = run(make_sampler(seed=0), lambda trial: objective(trial, 700), 600)
    assert study.best_value < 10
    study.optimize(lambda trial: objective(trial, 720) - 100, n_trials=300)
    assert abs(study.best_params["a"] - 720) < 10
    assert all(1 <= value <= 1000 for params in params_of(study) for value in params.values())
    assert n_distinct(study) == 900


def test_huge_integer_range(make_sampler):
    study = run(make_sampler(seed=0), lambda t: -t.suggest_int("k", 0, 2**53) / 2**53, 40)
    assert all(type(k) is int and 0 <= k <= 2**53 for k in column(study, "k", 40))


def test_no_point_repeats(make_sampler):
    assert n_distinct(run(make_sampler(seed=0), grid, 100)) == 100


def test_small_space_is_covered_and_then_repeated(make_sampler):
    def objective(trial):
        return trial.suggest_int("k", 0, 1) + (trial.suggest_categorical("c", "ab") == "a")

    study = run(make_sampler(seed=0), objective, 4)
    assert n_distinct(study) == 4
    study.optimize(objective, n_trials=16)
    assert len(study.trials) == 20


def test_conditional_space_is_covered_without_repeats(make_sampler):
    def objective(trial):
        branch = trial.suggest_categorical("branch", ["none", "one", "two"])
        return sum(trial.suggest_int(f"{branch}{i}", 0, 2) for i in range(sizes[branch]))

    sizes = {"none": 0, "one": 1, "two": 2}
    assert n_distinct(run(make_sampler(seed=0), objective, 1 + 3 + 9)) == 13


def test_parameter_that_joins_late_opens_new_points(any_sampler):
    study = run(any_sampler(seed=0), lambda t: t.suggest_int("a", 0, 2), 3)
    study.optimize(lambda t: t.suggest_int("a", 0, 2) + t.suggest_int("b", 0, 2), n_trials=9)
    assert n_distinct(study) == 12


def test_partly_fixed_sampler_does_not_repeat(any_sampler):
    study = run(any_sampler(seed=0), grid, 20)
    study.sampler = optuna.samplers.PartialFixedSampler({"k0": 9}, study.sampler)
    study.optimize(grid, n_trials=40)
    assert n_distinct(study) >= 59  # the first fixed trial is proposed without knowing the value


def test_learned_model_is_named_by_parameter(make_sampler):
    study = run(make_sampler(seed=0), mixed, 250)
    histograms = study.sampler.learned_model(study).histograms
    assert set(histograms) == {"x", "rate", "depth", "drop", "kind"}
    assert histograms["kind"].levels == ("a", "b", "c")
    assert all(np.isclose(h.probabilities.sum(), 1) for h in histograms.values())


@pytest.mark.parametrize(
    ("option", "error"),
    [
        ({"seed": -1}, ValueError),
        ({"seed": "1"}, TypeError),
        ({"constraints_func": [0]}, TypeError),
    ],
    ids=str,
)
def test_bad_option_is_named(make_sampler, option, error):
    with pytest.raises(error, match=next(iter(option))):
        make_sampler(**option)


def test_infinite_bound_is_named(any_sampler):
    with pytest.raises(ValueError, match=r"'x'.*finite"):
        run(any_sampler(seed=0), lambda t: t.suggest_float("x", 0, math.inf), 1)
