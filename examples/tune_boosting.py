"""Tune a gradient-boosting classifier on scikit-learn's breast-cancer data, and review it."""

import argparse

import numpy as np
from scipy.stats import loguniform, randint, uniform
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import HistGradientBoostingClassifier
from threadpoolctl import threadpool_limits

import edaopt
from edaopt.model_selection import EDASearchCV
from edaopt.plots import plot_convergence

SPACE = {
    "learning_rate": loguniform(0.01, 1),
    "l2_regularization": loguniform(1e-4, 100),
    "max_features": uniform(0.05, 0.95),
    "max_iter": randint(10, 81),
    "max_leaf_nodes": edaopt.Integer(2, 32, log=True),
    "min_samples_leaf": edaopt.Integer(2, 100, log=True),
    "interaction_cst": [None, "no_interactions"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50, help="settings to try; at least 10")
    parser.add_argument("--plot", default="convergence.png", help="where to save the plot")
    args = parser.parse_args()

    model = HistGradientBoostingClassifier(max_bins=32, random_state=0)
    search = EDASearchCV(
        model, SPACE, n_iter=args.trials, scoring="neg_log_loss", verbose=1, random_state=0
    )
    with threadpool_limits(1):  # On 569 rows, threads only slow the fits down.
        search.fit(*load_breast_cancer(return_X_y=True))

    folds = np.isfinite([search.cv_results_[f"split{k}_test_score"] for k in range(5)])
    ax = plot_convergence(search.study_)
    ax.figure.savefig(args.plot, dpi=150)
    print(f"Ran {folds.sum()} of {folds.size} folds, and saved {args.plot}.")
    print(edaopt.review_study(search.study_))


if __name__ == "__main__":
    main()
