"""Two classifiers as an uplift model, beside two LightGBM models."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._harness import Settings, table
from benchmarks.networks._response_tables import splits, tidy
from edaopt import estimators
from edaopt.metrics import uplift_table

TITLE = "Uplift"
NEEDS_DATA = True
MODELS = ("NetworkBlendClassifier", "HEPClassifier", "LightGBM", "LightGBM, gentle")
N_REPEATS = 2


def campaign(data: Path, name: str) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The customers, whether each responded, and whether each was treated."""
    rows = pd.read_csv(data / "marketing" / f"{name}.csv.gz")
    if name == "information":
        X = rows.drop(columns=["part", "UNIQUE_ID", "PURCHASE", "TREATMENT"])
        return tidy(X), rows["PURCHASE"].to_numpy(), rows["TREATMENT"].to_numpy() == 1
    rows = rows[rows["segment"] != "Mens E-Mail"]
    X = rows.drop(columns=["segment", "visit", "conversion", "spend"])
    return tidy(X), rows["visit"].to_numpy(), (rows["segment"] != "No E-Mail").to_numpy()


def qini_coefficient(y: np.ndarray, uplift: np.ndarray, treated: np.ndarray) -> float:
    """The area over random targeting, as a share of that of a list sorted by the outcomes."""

    def area(scores: np.ndarray) -> float:
        found = uplift_table(y, scores, treated, n_groups=100)
        gains = (found.cumulative_uplift * found.treated.cumsum()).fillna(0)
        return float((gains - found.depth * gains.iloc[-1]).mean())

    # A perfect list has one arm alone at each end, which a table of rates cannot show.
    best = np.argsort(-y * np.where(treated, 1, -1), kind="stable")
    arms = np.array([treated[best], ~treated[best]])
    rows, hits = arms.cumsum(axis=1), (arms * y[best]).cumsum(axis=1)
    perfect = hits[0] - hits[1] * rows[0] / np.maximum(rows[1], 1)
    return area(uplift) / (perfect - np.linspace(0, perfect[-1], len(y))).mean()


def _model(name: str) -> Any:
    if hasattr(estimators, name):
        return getattr(estimators, name)(random_state=0)
    from lightgbm import LGBMClassifier

    gentle = {"learning_rate": 0.03, "num_leaves": 8, "n_estimators": 200} if "," in name else {}
    return LGBMClassifier(n_jobs=1, verbose=-1, **gentle)


def scores(
    name: str, X: pd.DataFrame, y: np.ndarray, treated: np.ndarray, repeats: int
) -> list[float]:
    found = []
    for seed in range(repeats):
        uplift = np.empty(len(y))
        for _, test in splits(2 * y + treated, seed):
            train = np.setdiff1d(np.arange(len(y)), test)
            arms = (train[treated[train] == arm] for arm in (True, False))
            with_it, without = (
                _model(name).fit(X.iloc[a], y[a]).predict_proba(X.iloc[test])[:, 1] for a in arms
            )
            uplift[test] = with_it - without
        found.append(qini_coefficient(y, uplift, treated))
    return found


def run(settings: Settings) -> dict[str, Any]:
    results: dict[str, Any] = {name: {} for name in MODELS}
    for source in ("hillstrom", "information")[: 1 if settings.quick else None]:
        data = campaign(settings.data, source)
        for name in MODELS:
            compute = partial(scores, name, *data, 1 if settings.quick else N_REPEATS)
            is_ours = hasattr(estimators, name)
            results[name][source] = (
                compute() if is_ours else settings.peer(f"{name}/{source}", compute)
            )
    return results


def report(results: dict[str, Any]) -> str:
    rows = [
        [name, *(f"{np.mean(q):.3f}" for q in found.values())] for name, found in results.items()
    ]
    return (
        "One model is fitted to the treated rows and one to the control rows of half a table, and "
        "their difference ranks the other half. The figure is the Qini coefficient, as the mean of "
        f"{N_REPEATS} splits. The tables are Kevin Hillstrom's (visits, the women's e-mail against "
        "none) and that of Kim Larsen's R package Information. Gentle LightGBM has 200 trees of 8 "
        "leaves and a learning rate of 0.03. On the second table, Rafla et al. (supplement to "
        "their PAKDD 2023 paper) report 0.100 for two logistic models and 0.149 for their best "
        "method, with other splits.\n\n" + table(["Two models of", *results[MODELS[0]]], rows)
    )
