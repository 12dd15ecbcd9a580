"""Table 1 of the cultural algorithm's paper, and the memory of its belief space."""

from __future__ import annotations

import tracemalloc
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

import edaopt
from benchmarks._harness import Settings, table, verdict
from edaopt import problems

TITLE = "The cultural algorithm on four constrained problems"
BUDGET = 50_020
N_RUNS = 10
# The paper's best, mean and worst; the slack on its mean; and the error at which a run stops.
PAPER = {
    "g01": ((-15.0, -13.7574, -12.0), 0.0, 1e-3),
    "g04": ((-30665.539, -30665.539, -30665.537), 0.01, 1e-4),
    "g08": ((-0.095825, -0.095825, -0.095825), 0.0, 1e-8),
    "g12": ((-1.0, -0.9994375, -0.994375), 0.0, 1e-7),
}


def _solve(name: str, seed: int, budget: int) -> dict[str, Any]:
    problem = getattr(problems, name)()
    result = edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        method="cultural",
        max_evals=budget,
        target=problem.optimum + PAPER[name][2],
        vectorized=True,
        rng=seed,
    )
    return {"value": result.fun, "feasible": result.success, "evaluations": result.nfev}


def _peak_megabytes(budget: int) -> float:
    """At 30 variables, under a constraint so ragged that every cell wants splitting."""
    problem = problems.sphere(30, shift=True)
    ragged = NonlinearConstraint(lambda x: np.sin(1e6 * x.sum(axis=0)), -np.inf, 0)
    paper_settings = {"population_size": 20, "update_interval": 20}
    tracemalloc.start()
    edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=ragged,
        method="cultural",
        max_evals=budget,
        vectorized=True,
        rng=0,
        options=paper_settings,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def run(settings: Settings) -> dict[str, Any]:
    n_runs, budget = (1, 2000) if settings.quick else (N_RUNS, BUDGET)
    runs = {name: [_solve(name, seed, budget) for seed in range(n_runs)] for name in PAPER}
    return {"budget": budget, "runs": runs, "megabytes": _peak_megabytes(budget // 10)}


def _row(name: str, runs: list[dict[str, Any]]) -> list[Any]:
    paper, slack, stop = PAPER[name]
    values, n_feasible = np.array([r["value"] for r in runs]), sum(r["feasible"] for r in runs)
    digits = 4 if abs(paper[0]) > 1 else 7
    return [
        name,
        f"{n_feasible} of {len(runs)}",
        " / ".join(f"{x:.{digits}f}" for x in (values.min(), values.mean(), values.max())),
        " / ".join(map(str, paper)),
        f"{stop:g}",
        f"{np.median([r['evaluations'] for r in runs]):,.0f}",
        verdict(n_feasible == len(runs) and values.mean() <= paper[1] + slack),
    ]


def report(results: dict[str, Any]) -> str:
    header = ["Problem", "Feasible", "Best / mean / worst", "Paper", "Stops at error"]
    header += ["Median evaluations", "Target"]
    rows = [_row(name, runs) for name, runs in results["runs"].items()]
    return (
        f'`method="cultural"` with its defaults and at most {results["budget"]:,} evaluations, '
        "beside Table 1 of Coello Coello and Landa Becerra. A run stops early at the error shown. "
        "The target is a mean as good as the paper's, or within 0.01 of it on g04.\n\n"
        f"{table(header, rows)}\n\nA run of {results['budget'] // 10:,} evaluations with 30 "
        f"variables and a ragged constraint peaks at {results['megabytes']:.1f} MB of allocations."
    )
