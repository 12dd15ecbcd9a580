"""Tune a gradient-boosting classifier on scikit-learn's breast-cancer data."""

import argparse

import optuna
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import cross_val_score
from threadpoolctl import threadpool_limits

from edaopt.plots import plot_convergence
from edaopt.samplers import EDASampler

X, y = load_breast_cancer(return_X_y=True)


def objective(trial: optuna.Trial) -> float:
    model = HistGradientBoostingClassifier(
        learning_rate=trial.suggest_float("learning_rate", 0.01, 1, log=True),
        l2_regularization=trial.suggest_float("l2_regularization", 1e-4, 100, log=True),
        max_features=trial.suggest_float("max_features", 0.05, 1),
        max_iter=trial.suggest_int("max_iter", 10, 80),
        max_leaf_nodes=trial.suggest_int("max_leaf_nodes", 2, 32, log=True),
        min_samples_leaf=trial.suggest_int("min_samples_leaf", 2, 100, log=True),
        interaction_cst=trial.suggest_categorical("interaction_cst", [None, "no_interactions"]),
        max_bins=32,
        random_state=0,
    )
    return -cross_val_score(model, X, y, cv=3, scoring="neg_log_loss").mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--plot", default="convergence.png", help="where to save the plot")
    args = parser.parse_args()

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=EDASampler(seed=0))
    with threadpool_limits(1):  # on 569 rows, threads only slow the fits down
        study.optimize(objective, n_trials=args.trials, show_progress_bar=True)

    print(f"Best cross-validated log loss: {study.best_value:.4f}")
    for name, value in study.best_params.items():
        print(f"  {name} = {value:.4g}" if isinstance(value, float) else f"  {name} = {value}")
    ax = plot_convergence(study)
    ax.set_ylabel("Best log loss so far")
    ax.figure.savefig(args.plot, dpi=150)
    print(f"Saved {args.plot}")


if __name__ == "__main__":
    main()
