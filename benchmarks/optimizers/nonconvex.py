"""Experiment 2 of the Gaussian polytree paper, with GBN in the place of EGNA."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks._harness import Settings, table
from benchmarks.optimizers._paper_runs import column, run_to_target
from edaopt import problems

TITLE = "The polytree and the Gaussian network beside EGNA"
LIMITS = {"sphere": 600, "rosenbrock": 10, "griewank": 600, "ackley": 10}
RUNS = {10: 10, 50: 3}
# Each row's method and options. As in the paper, a polytree run ends when it stalls.
FORMS = {
    "polytree, as published": ("polytree", {"stop_on_stall": True, "widen": False}),
    "polytree": ("polytree", {"stop_on_stall": True}),
    "gbn": ("gbn", {}),
}
# Mean best value and mean evaluations: the polytree, and whichever EGNA used fewest evaluations.
PAPER = {
    ("sphere", 10): {"polytree": (7.6e-7, 4724), "gbn": (7.4e-6, 73964)},
    ("sphere", 50): {"polytree": (8.9e-7, 32258), "gbn": (8.7e-6, 204299)},
    ("rosenbrock", 10): {"polytree": (7.99, 18932), "gbn": (8.68, 164519)},
    ("rosenbrock", 50): {"polytree": (47.6, 81692), "gbn": (48.8, 301850)},
    ("griewank", 10): {"polytree": (3.7e-3, 60574), "gbn": (3.9e-2, 301850)},
    ("griewank", 50): {"polytree": (9.0e-7, 28250), "gbn": (8.7e-6, 173514)},
    ("ackley", 10): {"polytree": (8.4e-7, 5552), "gbn": (7.9e-6, 113944)},
    ("ackley", 50): {"polytree": (9.4e-7, 36673), "gbn": (8.7e-6, 282060)},
}


def run(settings: Settings) -> list[dict[str, Any]]:
    results = []
    for name, dim in [("sphere", 10)] if settings.quick else PAPER:
        problem = getattr(problems, name)(dim, bounds=(-LIMITS[name], LIMITS[name]))
        seeds = range(1 if (name, dim) == ("rosenbrock", 50) else RUNS[dim])
        for label, (method, options) in FORMS.items():
            runs = [run_to_target(method, problem, 300_000, 1e-6, s, **options) for s in seeds]
            results.append({"name": name, "dim": dim, "method": label, "runs": runs})
    return results


def _row(name: str, dim: int, method: str, runs: list[dict[str, Any]]) -> list[Any]:
    paper_value, paper_count = PAPER[name, dim][FORMS[method][0]]
    counts = column(runs, "evaluations")
    return [
        name,
        dim,
        method,
        len(runs),
        column(runs, "solved").sum(),
        f"{np.mean(column(runs, 'error')):.3g}",
        f"{paper_value:.3g}",
        f"{counts.mean():,.0f}",
        f"{paper_count:,}",
    ]


def report(results: list[dict[str, Any]]) -> str:
    header = ["Function", "Variables", "Method", "Runs", "Solved", "Mean best value", "Paper"]
    header += ["Mean evaluations", "Paper"]
    return (
        "Runs to an error of 1e-6 within 300,000 evaluations, beside Tables 5 to 8 of Segovia "
        "Dominguez et al., who made 30 runs of each. For `gbn` the paper's figures are those of "
        "whichever of its three EGNA variants used the fewest evaluations. As published, the "
        "polytree does not widen. A polytree run ends when it stalls, as in the paper, and `gbn` "
        "restarts. No polytree solves Rosenbrock's function; the widened one creeps on and spends "
        "the whole budget. These functions were used in development.\n\n"
        + table(header, [_row(**case) for case in results])
    )
