"""EMNA and GBN on an ill-conditioned function, against CMA-ES."""

from __future__ import annotations

from functools import partial

import numpy as np

from benchmarks._harness import Settings, table
from benchmarks.optimizers._paper_runs import Run, column, run_to_target
from edaopt import problems

TITLE = "EMNA and the Gaussian network on a rotated ellipsoid"
BUDGET = 50_000
TOLERANCE = 1e-8
N_RUNS = 20
N_OTHER_RUNS = 5
PLAIN_FORMS = ("weighted", "textbook")


def cmaes_run(problem: problems.Problem, seed: int) -> Run:
    from cmaes import CMA

    box = np.array([(variable.low, variable.high) for variable in problem.bounds], dtype=float)
    search = CMA(box.mean(axis=1), np.ptp(box[0]) / 4, bounds=box, seed=seed)
    error, count = np.inf, 0
    while error > TOLERANCE and count < BUDGET:
        points = [search.ask() for _ in range(search.population_size)]
        values = problem.fun(np.transpose(points))
        search.tell(list(zip(points, values, strict=True)))
        error, count = min(error, float(values.min())), count + len(points)
    return {"evaluations": count, "error": error, "solved": error <= TOLERANCE}


def run(settings: Settings) -> dict[str, list[Run]]:
    seeds = range(1 if settings.quick else N_RUNS)
    cases = [(problems.ellipsoid(10, shift=True, rotation=True, rng=s), s) for s in seeds]
    few = cases[:N_OTHER_RUNS]
    results = {"cmaes": [settings.peer(f"cmaes {s}", partial(cmaes_run, p, s)) for p, s in few]}
    for method in ("emna", "gbn"):
        results[method] = [run_to_target(method, p, BUDGET, TOLERANCE, s) for p, s in cases]
    for estimate in PLAIN_FORMS:
        results[f"emna, {estimate} estimate"] = [
            run_to_target("emna", p, BUDGET, TOLERANCE, s, estimate=estimate) for p, s in few
        ]
    return results


def report(results: dict[str, list[Run]]) -> str:
    peer, rows = np.median(column(results["cmaes"], "evaluations")), []
    for name, runs in results.items():
        solved, counts = column(runs, "solved"), column(runs, "evaluations")
        rows.append(
            [
                name,
                len(runs),
                solved.sum(),
                f"{np.median(column(runs, 'error')):.2g}",
                f"{np.median(counts):,.0f}",
                f"{np.median(counts) / peer:.2f}",
            ]
        )
    header = ["Method", "Runs", "Solved", "Median error", "Median evaluations", "Ratio"]
    return (
        "A 10-variable ellipsoid of condition 1e6, shifted and rotated anew for each run, to an "
        f"error of 1e-8 within {BUDGET:,} evaluations. The `cmaes` package starts at the centre "
        "with a step of a quarter of the range. The ratio is of median evaluations to its, with "
        "failed runs counted at the budget. This function was used in development.\n\n"
        + table(header, rows)
    )
