"""The peers' classifiers: each is fitted on one table and returns its scores for another."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
import pandas as pd

# The default of 14 takes over half a minute on 3,000 rows.
EBM_BAGS = 4


def catboost(
    train: pd.DataFrame, y: np.ndarray, test: pd.DataFrame, **options: float
) -> np.ndarray:
    from catboost import CatBoostClassifier
    from sklearn.model_selection import train_test_split

    model = CatBoostClassifier(
        **options,
        cat_features=list(train.select_dtypes("category")),
        thread_count=1,
        random_seed=0,
        verbose=False,
        allow_writing_files=False,
    )
    if "early_stopping_rounds" in options:
        train, held, y, held_y = train_test_split(
            train, y, test_size=0.2, stratify=y, random_state=0
        )
        return model.fit(train, y, eval_set=(held, held_y)).predict_proba(test)[:, 1]
    return model.fit(train, y).predict_proba(test)[:, 1]


def explainable_boosting(train: pd.DataFrame, y: np.ndarray, test: pd.DataFrame) -> np.ndarray:
    from interpret.glassbox import ExplainableBoostingClassifier

    model = ExplainableBoostingClassifier(outer_bags=EBM_BAGS, n_jobs=1, random_state=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing values detected")
        return model.fit(train, y).predict_proba(test)[:, 1]


def logistic_regression(train: pd.DataFrame, y: np.ndarray, test: pd.DataFrame) -> np.ndarray:
    from sklearn.compose import make_column_transformer
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler

    prepare = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), list(train.select_dtypes("category"))),
        remainder=make_pipeline(SimpleImputer(strategy="median"), StandardScaler()),
    )
    model = make_pipeline(prepare, LogisticRegression(max_iter=2000))
    return model.fit(train, y).predict_proba(test)[:, 1]


CATBOOST, EBM = "CatBoost, gentle", "Explainable Boosting Machine"
PEERS = {
    "CatBoost, defaults": catboost,
    CATBOOST: partial(catboost, iterations=300, learning_rate=0.03, depth=4),
    "CatBoost, early stopping": partial(catboost, iterations=1000, early_stopping_rounds=50),
    EBM: explainable_boosting,
    "logistic regression": logistic_regression,
}
