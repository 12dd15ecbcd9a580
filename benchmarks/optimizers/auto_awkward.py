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


def report(results):
    found = {
        name: {p.name: errors(results[p.name][name], p.optimum, PRECISION) for p, _ in AWKWARD}
        for name in NAMES
    }
    every = {name: np.concatenate([*runs.values()]) for name, runs in found.items()}
    ours = every["auto"].tolist()
    rows = [
        [
            name,
            np.sum(runs <= PRECISION),
            share_with_interval(share_won(ours, runs.tolist()), len(ours)),
        ]
        for name, runs in every.items()
    ]
    rows[0][-1] = ""
    unsolved = [problem for problem, runs in found["auto"].items() if max(runs) > PRECISION]
    return f"""\
There are {len(ours)} runs of {BUDGET:,} evaluations, on {len(AWKWARD)} problems that were all used
in developing "auto". Solved means within 1e-5. Under noise the error is the noiseless one at the
returned point. "auto" does not always solve: {"; ".join(unsolved)}.

{table(["Method", "Runs solved", 'Share that "auto" won'], rows)}"""
