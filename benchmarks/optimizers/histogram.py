"""EDAII_mv on F1-F16, beside Table 1 of its paper."""

from __future__ import annotations

import statistics
from typing import Any

import edaopt
from benchmarks._harness import Settings, table, timed, verdict
from edaopt.problems import MIXED_INTEGER, Problem

TITLE = "EDAII_mv on the 16 mixed-integer problems"
SUCCESS = 1e-4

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


def solve(problem: Problem, seed: int, budget: int, target: float | None) -> Any:
    return edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        method="histogram",
        max_evals=budget,
        target=target,
        vectorized=True,
        rng=seed,
    )


def run(settings: Settings) -> dict[str, Any]:
    n_runs, budget = (2, 5000) if settings.quick else (25, 200_000)
    results = {}
    for problem in MIXED_INTEGER:
        runs = [solve(problem, seed, budget, problem.optimum + SUCCESS) for seed in range(n_runs)]
        results[problem.name] = {
            "fun": [result.fun for result in runs],
            "feasible": [result.success for result in runs],
            "nfev": [result.nfev for result in runs],
        }
    return {"problems": results, "budget": budget, "cpu": cpu_of_whole_runs(budget)}


def cpu_of_whole_runs(budget: int) -> list[float]:
    return [timed(lambda p=p: solve(p, 0, budget, None))[1] for p in MIXED_INTEGER[::3]]


def report(results: dict[str, Any]) -> str:
    rows = []
    for problem in MIXED_INTEGER:
        runs, (success, mean, sd) = results["problems"][problem.name], PAPER[problem.name]
        values = [v for v, feasible in zip(runs["fun"], runs["feasible"], strict=True) if feasible]
        n = len(runs["fun"])
        solved = 100 * sum(value <= problem.optimum + SUCCESS for value in values) / n
        ours = statistics.fmean(values) if values else float("nan")
        spread = statistics.stdev(values) if len(values) > 1 else float("nan")
        target = "90% solved" if sd == 0 else f"mean at most {mean + sd:.3f}"
        met = solved >= 90 if sd == 0 else ours <= mean + sd
        rows.append(
            [
                problem.name,
                f"{100 * len(values) / n:.0f}",
                f"{solved:.0f}",
                success,
                f"{ours:.3f} ± {spread:.3f}",
                f"{mean:.3f} ± {sd:.3f}",
                f"{target}: {verdict(met)}",
            ]
        )
    header = ["Problem", "Feasible %", "Solved %", "Paper", "Mean ± sd", "Paper", "Target"]
    cpu = results["cpu"]
    return (
        f"{n} runs of up to {results['budget']:,} evaluations. A run is solved, and stops, within "
        "1e-4 of the optimum. Means are over the feasible runs. The paper's figures, all from "
        'feasible runs, are Table 1 of Molina-Perez et al., "An Improved Estimation of '
        'Distribution Algorithm for Mixed-Integer Nonlinear Programming Problems".\n\n'
        f"{table(header, rows)}\n\n"
        f"A whole vectorized run takes {min(cpu):.1f} to {max(cpu):.1f} CPU seconds on every third "
        "problem, the problem's own functions included; the target is about 3."
    )
