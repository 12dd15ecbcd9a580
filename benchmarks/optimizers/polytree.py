"""Tables 1 and 2 of the Gaussian polytree paper: the nine convex functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks._harness import Settings, table
from benchmarks.optimizers._paper_runs import Run, column, run_to_target
from edaopt import problems

TITLE = "The Gaussian polytree on nine convex functions"
RUNS = {10: 30, 20: 20, 40: 10, 80: 5}
PUBLISHED_RUNS = {10: 5, 20: 5, 40: 3, 80: 1}
PUBLISHED = {"widen": False, "stop_on_stall": True}
# The paper's success rate in percent and median evaluations, by dimension.
PAPER = {
    "sphere": {10: (100, 4869), 20: (100, 11069), 40: (100, 25308), 80: (100, 58574)},
    "ellipsoid": {10: (90.0, 6348), 20: (96.6, 14303), 40: (90.0, 32749)},
    "cigar": {10: (86.6, 7106), 20: (93.3, 16237), 40: (96.6, 37017)},
    "tablet": {10: (100, 5429), 20: (100, 11861), 40: (100, 26487)},
    "cigar_tablet": {10: (100, 6708), 20: (96.6, 14983), 40: (100, 33865)},
    "two_axes": {10: (80.0, 6542), 20: (63.3, 14919), 40: (70.0, 33955)},
    "different_powers": {10: (93.3, 3148), 20: (73.3, 7247), 40: (26.6, 100030)},
    "parabolic_ridge": {10: (86.6, 6156), 20: (83.3, 13667), 40: (90.0, 30451)},
    "sharp_ridge": {10: (100, 9993), 20: (100, 22780), 40: (100, 51827)},
}


def _runs(name: str, dim: int, count: int, **options: Any) -> list[Run]:
    problem = getattr(problems, name)(dim)
    return [run_to_target("polytree", problem, 150_000, 1e-10, s, **options) for s in range(count)]


def run(settings: Settings) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "dim": dim,
            "runs": _runs(name, dim, n_runs),
            "published": _runs(name, dim, min(n_runs, PUBLISHED_RUNS[dim]), **PUBLISHED),
        }
        for dim, n_runs in ({10: 1} if settings.quick else RUNS).items()
        for name in PAPER
        if dim in PAPER[name]
    ]


def _row(dim: int, cases: list[dict[str, Any]]) -> list[Any]:
    rates, medians = np.transpose([PAPER[case["name"]][dim] for case in cases])
    row = [dim, len(cases), f"{rates.mean():.0f}%"]
    for form in ("published", "runs"):
        solved = [column(case[form], "solved").mean() for case in cases]
        counts = [np.median(column(case[form], "evaluations")) for case in cases]
        row += [f"{np.mean(solved):.0%}", f"{np.median(counts / medians):.2f}"]
    return row


def report(results: list[dict[str, Any]]) -> str:
    header = ["Variables", "Functions", "Solved in the paper", "Solved as published"]
    header += ["Its evaluations", "Solved by default", "Its evaluations"]
    dims = dict.fromkeys(case["dim"] for case in results)
    rows = [_row(dim, [case for case in results if case["dim"] == dim]) for dim in dims]
    restarted = sum(run["restarts"] > 0 for case in results for run in case["runs"])
    return (
        'Solved runs of `method="polytree"`, and its median evaluations over the paper\'s, '
        "beside Tables 1 and 2 of Segovia Dominguez et al., who made 30 runs of each. A run has "
        "150,000 evaluations to reach an error of 1e-10. As published, it does not widen and ends "
        f"when it stalls. The default widens and may restart, which {restarted} of its runs did. "
        "These functions were used in development.\n\n" + table(header, rows)
    )
