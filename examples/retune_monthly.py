"""Retune a neural network on this month's data, starting from last month's study.

Two samples of scikit-learn's handwritten digits stand in for the months; the second is noisier.
The studies are kept in an SQLite file, as they would be between real runs.
"""

import argparse
from functools import partial

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

EPOCHS = 25


def month_of_data(month: int) -> list[np.ndarray]:
    X, y = load_digits(return_X_y=True)
    X = X / 16 + np.random.default_rng(month).normal(0, 0.1 * month, X.shape)
    return train_test_split(X, y, train_size=600, test_size=300, random_state=month)


def objective(trial: optuna.Trial, data: list[np.ndarray]) -> float:
    X_train, X_valid, y_train, y_valid = data
    model = MLPClassifier(
        hidden_layer_sizes=trial.suggest_int("width", 8, 128, log=True),
        activation=trial.suggest_categorical("activation", ["relu", "tanh", "logistic"]),
        learning_rate_init=trial.suggest_float("learning_rate", 1e-4, 1, log=True),
        alpha=trial.suggest_float("alpha", 1e-5, 10, log=True),
        batch_size=trial.suggest_int("batch_size", 32, 256, log=True),
        random_state=0,
    )
    for epoch in range(1, EPOCHS + 1):
        model.partial_fit(X_train, y_train, classes=range(10))
        loss = log_loss(y_valid, model.predict_proba(X_valid))
        trial.report(loss, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


def tune(month: int, n_trials: int, storage: str, earlier: list[optuna.Study]) -> None:
    study = optuna.create_study(
        study_name=f"month {month}",
        storage=storage,
        load_if_exists=True,
        sampler=EDASampler(seed=month, earlier=earlier),
        pruner=CurvePruner(),
    )
    study.optimize(partial(objective, data=month_of_data(month)), n_trials=n_trials)

    trials = study.trials
    epochs = sum(len(trial.intermediate_values) for trial in trials)
    print(f"Month {month}: {len(trials)} trials took {epochs} of {len(trials) * EPOCHS} epochs.")
    print(f"  Log loss: {trials[0].value:.3f} in the first trial, {study.best_value:.3f} at best.")
    print(f"  Best settings: {study.best_params}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="in month 1; month 2 gets half")
    parser.add_argument("--storage", default="sqlite:///retune.db", help="where studies are kept")
    args = parser.parse_args()

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with threadpool_limits(1):  # on 600 rows, threads only slow the fits down
        tune(1, args.trials, args.storage, earlier=[])
        last_month = optuna.load_study(study_name="month 1", storage=args.storage)
        tune(2, max(args.trials // 2, 1), args.storage, earlier=[last_month])


if __name__ == "__main__":
    main()
