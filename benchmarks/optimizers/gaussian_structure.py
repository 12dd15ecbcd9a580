"""Learning a Gaussian network's arcs, against pgmpy's hill climbing."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from benchmarks._harness import Settings, table, timed
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import moments
from edaopt.models.gaussian._search import climb_bic

TITLE = "Learning a Gaussian network"
N_ROWS = 500
N_NETWORKS = 1  # pgmpy takes many minutes over each


def random_network_rows(d: int, seed: int) -> tuple[np.ndarray, list[tuple[int, ...]]]:
    """Rows from a network with about 1.5 arcs per variable, and its parents."""
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(0.5, 1.0, (d, d)) * rng.choice([-1, 1], (d, d))
    slopes = np.triu(slopes * (rng.random((d, d)) < 3 / (d - 1)), 1)
    order = rng.permutation(d)
    slopes = slopes[np.ix_(order, order)]
    rows = rng.standard_normal((N_ROWS, d)) @ np.linalg.inv(np.eye(d) - slopes)
    return rows, [tuple(np.flatnonzero(column)) for column in slopes.T]


def gaussian_bic(parents: list[tuple[int, ...]], covariance: np.ndarray, n_rows: float) -> float:
    """Log-likelihood less log(n) / 2 for each slope, intercept and variance; higher is better."""
    mean = np.zeros(len(covariance))
    network = LinearGaussianNetwork.from_moments(parents, mean, covariance)
    likelihood = n_rows * (network.log_density(mean) - np.count_nonzero(network.variances) / 2)
    return float(likelihood - np.log(n_rows) / 2 * (len(network.arcs) + 2 * len(mean)))


def pgmpy_climb(rows: np.ndarray) -> tuple[list[list[int]], float]:
    import pandas as pd
    from pgmpy.causal_discovery import HillClimbSearch

    data = pd.DataFrame(rows).add_prefix("x")
    search = HillClimbSearch(scoring_method="bic-g", return_type="dag", show_progress=False)
    graph, seconds = timed(lambda: search.fit(data).causal_graph_)
    return [[int(parent[1:]) for parent in graph.predecessors(name)] for name in data], seconds


def our_climb(rows: np.ndarray, thorough: bool) -> tuple[list[tuple[int, ...]], float]:
    runs = [timed(lambda: climb_bic(moments(rows)[1], N_ROWS, thorough=thorough)) for _ in range(5)]
    return runs[0][0], float(np.median([seconds for _, seconds in runs]))


def run(settings: Settings) -> dict[str, Any]:
    d, cases = 8 if settings.quick else 50, []
    for seed in range(N_NETWORKS):
        rows, truth = random_network_rows(d, seed)
        covariance = moments(rows)[1]
        found = {
            "pgmpy": settings.peer(f"pgmpy {d} {seed}", partial(pgmpy_climb, rows)),
            "plain": our_climb(rows, False),
            "default": our_climb(rows, True),
        }
        baseline = gaussian_bic(truth, covariance, N_ROWS)
        cases.append(
            {
                name: {"bic": gaussian_bic(parents, covariance, N_ROWS) - baseline, "seconds": cpu}
                for name, (parents, cpu) in found.items()
            }
        )
    return {"d": d, "cases": cases}


def report(results: dict[str, Any]) -> str:
    learners = ("pgmpy", "Ours, plain climb", "Ours, default")
    rows = [
        [learner, f"{found['bic']:+.1f}", f"{found['seconds']:.3g}"]
        for case in results["cases"]
        for learner, found in zip(learners, case.values(), strict=True)
    ]
    header = ["Learner", "BIC", "CPU seconds"]
    return (
        f"Random linear Gaussian networks of {results['d']} variables and about 1.5 arcs per "
        f"variable, {N_ROWS} rows each. The BIC is that found, less the true network's, "
        "so higher is better. The time is from rows to arcs: one run for pgmpy's hill climbing, "
        "the median of five for ours. The default follows the climb with a tabu search, then "
        "reverses the arcs around each node.\n\n" + table(header, rows)
    )
