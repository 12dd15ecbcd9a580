"""What each part of EDASampler earns: the whole against the whole without that part."""

from __future__ import annotations

from typing import Any

from benchmarks._harness import Settings, share_with_interval, share_won, table
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._runs import run_study
from edaopt.algorithms._screening._options import ScreenedOptions
from edaopt.samplers import EDASampler

TITLE = "What each part of EDASampler earns"
PARTS = {
    "screen": "Kriging screen",
    "trend": "Fitted quadratic trend",
    "fitted_warp": "Fitted warp",
    "rotation": "Rotated kernel",
    "density": "Density of the best points",
    "spacing": "Spacing",
    "trust_region": "Trust region",
    "restarts": "Restarts",
}


def best_values(without: str | None, chosen: list[tasks.Task], n_trials: int) -> list[float]:
    values = []
    for seed, task in enumerate(chosen):
        sampler = EDASampler(seed=seed)
        sampler._options = ScreenedOptions(**{without: False} if without else {})
        values.append(run_study(sampler, task, seed, n_trials)[str(n_trials)][1])
    return values


def run(settings: Settings) -> list[Any]:
    plain, mixed = tasks.coco("bbob", 5), tasks.coco("bbob-mixint", 10)
    short = [*plain, *mixed[1::2]], 100, [part for part in PARTS if part != "restarts"]
    long = [plain[f - 1] for f in (3, 7, 16, 20, 21, 22)], 600, ["restarts"]
    rows = []
    for chosen, n_trials, parts in (short, long):
        if settings.quick:
            chosen, n_trials = chosen[:1], 20
        whole = best_values(None, chosen, n_trials)
        for part in parts:
            won = share_won(whole, best_values(part, chosen, n_trials))
            rows.append([PARTS[part], n_trials, len(chosen), won])
    return rows


def report(rows: list[Any]) -> str:
    lines = [[part, n_trials, n, share_with_interval(won, n)] for part, n_trials, n, won in rows]
    return (
        "Share of paired runs that the whole sampler wins against itself without one part; above "
        "0.5, the part helps. Short runs cover bbob in 5-D and the even-numbered bbob-mixint "
        "functions. Restarts, which short runs rarely reach, are tried on six bbob functions "
        "with plateaus or many optima. The rows share one set of runs of the whole sampler, and "
        "an interval that holds 0.5 shows neither help nor harm. The density was adopted for "
        "small real models at 30 trials, which these runs do not cover.\n\n"
        + table(["Part", "Trials", "Pairs", "Share won with it"], lines)
    )
