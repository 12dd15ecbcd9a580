"""Tables 1 and 2 of the Gaussian polytree paper: the nine convex functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks._harness import Settings, table, verdict, wilson_interval
from benchmarks.optimizers._paper_runs import column, median_with_range, run_to_target
from edaopt import problems

TITLE = "The Gaussian polytree on nine convex functions"
RUNS = {10: 30, 20: 20, 40: 10, 80: 5}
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


def run(settings: Settings) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "dim": dim,
            "runs": [
                run_to_target("polytree", getattr(problems, name)(dim), 150_000, 1e-10, seed)
                for seed in range(n_runs)
            ],
        }
        for dim, n_runs in ({10: 1} if settings.quick else RUNS).items()
        for name in PAPER
        if dim in PAPER[name]
    ]


def _row(name: str, dim: int, runs: list[dict[str, Any]]) -> list[Any]:
    paper_rate, paper_median = PAPER[name][dim]
    solved, median = column(runs, "solved"), np.median(column(runs, "evaluations"))
    at_once = solved & (column(runs, "restarts") == 0)
    as_reliable = 100 * wilson_interval(solved.mean(), len(runs))[1] >= paper_rate - 1e-6
    return [
        name,
        dim,
        f"{solved.sum()} of {len(runs)}",
        f"{at_once.mean():.0%}",
        f"{paper_rate:.0f}%",
        median_with_range(runs),
        f"{paper_median:,}",
        f"{median / paper_median:.2f}",
        verdict(as_reliable and median <= 1.15 * paper_median),
    ]


def report(results: list[dict[str, Any]]) -> str:
    header = ["Function", "Variables", "Solved", "Without a restart", "Paper solved"]
    header += ["Median evaluations (range)", "Paper", "Ratio", "Target"]
    return (
        '`method="polytree"` with its defaults, to an error of 1e-10 within 150,000 evaluations, '
        "beside Tables 1 and 2 of Segovia Dominguez et al. The paper made 30 runs of each, with no "
        "restarts and without our default's widening; ours are in the table. "
        "Failed runs count in the medians. The target "
        "is a median at most 1.15 times the paper's, and a success rate whose interval reaches the "
        "paper's.\n\n" + table(header, [_row(**case) for case in results])
    )
