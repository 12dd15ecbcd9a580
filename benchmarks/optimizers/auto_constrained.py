"""`method="auto"` on F1-F16, beside EDAII_mv, differential evolution and a genetic algorithm."""

from __future__ import annotations

import itertools
import json

from benchmarks._harness import RESULTS, table, verdict, wilson_interval
from benchmarks.optimizers._auto_runs import (
    cached_peer,
    median_evaluations,
    microseconds,
    run_ours,
    solved,
    tally,
)
from edaopt.problems import F15, MIXED_INTEGER

TITLE = '"auto" on the 16 mixed-integer problems'
SUCCESS = 1e-4
BUDGET = 200_000
PEER_BUDGETS = {"differential_evolution": BUDGET, "pymoo GA": 5000}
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
    rows, feasible, shares, quick = [], [], [], 0
    for problem in MIXED_INTEGER:
        runs, target = results["problems"][problem.name], problem.optimum + SUCCESS
        ours, histogram = runs["auto"], _histogram_runs(problem.name)
        feasible += [run["best"] is not None for run in ours]
        shares.append(sum(solved(ours, target)) / len(ours))
        quick += median_evaluations(ours, target) <= 20_000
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
    low = wilson_interval(min(shares), len(ours))[0]
    times = {
        name: microseconds([run for runs in results["problems"].values() for run in runs[name]])
        for name in ("auto", *PEER_BUDGETS)
    }
    return f"""\
Solved runs, with the median evaluations in brackets where most were solved. A run has
{BUDGET:,} evaluations, finite differences included, and stops when it is feasible and within 1e-4
of the optimum. These problems were used in developing "auto".

The peers have fewer runs, and pymoo's `MixedVariableGA` only
{PEER_BUDGETS["pymoo GA"]:,} evaluations, because of their cost: its column does not show what it
would reach with the whole budget. `differential_evolution` is vectorized and unpolished, and starts
again when it converges. The EDAII_mv runs are those of its own section.

{table(header, rows)}

- Feasible runs: {sum(feasible)} of {len(feasible)}. Target, all: {verdict(all(feasible))}.
- Lowest share solved: {min(shares):.0%} (interval from {low:.0%}). Target, 90% on each:
  {verdict(min(shares) >= 0.9)}.
- Problems with a median of at most 20,000 evaluations: {quick}. Target, 12: {verdict(quick >= 12)}.

CPU microseconds per evaluation: {", ".join(f"{name} {time}" for name, time in times.items())}.
Without a target, a whole run of "auto" takes {results["whole"]["cpu"]:.0f} CPU seconds on F15."""
