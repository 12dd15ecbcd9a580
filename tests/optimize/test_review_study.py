"""What `review_study` tells a tuner."""

import math

import numpy as np
import optuna
import pytest

import edaopt
from edaopt.samplers import EDASampler
from tests.samplers.studies import excess, run

SAMPLERS = [EDASampler, optuna.samplers.TPESampler, optuna.samplers.RandomSampler]


def test_most_of_the_optimism_is_removed_and_the_interval_covers():
    rows = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        centre = rng.uniform(0.2, 0.8, 2)

        def truth(params, centre=centre):
            return 1 - ((np.array([params["x"], params["y"]]) - centre) ** 2).sum()

        def objective(trial, rng=rng, truth=truth):
            return truth(
                {n: trial.suggest_float(n, 0, 1) for n in ("x", "y", "unused")}
            ) + rng.normal(0, 0.03)

        study = run(SAMPLERS[seed % 3](seed=seed), objective, 50, direction="maximize")
        found = edaopt.review_study(study)
        error = found.predicted - truth(found.best)
        covered = np.mean(np.abs(rng.normal(error, 0.03, 300)) < 2 * found.std)
        rows.append([study.best_value - truth(study.best_params), error, covered, found.std])
        assert list(found.importances)[-1] == "unused"
        assert EDASampler().likely_best_trial(study).params == found.best
    before, after, covered, std = np.mean(rows, axis=0)
    assert abs(after) < before / 3 and covered > 0.9 and std < 0.06


@pytest.mark.parametrize(("optimum", "cut"), [(1e-2, []), (1e-7, ["rate"]), (50, ["rate"])])
def test_a_range_that_cuts_the_optimum_off_is_named(optimum, cut):
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-4, 1, log=True)
        return math.log10(rate / optimum) ** 2 + (trial.suggest_int("k", 0, 9) - 4) ** 2

    found = edaopt.review_study(run(EDASampler(seed=0), objective, 30))
    assert found.at_bounds == cut
    assert found.expected_gain < 0.2


def test_more_is_expected_of_a_young_study():
    def objective(trial):
        return sum((trial.suggest_float(f"x{j}", 0, 1) - 0.3) ** 2 for j in range(4))

    young, old = (edaopt.review_study(run(EDASampler(seed=0), objective, n)) for n in (12, 60))
    assert young.expected_gain > 10 * old.expected_gain


def test_pruned_and_failed_trials_penalties_constraints_and_branches():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_user_attr("excess", 0.3 - x)
        if trial.suggest_categorical("kind", ["plain", "deep"]) == "deep":
            return 2 + sum(trial.suggest_float(f"d{j}", 0, 1) for j in range(6))
        trial.report(x, 0)
        if 0.6 < x < 0.7:
            raise optuna.TrialPruned
        return math.nan if x > 0.9 else 1e9 if x > 0.8 else x

    found = edaopt.review_study(run(EDASampler(seed=0, constraints_func=excess), objective, 40))
    assert found.best == {"x": pytest.approx(0.31, abs=0.011), "kind": "plain"}
    assert found.predicted == pytest.approx(found.best["x"], abs=0.01)
    assert "Barely tried: kind = 'deep'" in str(found)


@pytest.mark.parametrize(
    ("n", "value", "directions", "message"),
    [
        (0, 1, 1, "too small"),
        (5, 1, 1, "too small"),
        (12, math.nan, 1, "too small"),
        (12, (1, 2), 2, "one objective"),
    ],
)
def test_a_study_that_cannot_be_reviewed_says_why(n, value, directions, message):
    def objective(trial):
        trial.suggest_float("x", 0, 1)
        return value

    with pytest.raises(ValueError, match=message):
        edaopt.review_study(run(EDASampler(), objective, n, directions=["minimize"] * directions))


def test_equal_values_say_nothing():
    found = edaopt.review_study(run(EDASampler(), lambda t: 0 * t.suggest_float("x", 0, 1) + 2, 12))
    assert (found.predicted, found.at_bounds) == (2, []) and found.expected_gain < 1e-9
