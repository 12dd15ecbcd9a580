"""EDAII_mv and its two forerunners on F1-F16, beside Table 1 of its paper."""

from __future__ import annotations

import statistics
from typing import Any

import edaopt
from benchmarks._harness import Settings, table, timed
from edaopt.problems import MIXED_INTEGER, Problem

TITLE = "EDAII_mv on the 16 mixed-integer problems"
SUCCESS = 1e-4
FORERUNNERS, FORERUNNER_RUNS = ("EDA_mv", "EDA_mv(I)"), 3

# Success in %, mean and standard deviation, from Molina-Perez et al., "An Improved Estimation of
# Distribution Algorithm for Mixed-Integer Nonlinear Programming Problems".
PAPER = {
    "F1": (100, 13.0, 0.0),
    "F2": (100, 1.0, 0.0),
    "F3": (100, -4.0, 0.0),
    "F4": (100, -6.0, 0.0),
    "F5": (100, 0.25, 0.0),
    "F6": (100, -6783.582, 0.0),
    "F7": (36, 0.642, 0.359),
    "F8": (0, 7986.723, 906.139),
    "F9": (0, 8391.061, 854.267),
    "F10": (0, 8086.671, 641.101),
    "F11": (0, 37.822, 5.334),
    "F12": (4, 56.201, 23.594),
    "F13": (4, 8949.792, 35.701),
    "F14": (76, 8958.233, 41.392),
    "F15": (0, 31.639, 2.105),
    "F16": (0, 31.636, 1.365),
}


def solve(
    problem: Problem, seed: int, budget: int, target: float | None, variant: str = "EDAII_mv"
) -> Any:
    return edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        method="histogram",
        max_evals=budget,
        target=target,
        vectorized=True,
        rng=seed,
        options={"variant": variant},
    )


def solve_often(problem: Problem, n_runs: int, budget: int, variant: str) -> dict[str, list[Any]]:
    target = problem.optimum + SUCCESS
    runs = [solve(problem, seed, budget, target, variant) for seed in range(n_runs)]
    return {
        "fun": [result.fun for result in runs],
        "feasible": [result.success for result in runs],
        "nfev": [result.nfev for result in runs],
    }


def run(settings: Settings) -> dict[str, Any]:
    n_runs, n_few, budget = (2, 1, 5000) if settings.quick else (25, FORERUNNER_RUNS, 200_000)
    return {
        "problems": {p.name: solve_often(p, n_runs, budget, "EDAII_mv") for p in MIXED_INTEGER},
        "forerunners": {
            variant: {p.name: solve_often(p, n_few, budget, variant) for p in MIXED_INTEGER}
            for variant in FORERUNNERS
        },
        "budget": budget,
        "cpu": cpu_of_whole_runs(budget),
    }


def cpu_of_whole_runs(budget: int) -> list[float]:
    return [timed(lambda p=p: solve(p, 0, budget, None))[1] for p in MIXED_INTEGER[::3]]


def _cells(problem: Problem, runs: dict[str, list[Any]]) -> list[str]:
    values = [v for v, feasible in zip(runs["fun"], runs["feasible"], strict=True) if feasible]
    solved = sum(value <= problem.optimum + SUCCESS for value in values) / len(runs["fun"])
    return [f"{solved:.0%}", f"{statistics.fmean(values):.3f}" if values else ""]


def report(results: dict[str, Any]) -> str:
    header = ["Problem", "Solved in the paper", "Its mean", "Solved by EDAII_mv", "Its mean"]
    rows = []
    for problem in MIXED_INTEGER:
        success, mean, _ = PAPER[problem.name]
        ours = _cells(problem, results["problems"][problem.name])
        earlier = (_cells(problem, r[problem.name])[0] for r in results["forerunners"].values())
        rows.append([problem.name, f"{success}%", f"{mean:.3f}", *ours, *earlier])
    cpu = results["cpu"]
    return (
        f"Means are over the feasible runs of 25. Each forerunner has {FORERUNNER_RUNS} runs. "
        f"A run has {results['budget']:,} evaluations, and is solved within 1e-4 of the "
        "optimum. The paper's figures are from Table 1 of Molina-Perez et al., \"An Improved "
        'Estimation of Distribution Algorithm for Mixed-Integer Nonlinear Programming Problems". '
        "The last two columns are the forerunners that it improves on. These problems were used "
        "in development.\n\n"
        f"{table([*header, *results['forerunners']], rows)}\n\n"
        f"A whole vectorized run of EDAII_mv takes {min(cpu):.1f} to {max(cpu):.1f} CPU seconds on "
        "every third problem, the problem's own functions included."
    )
