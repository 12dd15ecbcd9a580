"""`method="auto"` on classic engineering design problems."""

from __future__ import annotations

from benchmarks._harness import table
from benchmarks.optimizers._auto_runs import SCIPY_PEERS, cached_peer, run_ours, solved, tally
from benchmarks.optimizers._engineering import ENGINEERING

TITLE = '"auto" on engineering design problems'
BUDGET = 20_000


def _target(problem):
    return problem.optimum * (1 + 1e-4)


def run(settings):
    n_runs, peer_runs, budget = (1, 1, 1500) if settings.quick else (5, 3, BUDGET)
    return {
        problem.name: {
            "auto": [run_ours(problem, budget, _target(problem), seed) for seed in range(n_runs)],
        }
        | {
            name: [
                cached_peer(settings, name, problem, budget, _target(problem), seed)
                for seed in range(peer_runs)
            ]
            for name in SCIPY_PEERS
        }
        for problem in ENGINEERING
    }


def report(results):
    names = ["auto", *SCIPY_PEERS]
    rows = [
        [
            p.name,
            len(p.bounds),
            f"{p.optimum:.7g}",
            *(tally(results[p.name][n], _target(p)) for n in names),
        ]
        for p in ENGINEERING
    ]
    totals = [
        [hit for p in ENGINEERING for hit in solved(results[p.name][n], _target(p))] for n in names
    ]
    rows.append(["All", "", "", *(f"{sum(hits)}/{len(hits)}" for hits in totals)])
    return f"""\
Solved runs, with the median evaluations in brackets where most were solved. A run has {BUDGET:,}
evaluations, and stops when it is feasible and within 0.01% of the best value known.

These problems were used in developing "auto", chiefly to choose its local solver.

{table(["Problem", "Variables", "Best known", *names], rows)}"""
