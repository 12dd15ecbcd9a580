"""`method="auto"` where gradients mislead or do not exist."""

from __future__ import annotations

import numpy as np

from benchmarks._harness import share_with_interval, share_won, table
from benchmarks.optimizers._auto_runs import cached_peer, errors, run_ours
from benchmarks.optimizers._awkward import AWKWARD, with_noise

TITLE = '"auto" on noisy, kinked, failing, discrete and categorical problems'
BUDGET, PRECISION = 10_000, 1e-5
PEER = "differential_evolution"


def run(settings):
    n_runs, budget = (1, 1200) if settings.quick else (2, BUDGET)
    results = {}
    for problem, noise in AWKWARD:
        target, truth = (-np.inf, problem.fun) if noise else (problem.optimum + PRECISION, None)
        runs = results[problem.name] = {"auto": [], PEER: []}
        for seed in range(n_runs):
            ours, theirs = (with_noise(problem, noise, seed) for _ in range(2))
            runs["auto"].append(run_ours(ours, budget, target, seed, truth))
            runs[PEER].append(cached_peer(settings, PEER, theirs, budget, target, seed, truth))
    return results


def _summary(found):
    best, worst = (
        "solved" if error <= PRECISION else f"{error:.2g}" if error < np.inf else "infeasible"
        for error in (min(found), max(found))
    )
    return best if best == worst else f"{best} to {worst}"


def report(results):
    rows, ours, theirs = [], [], []
    for problem, noise in AWKWARD:
        pair = [
            errors(results[problem.name][n], problem.optimum, PRECISION) for n in ("auto", PEER)
        ]
        label = problem.name + (f", sd {noise:g}" if noise else "")
        rows.append([label, len(problem.bounds), *map(_summary, pair)])
        ours, theirs = ours + pair[0], theirs + pair[1]
    return f"""\
The range of the final errors of {len(pair[0])} runs of {BUDGET:,} evaluations. Solved
means within 1e-5. Under noise the error is the noiseless one at the returned point. These problems
were used in developing "auto".

{table(["Problem", "Variables", "auto", PEER], rows)}

Share of pairs that "auto" won: {share_with_interval(share_won(ours, theirs), len(ours))}."""
