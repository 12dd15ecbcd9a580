"""What each part of EDASampler earns: the whole against the whole without that part."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from benchmarks._harness import Settings, share_with_interval, share_won, table
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._comparison import Pairs, own_run, with_seeds
from benchmarks.samplers._runs import run_study
from benchmarks.samplers._tuning import TABLES, smooth_pairs
from benchmarks.samplers.tuning import pairs_of
from edaopt.samplers import EDASampler

TITLE = "What each part of EDASampler earns"
NEEDS_DATA = True
PRECISION = 1e-8
PARTS = {
    "screen": "Kriging screen",
    "wide_steps": "Wide steps",
    "ranks_if_stepped": "Ranks, when good values tie",
    "trend": "Fitted quadratic trend",
    "fitted_warp": "Fitted warp",
    "rotation": "Rotated kernel",
    "restarts": "Restarts",
}


def gains_from(part: str, pairs: Pairs, n_trials: int) -> list[float]:
    """How much lower each run ends with the part than without."""
    gains = []
    for task, seed in pairs:
        sampler = EDASampler(seed=seed)
        sampler._options = replace(sampler._options, **{part: False})
        without = run_study(sampler, task, seed, n_trials)[str(n_trials)][1]
        gains.append(without - own_run(task, seed, n_trials)[str(n_trials)][1])
    return gains


def run(settings: Settings) -> list[Any]:
    plain = tasks.coco("bbob", 5)
    smooth = [(task.as_task(), seed) for task, seed in smooth_pairs(settings)]
    stepped = [pair for family in TABLES for pair in pairs_of(settings, family)[:36]]
    bowls = with_seeds([plain[f - 1] for f in (1, 2, 10, 11)], 10)
    cases = [
        ("screen", "smooth tuning tasks", smooth, 30),
        ("wide_steps", "tables of recorded runs", stepped, 100),
        ("ranks_if_stepped", "taskset", pairs_of(settings, "taskset"), 100),
        ("trend", "bowls: bbob f1, f2, f10, f11", bowls, 100),
        ("fitted_warp", "bowls: bbob f1, f2, f10, f11", bowls, 100),
        ("rotation", "valleys: bbob f10-f14", with_seeds(plain[9:14], 10), 100),
        ("restarts", "many optima: bbob f15-f24", with_seeds(plain[14:], 2), 1000),
    ]
    if settings.quick:
        cases = [(part, family, pairs[:1], 20) for part, family, pairs, _ in cases]
    return [[p, family, n, gains_from(p, pairs, n)] for p, family, pairs, n in cases]


def report(rows: list[Any]) -> str:
    lines = []
    for part, family, size, gains in rows:
        won = share_with_interval(share_won([0] * len(gains), gains), len(gains))
        clear = f"{sum(g > PRECISION for g in gains)} / {sum(g < -PRECISION for g in gains)}"
        lines.append([PARTS[part], family, size, len(gains), won, clear])
    header = ["Part", "Tasks", "Trials", "Pairs", "Share won", f"Won / lost by over {PRECISION}"]
    return (
        "The share of paired runs that the whole sampler wins against itself without one part, on "
        "the kind of task that the part is meant for. An interval that holds 0.5 shows neither "
        "help nor harm.\n\n" + table(header, lines)
    )
