"""What each part of EDASampler earns: the whole against the whole without that part."""

from __future__ import annotations

from typing import Any

from benchmarks._harness import Settings, share_with_interval, share_won, table
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._comparison import paired_runs
from benchmarks.samplers._runs import run_study
from edaopt.algorithms.screened._options import ScreenedOptions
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
# The other parts act from the first trials on, so short runs are enough to judge them.
LATE_PARTS = ("trend", "fitted_warp", "rotation", "restarts")


def outcomes(without: str | None, pairs: list[tuple[tasks.Task, int]], n_trials: int) -> list[Any]:
    runs = []
    for task, seed in pairs:
        sampler = EDASampler(seed=seed)
        sampler._options = ScreenedOptions(**{without: False} if without else {})
        runs.append(run_study(sampler, task, seed, n_trials))
    return runs


def overall(settings: Settings) -> dict[str, Any]:
    plain = tasks.coco("bbob", 5)
    varied = [*tasks.tables(), *plain, *tasks.coco("bbob-mixint", 10)]
    short = varied, 3, (30, 100), [part for part in PARTS if part != "restarts"]
    long = plain, 2, (500,), LATE_PARTS
    columns = {}
    for chosen, n_seeds, sizes, parts in (short, long):
        pairs = paired_runs(settings, chosen, n_seeds)
        n_trials = 20 if settings.quick else max(sizes)
        runs = {part: outcomes(part, pairs, n_trials) for part in (None, *parts)}
        for size in sizes:
            best = {part: [r[str(min(size, n_trials))] for r in runs[part]] for part in runs}
            won = {part: share_won(best[None], best[part]) for part in parts}
            columns[str(size)] = {"pairs": len(pairs), "won": won}
    return columns


def where_meant_to_help(settings: Settings) -> list[Any]:
    plain = tasks.coco("bbob", 5)
    bowls, multimodal = [plain[f - 1] for f in (1, 2, 10, 11)], plain[14:]
    cases = [
        ("trend", "F1-F16 with constraints", tasks.constrained(), 4, 100),
        ("fitted_warp", "bowls: bbob f1, f2, f10, f11", bowls, 15, 60),
        ("density", "scikit-learn", tasks.scikit_learn(), 15, 30),
        ("spacing", "many optima: bbob f15-f24", multimodal, 10, 100),
        ("restarts", "many optima: bbob f15-f24", multimodal, 4, 1000),
    ]
    rows = []
    for part, family, chosen, n_seeds, size in cases:
        pairs, n_trials = paired_runs(settings, chosen, n_seeds), 20 if settings.quick else size
        best = [[r[str(n_trials)] for r in outcomes(off, pairs, n_trials)] for off in (None, part)]
        rows.append([part, family, n_trials, len(pairs), share_won(*best)])
    return rows


def run(settings: Settings) -> dict[str, Any]:
    return {"overall": overall(settings), "targeted": where_meant_to_help(settings)}


def report(results: dict[str, Any]) -> str:
    columns = results["overall"]

    def cell(column: dict[str, Any], part: str) -> str:
        won = column["won"].get(part)
        return "" if won is None else share_with_interval(won, column["pairs"])

    header = ["Part", *(f"{size} trials, {c['pairs']} pairs" for size, c in columns.items())]
    lines = [[name, *(cell(c, part) for c in columns.values())] for part, name in PARTS.items()]
    targeted = [
        [PARTS[part], family, n_trials, n, share_with_interval(won, n)]
        for part, family, n_trials, n, won in results["targeted"]
    ]
    return (
        "Share of paired runs that the whole sampler wins against itself without one part; above "
        "0.5, the part helps. Short runs cover the tuning tables, bbob in 5-D and bbob-mixint in "
        "10-D; long runs cover bbob. The rows share one set of runs of the whole sampler, and "
        "an interval that holds 0.5 shows neither help nor harm.\n\n"
        f"{table(header, lines)}\n\n"
        "The parts that show no gain overall, on the tasks that they are meant for:\n\n"
        + table(["Part", "Tasks", "Trials", "Pairs", "Share won with it"], targeted)
    )
