"""What each part of EDASampler earns: the whole against the whole without that part."""

from __future__ import annotations

from typing import Any
from unittest.mock import patch

from benchmarks._harness import Settings, estimated_share, share_won, table
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._comparison import Pairs, own_run, with_seeds
from benchmarks.samplers._runs import run_study
from benchmarks.samplers._tuning import TABLES, smooth_pairs
from benchmarks.samplers.tuning import pairs_of
from edaopt.algorithms.screened import _acquisition, _acquisition_terms, _algorithm, _kernels
from edaopt.samplers import EDASampler

TITLE = "What each part of EDASampler earns"
NEEDS_DATA = True
_usual_prior = _kernels.usual_prior
# Each part, and the patch that takes it away.
PARTS = {
    "Gaussian process": patch.object(
        _acquisition.Acquisition, "__call__", lambda _, x: 0 * x[:, 0]
    ),
    "Wide steps": patch.object(_algorithm.ScreenedEDA, "_steps_wide", lambda *_, **__: False),
    "Density of the best trials": patch.object(_acquisition_terms, "_DENSITY_POWER", 0.0),
    "Quadratic trend": patch.object(
        _kernels, "usual_prior", lambda d, trend: _usual_prior(d, trend=False)
    ),
    "Fitted warp": patch.object(_kernels, "_WARP_QUANTILES", _kernels._WARP_QUANTILES[:1]),
    "Rotated kernel": patch.object(_kernels, "_ROTATION", float("inf")),
    "Trust region": patch.object(_kernels, "_OUT_OF_REACH", 0.0),
}


def gains_from(part: str, pairs: Pairs, n_trials: int) -> list[float]:
    """How much lower each run ends with the part than without."""
    gains = []
    for task, seed in pairs:
        with PARTS[part]:
            without = run_study(EDASampler(seed=seed), task, seed, n_trials)[str(n_trials)][1]
        gains.append(without - own_run(task, seed, n_trials)[str(n_trials)][1])
    return gains


def run(settings: Settings) -> list[Any]:
    plain = tasks.coco("bbob", 5)
    smooth = [(task.as_task(), seed) for task, seed in smooth_pairs(settings)]
    stepped = [pair for family in TABLES for pair in pairs_of(settings, family)[:36]]
    bowls = with_seeds([plain[f - 1] for f in (1, 2, 10, 11)], 40)
    cases = [
        ("Gaussian process", "smooth tuning tasks", smooth, 30),
        ("Density of the best trials", "bbob, 5-D", with_seeds(plain[1::2], 10), 30),
        ("Wide steps", "tables of recorded runs", stepped, 100),
        ("Quadratic trend", "bowls: bbob f1, f2, f10, f11", bowls, 100),
        ("Fitted warp", "bowls: bbob f1, f2, f10, f11", bowls, 100),
        ("Rotated kernel", "valleys: bbob f10-f14", with_seeds(plain[9:14], 10), 100),
        ("Trust region", "bbob, 5-D", with_seeds(plain, 1), 400),
    ]
    if settings.quick:
        cases = [(part, family, pairs[:1], 20) for part, family, pairs, _ in cases]
    return [[p, family, n, gains_from(p, pairs, n)] for p, family, pairs, n in cases]


def report(rows: list[Any]) -> str:
    lines = []
    for part, family, size, gains in rows:
        won = estimated_share(share_won([0] * len(gains), gains), len(gains))
        lines.append([part, family, size, len(gains), won])
    header = ["Part", "Tasks", "Trials", "Pairs", "Share won"]
    return (
        "The share of paired runs that the whole sampler wins against itself without one part, on "
        "the kind of task that the part is meant for. A share within its margin of 0.5 shows "
        "neither help nor harm.\n\n" + table(header, lines)
    )
