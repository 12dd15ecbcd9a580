"""What `FoldPruner` stops, and what a sampler learns from a stopped cross-validation."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler

from edaopt._studies._history import read_study
from edaopt.pruners import CurvePruner, FoldPruner
from edaopt.samplers import EDASampler

DIFFICULTY = np.array([3.0, 0.0, 1.0, 5.0, 2.0])


def losses(x, noise=0.01):
    return DIFFICULTY + (x - 0.7) ** 2 + np.random.default_rng(int(x * 1e9)).normal(0, noise, 5)


def raced(
    pruner=None,
    sampler=None,
    *,
    report=lambda loss: loss,
    sign=1,
    shuffle=False,
    returns=False,
    n_jobs=1,
    noise=0.01,
):
    def objective(trial):
        scores, done = losses(trial.suggest_float("x", 0, 1), noise), []
        for fold in np.random.default_rng(trial.number).permutation(5) if shuffle else range(5):
            trial.report(report(scores[fold]), int(fold))
            done.append(scores[fold])
            if trial.should_prune():
                if returns:
                    break
                raise optuna.TrialPruned
        return sign * np.mean(done)

    study = optuna.create_study(
        sampler=sampler or RandomSampler(0),
        pruner=pruner or FoldPruner(),
        direction="minimize" if sign > 0 else "maximize",
    )
    study.optimize(objective, n_trials=40, n_jobs=n_jobs)
    return study


def n_fits(study):
    return sum(len(trial.intermediate_values) for trial in study.trials)


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_it_saves_most_folds_and_ends_near_the_winner(seed, shuffle):
    study = raced(sampler=RandomSampler(seed), shuffle=shuffle)
    whole = raced(optuna.pruners.NopPruner(), RandomSampler(seed))
    assert n_fits(study) < 0.45 * n_fits(whole)
    assert study.best_value < whole.best_value + 0.01


def test_noisier_folds_get_more_patience():
    def fits(noise):
        return sum(n_fits(raced(sampler=RandomSampler(s), noise=noise)) for s in range(4))

    assert fits(0.3) > fits(0.001)


def test_the_direction_and_the_scale_of_the_scores_are_learned():
    plain = raced()
    assert n_fits(raced(report=lambda loss: -loss, sign=-1)) == n_fits(plain)
    other = raced(report=lambda loss: 7 - 100 * loss)
    assert other.best_value == plain.best_value and n_fits(other) < n_fits(plain) + 10


@pytest.mark.parametrize("returns", [False, True])
def test_a_stopped_trial_counts_by_its_paired_difference(returns):
    read = read_study(raced(shuffle=True, returns=returns))
    truth = [losses(params["x"]).mean() for params in read.params]
    assert np.abs(read.values - truth).max() < 0.05


def test_the_default_sampler_finds_the_optimum_from_stopped_trials():
    assert raced(sampler=EDASampler(seed=0), shuffle=True).best_params["x"] == pytest.approx(
        0.7, abs=0.1
    )


def test_a_failed_fold_and_a_twin_of_the_best_are_stopped():
    study = raced()
    for scores, stops in (
        ([math.nan], [True]),
        (losses(study.best_params["x"])[:2], [False, True]),
    ):
        trial = study.ask()
        for fold, score in enumerate(scores):
            trial.report(score, fold)
        assert trial.should_prune() == stops[-1]


def test_threads_share_it_and_a_pickle_holds_nothing_of_the_study():
    study = raced(n_jobs=3)
    assert n_fits(study) < 130
    assert pickle.dumps(study.pruner) == pickle.dumps(FoldPruner())


def test_the_curve_pruner_points_to_it():
    with pytest.warns(UserWarning, match="FoldPruner") as caught:
        raced(CurvePruner())
    assert len(caught) == 1
