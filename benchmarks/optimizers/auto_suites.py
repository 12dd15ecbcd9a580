"""`method="auto"` on problems with known optima, beside SciPy's solvers and a genetic algorithm."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks._harness import Settings, table
from benchmarks.optimizers._auto_runs import SCIPY_PEERS, cached_peer, run_ours, solved
from benchmarks.optimizers._awkward import AWKWARD, with_noise
from benchmarks.optimizers._engineering import ENGINEERING
from edaopt.problems import MIXED_INTEGER, Problem

TITLE = '"auto" on problems with known optima'
QUICK_BUDGET = 1200


class Suite(NamedTuple):
    """Problems with their noise, and for each method its evaluations and its number of runs."""

    cases: Sequence[tuple[Problem, float]]
    target: Callable[[float], float]
    methods: dict[str, tuple[int, int]]


SUITES = {
    "Mixed-integer": Suite(
        [(problem, 0.0) for problem in MIXED_INTEGER],
        lambda optimum: optimum + 1e-4,
        {
            "auto": (200_000, 25),
            "differential_evolution": (200_000, 1),
            "Multistart SLSQP": (20_000, 1),
            "pymoo GA": (5000, 1),
        },
    ),
    "Engineering": Suite(
        [(problem, 0.0) for problem in ENGINEERING],
        lambda optimum: optimum * (1 + 1e-4),
        {"auto": (20_000, 5)} | dict.fromkeys(SCIPY_PEERS, (20_000, 3)),
    ),
    "Awkward": Suite(
        AWKWARD, lambda optimum: optimum + 1e-5, dict.fromkeys(("auto", *SCIPY_PEERS), (10_000, 2))
    ),
}


def evaluations(settings: Settings, suite: Suite, method: str) -> dict[str, list[int | None]]:
    """By problem, what each run needed to solve it; None for a run that did not."""
    budget, n_runs = (QUICK_BUDGET, 1) if settings.quick else suite.methods[method]
    needed: dict[str, list[int | None]] = {}
    for problem, noise in suite.cases:
        target = suite.target(problem.optimum)
        stop, truth = (-np.inf, problem.fun) if noise else (target, None)
        for seed in range(n_runs):
            case = with_noise(problem, noise, seed), budget, stop, seed, truth
            found = run_ours(*case) if method == "auto" else cached_peer(settings, method, *case)
            (is_solved,) = solved([found], target)
            needed.setdefault(problem.name, []).append(found["nfev"] if is_solved else None)
    return needed


def run(settings: Settings) -> dict[str, Any]:
    return {
        name: {method: evaluations(settings, suite, method) for method in suite.methods}
        for name, suite in SUITES.items()
    }


def report(results: dict[str, Any]) -> str:
    rows, unsolved = [], []
    for name, methods in results.items():
        unsolved += [problem for problem, runs in methods["auto"].items() if None in runs]
        for method, problems in methods.items():
            runs = [count for counts in problems.values() for count in counts]
            needed, budget = [*filter(None, runs)], SUITES[name].methods[method][0]
            median = f"{np.median(needed):,.0f}" if needed else ""
            rows.append([name, method, f"{budget:,}", len(runs), len(needed), median])
    header = ["Problems", "Method", "Budget", "Runs", "Solved", "Their median evaluations"]
    return f"""\
The {len(MIXED_INTEGER)} mixed-integer problems are those of the histogram EDA's paper, solved when
feasible and within 1e-4 of the optimum. The {len(ENGINEERING)} engineering designs, such as the
pressure vessel and the ten-bar truss, are solved within 0.01% of the best value known. The
{len(AWKWARD)} awkward ones are noisy, kinked, failing, discrete or categorical, and are solved
when the noiseless error is within 1e-5. All were used in developing "auto".

Evaluations include finite differences. Two slow peers have a smaller budget on the first problems.
`differential_evolution` keeps a tenth of its budget to polish, and restarts when it converges.
Multistart SLSQP draws a random point, holds its discrete variables and descends in the others.

{table(header, rows)}

"auto" does not always solve: {"; ".join(unsolved) or "none"}."""
