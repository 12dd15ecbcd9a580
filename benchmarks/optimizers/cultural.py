"""Table 1 of the cultural algorithm's paper, and the memory of its belief space."""

from __future__ import annotations

import tracemalloc
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

import edaopt
from benchmarks._harness import Settings, table
from edaopt import problems

TITLE = "The cultural algorithm on four constrained problems"
BUDGET = 50_020
N_RUNS = 10
# The paper's best, mean and worst, and the error at which a run of ours stops.
PAPER = {
    "g01": ((-15.0, -13.7574, -12.0), 1e-3),
    "g04": ((-30665.539, -30665.539, -30665.537), 1e-4),
    "g08": ((-0.095825, -0.095825, -0.095825), 1e-8),
    "g12": ((-1.0, -0.9994375, -0.994375), 1e-7),
}
FORMS = {
    "Default": {},
    "As published": {"rank_infeasible_by": "objective", "widen": False, "restarts": False},
}


def _solve(name: str, form: str, seed: int, budget: int) -> dict[str, Any]:
    problem = getattr(problems, name)()
    result = edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        method="cultural",
        max_evals=budget,
        target=problem.optimum + PAPER[name][1],
        vectorized=True,
        rng=seed,
        options=FORMS[form],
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
    runs = {
        name: {form: [_solve(name, form, seed, budget) for seed in range(n_runs)] for form in FORMS}
        for name in PAPER
    }
    return {"budget": budget, "runs": runs, "megabytes": _peak_megabytes(budget // 10)}


def _row(name: str, form: str, runs: list[dict[str, Any]]) -> list[Any]:
    paper, stop = PAPER[name]
    values = np.array([run["value"] for run in runs if run["feasible"]])
    digits = 3 if abs(paper[0]) > 1 else 7
    ours = [f"{x:.{digits}f}" for x in (values.mean(), values.max())] if values.size else ["", ""]
    evaluations = np.median([run["evaluations"] for run in runs])
    return [name, form, len(values), *ours, *paper[1:], f"{stop:g}", f"{evaluations:,.0f}"]


def report(results: dict[str, Any]) -> str:
    header = ["Problem", "Form", "Feasible runs", "Mean", "Worst", "Paper's mean", "Its worst"]
    header += ["Stops at error", "Median evaluations"]
    rows = [_row(name, *case) for name, forms in results["runs"].items() for case in forms.items()]
    return (
        f'{N_RUNS} runs of `method="cultural"`, of at most {results["budget"]:,} evaluations, '
        "beside Table 1 of "
        "Coello Coello and Landa Becerra. Values are those of the feasible runs. As published, "
        "two infeasible points are compared by value, so nothing leads to the small feasible "
        "region of g01; solving it needs our default, which compares their violations. All four "
        "problems were used in development.\n\n"
        f"{table(header, rows)}\n\nA run of {results['budget'] // 10:,} "
        "evaluations with 30 variables and a ragged constraint peaks at "
        f"{results['megabytes']:.1f} MB of allocations."
    )
