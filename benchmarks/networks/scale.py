"""Time and memory on a table of the size in the HEP paper, and the rate of scoring."""

from __future__ import annotations

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

from benchmarks._harness import Settings, table, timed
from benchmarks.networks._standard import draw_sample

TITLE = "Scale"
NEEDS_DATA = True

ROWS, COLUMNS = 106_284, 278
ESTIMATORS = ("HEPClassifier", "NetworkBlendClassifier")
_TRAITS = 20


def catalogue(n_rows: int, n_columns: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Customers with hidden traits, two of which drive each column; about 5% respond."""
    design, rng = np.random.default_rng(0), np.random.default_rng(1)
    traits, columns = rng.standard_normal((_TRAITS, n_rows)), {}
    for j in range(n_columns):
        loadings = design.uniform(0.3, 1.2, 2)
        value = loadings @ traits[design.choice(_TRAITS, 2, replace=False)] + rng.normal(
            size=n_rows
        )
        if j % 4 == 0:
            columns[f"amount_{j}"] = np.exp(value / 2).round(2)
        elif j % 4 == 1:
            columns[f"orders_{j}"] = rng.poisson(np.exp(value - 2.0))
        elif j % 4 == 2:
            columns[f"flag_{j}"] = value > design.uniform(0, 2)
        else:
            columns[f"segment_{j}"] = np.array(list("ABCDEF"))[np.digitize(value, range(-2, 3))]
    propensity = (
        0.5 * traits[:5].sum(axis=0) + 0.4 * traits[0] * traits[5] + rng.logistic(size=n_rows)
    )
    return pd.DataFrame(columns, copy=False), propensity > 3.5


def fit(name: str, n_rows: int, n_columns: int) -> dict:
    """Runs in a process of its own, whose peak memory includes the table and the imports."""
    import resource

    from edaopt import estimators

    X, y = catalogue(n_rows, n_columns)
    model = getattr(estimators, name)(random_state=0)
    model.fit(X.iloc[:2000, :8], X.iloc[:2000, 0] > 1)  # Loads the compiled kernels.
    seconds = timed(lambda: model.fit(X, y))[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return {"name": name, "shape": X.shape, "seconds": seconds, "gigabytes": peak / 1e9}


def scoring(settings: Settings) -> dict:
    from edaopt.estimators import HEPClassifier

    X = draw_sample(settings.data, "alarm", 20_000 if settings.quick else 1_000_000, 0)[0]
    y = X.pop("HYPOVOLEMIA")
    model = HEPClassifier(node_weights=False, random_state=0).fit(X[:10_000], y[:10_000])
    ours, seconds = timed(lambda: model.predict_proba(X))
    exported, few = model.to_pgmpy(), model.discretize(X[:200]).astype(object)
    theirs, their_seconds = timed(lambda: exported.predict_probability(few))
    return {
        "rows": len(X),
        "seconds": seconds,
        "pgmpy_rate": len(few) / their_seconds,
        "difference": np.abs(theirs.to_numpy() - ours[: len(few)]).max(),
        "one_row": timed(lambda: [model.predict_proba(X[i : i + 1]) for i in range(50)])[1] / 50,
    }


def run(settings: Settings) -> dict:
    n_rows, n_columns = (10_000, 20) if settings.quick else (ROWS, COLUMNS)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        fits = [
            pool.submit(fit, name, rows, n_columns).result()
            for name in ESTIMATORS
            for rows in (n_rows // 10, n_rows)
        ]
    return {"fits": fits, "scoring": scoring(settings)}


def report(results: dict) -> str:
    rows = [
        [
            large["name"],
            f"{large['seconds']:.0f} s",
            f"{large['gigabytes']:.2f} GB",
            f"{small['seconds']:.0f} s",
        ]
        for small, large in zip(results["fits"][::2], results["fits"][1::2], strict=True)
    ]
    header = ["Estimator", "Fit", "Peak memory", "Fit on a tenth of the rows"]
    n_rows, n_columns = results["fits"][-1]["shape"]
    scored = results["scoring"]
    ratio = scored["rows"] / scored["seconds"] / scored["pgmpy_rate"]
    return f"""\
One run each, with default options and one worker, on {n_rows:,} generated customers by {n_columns}
columns: amounts, mostly-zero counts, flags and text, all driven by {_TRAITS} hidden traits, so that
no sparse network is true. Memory is the whole process's, table included.

{table(header, rows)}

`HEPClassifier(node_weights=False)` on alarm scores {scored["rows"]:,} rows in
{scored["seconds"]:.1f} s, which is {ratio:,.0f} times the rate of pgmpy's `predict_probability` on
200 rows of the exported network. The two differ by at most
{scored["difference"]:.0e}. A single row takes {1000 * scored["one_row"]:.1f} ms.
"""
