"""`method="auto"` on F1-F16, beside EDAII_mv, SciPy's solvers and a genetic algorithm."""

from __future__ import annotations

import itertools
import json

from benchmarks._harness import RESULTS, table
from benchmarks.optimizers._auto_runs import (
    cached_peer,
    microseconds,
    run_ours,
    tally,
)
from edaopt.problems import F15, MIXED_INTEGER

TITLE = '"auto" on the 16 mixed-integer problems'
SUCCESS = 1e-4
BUDGET = 200_000
PEER_BUDGETS = {"differential_evolution": BUDGET, "Multistart SLSQP": 20_000, "pymoo GA": 5000}
PEER_RUNS = 1


def run(settings):
    n_runs, peer_runs = (1, 1) if settings.quick else (25, PEER_RUNS)
    problems = {
        p.name: {"auto": [run_ours(p, BUDGET, p.optimum + SUCCESS, seed) for seed in range(n_runs)]}
        for p in MIXED_INTEGER
    }
    for p, (name, budget) in itertools.product(MIXED_INTEGER, PEER_BUDGETS.items()):
        cap = 200 if settings.quick else budget
        problems[p.name][name] = [
            cached_peer(settings, name, p, cap, p.optimum + SUCCESS, seed)
            for seed in range(peer_runs)
        ]
    return {
        "problems": problems,
        "whole": run_ours(F15, 5000 if settings.quick else BUDGET, None, 0),
    }


def _histogram_runs(name):
    path = RESULTS / "optimizers.histogram.json"
    if not path.exists():
        return []
    runs = json.loads(path.read_text(encoding="utf-8"))["results"]["problems"][name]
    return [
        {"best": value if feasible else None, "nfev": nfev}
        for value, feasible, nfev in zip(runs["fun"], runs["feasible"], runs["nfev"], strict=True)
    ]


def report(results):
    rows = []
    for problem in MIXED_INTEGER:
        runs, target = results["problems"][problem.name], problem.optimum + SUCCESS
        ours, histogram = runs["auto"], _histogram_runs(problem.name)
        rows.append(
            [
                problem.name,
                tally(ours, target),
                f"{max(run['nfev'] for run in ours):,}",
                tally(histogram, target) if histogram else "not measured",
                *(tally(runs[name], target) for name in PEER_BUDGETS),
            ]
        )
    header = ["Problem", "auto", "Its longest run", "EDAII_mv", *PEER_BUDGETS]
    times = {
        name: microseconds([run for runs in results["problems"].values() for run in runs[name]])
        for name in ("auto", *PEER_BUDGETS)
    }
    return f"""\
Solved runs, with the median evaluations in brackets where most were solved. A run has
{BUDGET:,} evaluations, finite differences included, and stops when it is feasible and within 1e-4
of the optimum. All of these problems were used in developing "auto".

Because of their cost the peers have one run each, multistart SLSQP has
{PEER_BUDGETS["Multistart SLSQP"]:,} evaluations and pymoo's `MixedVariableGA`
{PEER_BUDGETS["pymoo GA"]:,}, so these two columns do not show what the whole budget would give.
`differential_evolution` keeps a tenth of its budget to polish, and restarts when it converges.
Multistart SLSQP draws a random point, holds its discrete variables and descends in the others. The
EDAII_mv runs are those of its own section.

{table(header, rows)}

CPU microseconds per evaluation: {", ".join(f"{name} {time}" for name, time in times.items())}.
Without a target, a whole run of "auto" takes {results["whole"]["cpu"]:.0f} CPU seconds on F15."""
