"""EDASampler with several objectives, against TPE and NSGA-II."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks._harness import Settings
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._comparison import Match, match_table, play, with_seeds

TITLE = "Several objectives"


def lost_hypervolumes(ours: Any, theirs: Any) -> tuple[float, float]:
    from pymoo.indicators.hv import HV

    both = np.array(ours + theirs)
    low, span = both.min(axis=0), np.ptp(both, axis=0) + 1e-300
    volume = HV(ref_point=np.full(len(low), 1.1))
    return -volume((np.array(ours) - low) / span), -volume((np.array(theirs) - low) / span)


def matches() -> list[Match]:
    families = [
        ("ZDT and DTLZ", tasks.synthetic_fronts(), 1),
        ("HPOLib", tasks.tabular_fronts(), 5),
    ]
    return [
        Match(peer, name, with_seeds(family, n_seeds), (100, 500))
        for peer in ("TPE", "NSGA-II")
        for name, family, n_seeds in families
    ]


def run(settings: Settings) -> list[Any]:
    return play(settings, matches(), lost_hypervolumes)


def report(rows: list[Any]) -> str:
    return (
        "The larger hypervolume wins. Each pair's two fronts are scaled together to [0, 1], and "
        "the reference point is 1.1. The problems are ZDT1, 2, 3 and 6, and DTLZ2, 5 and 7 with "
        "three objectives, all in 8 variables of which a random half are mirrored. "
        "HPOLib sets loss against model size.\n\n" + match_table(rows)
    )
