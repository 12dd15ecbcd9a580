"""Response models on five marketing tables, beside logistic regression, boosting and pyAgrum."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks._harness import Settings, table, timed, verdict
from benchmarks.networks._marketing import PEERS, TABLES, read_table, tidy

TITLE = "Response models"
NEEDS_DATA = True

BLEND, HEP, LOGISTIC = "NetworkBlendClassifier", "HEPClassifier", "logistic regression"
OURS = {
    BLEND: (BLEND, {}),
    HEP: (HEP, {}),
    "PolytreeClassifier": ("PolytreeClassifier", {}),
    "one unrestricted network (the paper)": (
        HEP,
        {"structure": "unrestricted", "node_weights": False},
    ),
}
LEAST_AUC = {"bank-full": 0.79, "Caravan": 0.745}


def ours(name: str, options: dict, train, y: np.ndarray, test) -> np.ndarray:
    from edaopt import estimators

    model = getattr(estimators, name)(random_state=0, **options)
    return model.fit(train, y).predict_proba(test)[:, 1]


def cross_validate(predict, X, y: np.ndarray) -> np.ndarray:
    """AUC, top-decile lift, log loss and CPU seconds in each fold."""
    from sklearn.metrics import log_loss, roc_auc_score
    from sklearn.model_selection import StratifiedKFold

    from edaopt.metrics import lift_score

    folds = []
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        scores, seconds = timed(partial(predict, X.iloc[train], y[train], X.iloc[test]))
        measures = (roc_auc_score, lift_score, log_loss)
        folds.append([*(measure(y[test], scores) for measure in measures), seconds])
    return np.round(folds, 5)


def run(settings: Settings) -> dict:
    results = {}
    for name in ["Telco"] if settings.quick else TABLES:
        X, y = read_table(settings.data, name)
        ours(HEP, {"max_generations": 0}, X[::10], y[::10], X[:1])  # Loads the compiled kernels.
        results[name] = {
            label: cross_validate(partial(ours, *recipe), X, y) for label, recipe in OURS.items()
        }
        for peer, predict in PEERS.items():
            compute = partial(cross_validate, predict, tidy(X), y)
            results[name][peer] = settings.peer(f"{peer}/{name}", compute)
    return results


def report(results: dict) -> str:
    means = {
        name: {model: np.mean(folds, axis=0) for model, folds in models.items()}
        for name, models in results.items()
    }
    rows = [
        [model, *("{:.3f} / {:.2f} / {:.3f} / {:.1f} s".format(*m[model]) for m in means.values())]
        for model in (*OURS, *PEERS)
    ]
    checks = {name: _checks(name, models) for name, models in results.items()}
    targets = [
        [target, *(column.get(target, "") for column in checks.values())]
        for target in dict.fromkeys(target for column in checks.values() for target in column)
    ]
    return f"""\
Each cell is ROC AUC / top-decile lift / log loss / CPU time to fit and predict, as the mean of five
stratified, shuffled folds. edaopt gets each table as it comes (bank-full without `duration`,
Hillstrom predicting `visit`), with default options. The peers get it without IDs and constants and
with true column types: logistic regression one-hot and scaled; scikit-learn's histogram boosting
with its defaults and at depth 3; pyAgrum's default MIIC classifier with Laplace smoothing on five
bins, whose output is rescaled around a threshold, which spoils its log loss. edaopt's defaults were
chosen on other folds of these tables and on four more. The tables are the work of Moro, Laureano
and Cortez (bank-full), van der Putten and van Someren (Caravan), Kevin Hillstrom, IBM (Telco)
and iFood.

{table(["Model", *results], rows)}

Differences are paired by fold, with their standard error. Boosting is the better of the two.

{table(["Target", *results], targets)}
"""


def _checks(name: str, models: dict) -> dict[str, str]:
    auc, _, loss, _ = ({m: np.array(folds)[:, i] for m, folds in models.items()} for i in range(4))
    booster = max((m for m in models if "boosting" in m), key=lambda m: auc[m].mean())

    def within(differences: np.ndarray, low: float = -np.inf, high: float = np.inf) -> str:
        mean, error = differences.mean(), differences.std(ddof=1) / np.sqrt(len(differences))
        return f"{mean:+.4f} ± {error:.4f} {verdict(low <= mean <= high)}"

    checks = {
        "Blend's AUC less logistic regression's, at least -0.005": within(
            auc[BLEND] - auc[LOGISTIC], -0.005
        ),
        "Blend's AUC less boosting's, at least -0.015": within(auc[BLEND] - auc[booster], -0.015),
        "Blend's log loss less logistic regression's, at most 0.005": within(
            loss[BLEND] - loss[LOGISTIC], high=0.005
        ),
        "HEPClassifier's AUC less logistic regression's, at least -0.01": within(
            auc[HEP] - auc[LOGISTIC], -0.01
        ),
        "HEPClassifier's AUC less pyAgrum's, above 0": within(auc[HEP] - auc["pyAgrum"], 1e-9),
    }
    if name in LEAST_AUC:
        target = "Blend's AUC, at least 0.79 on bank-full and 0.745 on Caravan"
        checks[target] = within(auc[BLEND], LEAST_AUC[name]).lstrip("+")
    return checks
