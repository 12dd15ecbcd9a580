"""EDASampler against Optuna's defaults under every pair of twists."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import Any

import optuna

from benchmarks._harness import Settings, estimated_share, share_won, table
from benchmarks.samplers._twists import TWISTS, tune
from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

TITLE = "Objectives with twists"
N_SEEDS, N_TRIALS = 6, 60


def run(settings: Settings) -> list[Any]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rows = []
    for k, twists in enumerate(combinations(TWISTS, 2)):
        for seed in range(k * N_SEEDS, k * N_SEEDS + (1 if settings.quick else N_SEEDS)):
            case = twists, seed, 12 if settings.quick else N_TRIALS
            defaults = optuna.samplers.TPESampler(seed=seed), optuna.pruners.MedianPruner()
            theirs = settings.peer(repr(case), partial(tune, *defaults, *case))
            rows.append([twists, tune(EDASampler(seed=seed), CurvePruner(), *case), theirs])
    return rows


def report(rows: list[Any]) -> str:
    lines = []
    for twist in TWISTS:
        ours, theirs = zip(*(row[1:] for row in rows if twist in row[0]), strict=True)
        lines.append([twist, len(ours), estimated_share(share_won(ours, theirs), len(ours))])
    return (
        f"A bowl in five parameters gets each pair of the twists below, with {N_SEEDS} seeds that "
        f"also place its optimum. After {N_TRIALS} trials, `EDASampler` with `CurvePruner` meets "
        "TPE with `MedianPruner`, and each is judged by the true value of the feasible trial that "
        "looks best. A row holds every pair that has its twist.\n\n"
        + table(["Twist", "Pairs", "Share won"], lines)
    )
