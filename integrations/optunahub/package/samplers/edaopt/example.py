"""Tune a simulated training run with edaopt's sampler and pruner."""

import math

import optuna
import optunahub


def objective(trial: optuna.Trial) -> float:
    rate = trial.suggest_float("rate", 1e-3, 1, log=True)
    depth = trial.suggest_int("depth", 1, 12)
    for epoch in range(1, 31):
        loss = math.exp(-rate * epoch) + rate + abs(depth - 8) / 10
        trial.report(loss, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


module = optunahub.load_module("samplers/edaopt")
study = optuna.create_study(sampler=module.EDASampler(seed=0), pruner=module.CurvePruner())
study.optimize(objective, n_trials=40)
print(study.best_params)
