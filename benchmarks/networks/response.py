"""Response models on 25 tables, beside CatBoost, the EBM and logistic regression."""

from __future__ import annotations

import warnings
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks._harness import Settings, table, timed
from benchmarks.networks._peer_classifiers import CATBOOST, EBM_BAGS, PEERS
from benchmarks.networks._response_tables import (
    DEVELOPMENT,
    HELD_OUT,
    MOST_TRAINING_ROWS,
    TABLES,
    read_table,
    splits,
    tidy,
)

TITLE = "Response models"
NEEDS_DATA = True

BLEND, HEP = "NetworkBlendClassifier", "HEPClassifier"
PAPER = {
    "search": "hep",
    "criterion": "mdl",
    "max_parents": 5,
    "structure": "unrestricted",
    "node_weights": False,
    "binning": "equal",
    "patience": 100,
}
OURS = {
    BLEND: (BLEND, {}),
    HEP: (HEP, {}),
    "PolytreeClassifier": ("PolytreeClassifier", {}),
    "one unrestricted network (the paper)": (HEP, PAPER),
}
# Training rows, and the share of the cells that are blank at prediction.
CONDITIONS = {
    "As above": (None, 0.0),
    "300 rows": (300, 0.0),
    "30% of cells blank": (None, 0.3),
}
MEASURES = ("ROC AUC", "Log loss", "Lift, top 2%", "Lift, top 10%", "CPU seconds")


def ours(name: str, options: dict, train, y: np.ndarray, test) -> np.ndarray:
    from edaopt import estimators

    model = getattr(estimators, name)(random_state=0, **options)
    return model.fit(train, y).predict_proba(test)[:, 1]


def measure(y: np.ndarray, scores: np.ndarray) -> list[float]:
    from sklearn.metrics import log_loss, roc_auc_score

    from edaopt.metrics import lift_score

    lifts = [lift_score(y, scores, depth=depth) for depth in (0.02, 0.1)]
    return [roc_auc_score(y, scores), log_loss(y, scores), *lifts]


def cross_validate(predict, X, y: np.ndarray) -> np.ndarray:
    """The measures in each fold."""
    folds = []
    for train, test in splits(y):
        scores, seconds = timed(partial(predict, X.iloc[train], y[train], X.iloc[test]))
        folds.append([*measure(y[test], scores), seconds])
    return np.round(folds, 5)


def network_gains(X, y: np.ndarray, n_rows: int | None, gaps: float) -> np.ndarray:
    """The blend's AUC and log loss, less those of its curves and trees alone."""
    from edaopt.models.scorecard._fit import Evidence

    def predict(train, y: np.ndarray, test) -> np.ndarray:
        rng = np.random.default_rng(0)
        rows, blank = rng.permutation(len(y))[:n_rows], rng.random(test.shape) < gaps
        with warnings.catch_warnings(action="ignore"):
            return ours(BLEND, {}, train.iloc[rows], y[rows], test.mask(blank))

    whole = cross_validate(predict, X, y)
    with patch.object(Evidence, "nodes", []):
        return (whole - cross_validate(predict, X, y)).mean(axis=0)[:2]


def run(settings: Settings) -> dict:
    names, gains = ["Telco"] if settings.quick else TABLES, {}
    for condition, how in CONDITIONS.items():
        tried = names if settings.quick else HELD_OUT
        gains[condition] = [network_gains(*read_table(settings.data, n), *how) for n in tried]
    return {"tables": {name: compare(settings, name) for name in names}, "network": gains}


def compare(settings: Settings, name: str) -> dict:
    X, y = read_table(settings.data, name)
    # Loads the compiled kernels.
    for recipe in (OURS[BLEND], (HEP, PAPER | {"max_generations": 0})):
        ours(*recipe, np.eye(3).repeat(20, axis=0), np.arange(60) < 20, np.eye(3))
    folds = {label: cross_validate(partial(ours, *recipe), X, y) for label, recipe in OURS.items()}
    for peer, predict in PEERS.items():
        folds[peer] = settings.peer(f"{peer}/{name}", partial(cross_validate, predict, tidy(X), y))
    return folds


def report(results: dict) -> str:
    means = {
        name: {model: np.mean(folds, axis=0) for model, folds in models.items()}
        for name, models in results["tables"].items()
    }
    held_out = [means[name] for name in HELD_OUT if name in means]
    development = [means[name] for name in DEVELOPMENT if name in means]
    chosen = {m: np.mean([models[m][0] for models in development]) for m in (BLEND, CATBOOST)}
    network = [
        [condition, *(f"{gain:+.4f}" for gain in (*np.mean(gains, 0), np.median(gains, 0)[0]))]
        for condition, gains in results["network"].items()
    ]
    behind = [name for name, models in means.items() if models[BLEND][0] < models[CATBOOST][0]]
    return f"""\
Each table is cut into two stratified halves. A model is fitted on each half, or on
{MOST_TRAINING_ROWS:,} of its rows, and scores the other. edaopt gets each table as it comes, with
default options. The peers get it without IDs and constants and with true column types. Gentle
CatBoost has 300 iterations, a learning rate of 0.03 and a depth of 4. With early stopping it has up
to 1,000 iterations, judged on a fifth of the rows. The Explainable Boosting Machine (EBM) has
{EBM_BAGS} outer bags in place of 14, which saves time and may cost it a little accuracy.
Logistic regression is one-hot and scaled. The paper's model has the paper's search, score and equal
bins, and stops after {PAPER["patience"]} generations without a gain. CPU time is for fitting and
predicting, on one thread.

These are the means over the {len(held_out)} tables that had no part in choosing edaopt's defaults.

{_summary(held_out)}

On the {len(development)} tables on which the defaults were chosen, the blend's mean AUC is \
{chosen[BLEND]:.4f} and gentle
CatBoost's {chosen[CATBOOST]:.4f}. Of all the tables, gentle CatBoost leads on: \
{", ".join(behind) or "none"}.

This is what the network adds to the blend's curves and trees, on the first group of tables.

{table(["Condition", "Mean ROC AUC", "Mean log loss", "Median ROC AUC"], network)}

Five of the tables are the work of Moro, Laureano and Cortez (bank-full, here without
`duration`), van der Putten and van Someren (Caravan), Kevin Hillstrom (here predicting `visit`),
IBM (Telco) and iFood. The others come from R packages through Vincent Arel-Bundock's Rdatasets;
`benchmarks/networks/_response_tables.py` names each one's package, outcome and dropped columns.
"""


def _summary(tables: list[dict]) -> str:
    if not tables:
        return ""
    rows = []
    for model in (*OURS, *PEERS):
        auc, loss, top, decile, seconds = np.mean([models[model] for models in tables], axis=0)
        leads = [models[model][0] - models[CATBOOST][0] for models in tables]
        figures = [f"{auc:.4f}", f"{loss:.4f}", f"{top:.2f}", f"{decile:.2f}", f"{seconds:.2f}"]
        rows.append([model, *figures, sum(lead > 0 for lead in leads)])
    return table(["Model", *MEASURES, "Tables with an AUC above gentle CatBoost's"], rows)
