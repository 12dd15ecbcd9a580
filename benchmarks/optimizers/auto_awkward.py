"""`method="auto"` where gradients mislead or do not exist."""

from __future__ import annotations

import numpy as np

from benchmarks._harness import share_with_interval, share_won, table
from benchmarks.optimizers._auto_runs import SCIPY_PEERS, cached_peer, errors, run_ours
from benchmarks.optimizers._awkward import AWKWARD, with_noise

TITLE = '"auto" on noisy, kinked, failing, discrete and categorical problems'
BUDGET, PRECISION = 10_000, 1e-5
NAMES = ("auto", *SCIPY_PEERS)


def run(settings):
    n_runs, budget = (1, 1200) if settings.quick else (2, BUDGET)
    results = {}
    for problem, noise in AWKWARD:
        target, truth = (-np.inf, problem.fun) if noise else (problem.optimum + PRECISION, None)
        runs = results[problem.name] = {name: [] for name in NAMES}
        for seed in range(n_runs):
            case = budget, target, seed, truth
            runs["auto"].append(run_ours(with_noise(problem, noise, seed), *case))
            for name in SCIPY_PEERS:
                theirs = with_noise(problem, noise, seed)
                runs[name].append(cached_peer(settings, name, theirs, *case))
    return results


def _summary(found):
    best, worst = (
        "solved" if error <= PRECISION else f"{error:.2g}" if error < np.inf else "infeasible"
        for error in (min(found), max(found))
    )
    return best if best == worst else f"{best} to {worst}"


def report(results):
    rows, every = [], {name: [] for name in NAMES}
    for problem, noise in AWKWARD:
        found = {n: errors(results[problem.name][n], problem.optimum, PRECISION) for n in NAMES}
        label = problem.name + (f", sd {noise:g}" if noise else "")
        rows.append([label, len(problem.bounds), *map(_summary, found.values())])
        for name in NAMES:
            every[name] += found[name]
    ours = every["auto"]
    shares = (share_with_interval(share_won(ours, every[n]), len(ours)) for n in SCIPY_PEERS)
    rows.append(['Share of pairs that "auto" won', "", "", *shares])
    return f"""\
The range of the final errors of {len(found["auto"])} runs of {BUDGET:,} evaluations. Solved
means within 1e-5. Under noise the error is the noiseless one at the returned point. All of these
problems were used in developing "auto".

{table(["Problem", "Variables", *NAMES], rows)}"""
