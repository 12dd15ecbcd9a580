"""The five marketing tables, and the peers' classifiers."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

# File, separator, target, and the columns that are known only after the outcome.
TABLES = {
    "bank-full": ("bank-full", ";", "y", ["duration"]),
    "Caravan": ("Caravan", ",", "Purchase", []),
    "Hillstrom": ("hillstrom", ",", "visit", ["conversion", "spend"]),
    "Telco": ("Telco-Customer-Churn", ",", "Churn", []),
    "iFood": ("ifood", ",", "Response", []),
}


def read_table(folder: Path, name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The table as it comes, and whether each customer responded."""
    file, separator, target, leaks = TABLES[name]
    table = pd.read_csv(folder / "marketing" / f"{file}.csv.gz", sep=separator)
    responded = table[target].astype(str).str.lower().isin(["yes", "1"]).to_numpy(dtype=int)
    return table.drop(columns=[target, *leaks]), responded


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    """The preparation that the peers need: no IDs or constants, and true column types."""
    table = table.drop(columns=["ID", "customerID"], errors="ignore")
    table = table.loc[:, table.nunique() > 1].copy()
    if "TotalCharges" in table:
        table["TotalCharges"] = pd.to_numeric(table["TotalCharges"], errors="coerce")
    if "Dt_Customer" in table:
        table["Dt_Customer"] = (pd.to_datetime(table["Dt_Customer"]) - pd.Timestamp(0)).dt.days
    labels = [*table.select_dtypes(exclude="number"), "MOSTYPE", "MOSHOOFD"]
    return table.astype({column: "category" for column in labels if column in table})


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


def boosting(train: pd.DataFrame, y: np.ndarray, test: pd.DataFrame, **options) -> np.ndarray:
    from sklearn.ensemble import HistGradientBoostingClassifier

    model = HistGradientBoostingClassifier(random_state=0, **options)
    return model.fit(train, y).predict_proba(test)[:, 1]


def shallow_boosting(train: pd.DataFrame, y: np.ndarray, test: pd.DataFrame) -> np.ndarray:
    options = {"max_depth": 3, "learning_rate": 0.05, "max_iter": 400, "early_stopping": True}
    return boosting(train, y, test, **options)


def pyagrum_classifier(train: pd.DataFrame, y: np.ndarray, test: pd.DataFrame) -> np.ndarray:
    """pyAgrum's default learner, on bins and levels prepared so that it accepts every table."""
    import pyagrum
    from pyagrum.skbn import createBNClassifier

    def prepare(table: pd.DataFrame) -> pd.DataFrame:
        columns = {}
        for name, known in train.items():
            values = table[name]
            if known.dtype != "category" and known.nunique() > 5:
                cuts = np.unique(known.quantile([0.2, 0.4, 0.6, 0.8]))
                cuts, middle = cuts[cuts < known.max()], known.median()
                known, values = (
                    pd.Series(np.searchsorted(cuts, column.fillna(middle)))
                    for column in (known, values)
                )
            values = values.where(values.isin(known), known.mode()[0])
            if known.nunique() > 1:
                columns[name] = [
                    f"s{code}" for code in pd.Index(known.unique()).get_indexer(values)
                ]
        return pd.DataFrame(columns, dtype=object)

    pyagrum.setNumberOfThreads(1)
    model = createBNClassifier(prior="Smoothing")
    return model.fit(prepare(train), y).predict_proba(prepare(test))[:, 1]


PEERS = {
    "logistic regression": logistic_regression,
    "gradient boosting": boosting,
    "gradient boosting, depth 3": shallow_boosting,
    "pyAgrum": pyagrum_classifier,
}
