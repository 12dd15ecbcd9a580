"""EDASampler in long runs, under constraints, and against Gaussian processes and CMA-ES."""

from __future__ import annotations

from typing import Any

from benchmarks._harness import Settings, verdict
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._comparison import Match, match_table, play

TITLE = "EDASampler in long runs, under constraints, and against other samplers"


def matches() -> list[Match]:
    plain, mixed = tasks.coco("bbob", 5), tasks.coco("bbob-mixint", 10)
    # Long runs are slow, so they take the even-numbered functions, on which no constant was tuned.
    few_plain, few_mixed = plain[1::2], mixed[1::2]
    sample = [*tasks.tables()[::3], *plain[1::6], *mixed[3::6]]
    return [
        Match("TPE", "F1-F16 with constraints", tasks.constrained(), 1, {300: 0.75}),
        Match("TPE", "bbob, 5-D", few_plain, 1, {1000: 0.85}),
        Match("TPE", "bbob-mixint, 10-D", few_mixed, 1, {1000: 0.85}),
        Match("CMA-ES", "bbob, 5-D", few_plain, 1, {1000: 0.6}),
        Match("CMA-ES with margin", "bbob-mixint, 10-D", few_mixed, 1, {1000: 0.6}),
        Match("CatCMAwM", "bbob-mixint, 10-D", few_mixed, 1, {1000: 0.6}),
        Match("GP", "4 each of tables, bbob and bbob-mixint", sample, 1, {100: 0.6}),
    ]


def run(settings: Settings) -> list[Any]:
    return play(settings, matches())


def report(rows: list[Any]) -> str:
    ratio = next(row["cpu_ratio"] for row in rows if row["peer"] == "GP")
    return (
        "One pair for each task, so the intervals are wide. The 1,000-trial rows use the "
        "even-numbered functions, on which no constant was tuned. Under constraints the lower "
        "total violation wins, then the lower value. GP is `GPSampler` with greenlet, and "
        "CatCMAwM is from `cmaes`.\n\n"
        f"{match_table(rows)}\n\n"
        f"EDASampler used {ratio:.2f} of GP's CPU time (target 0.10: {verdict(ratio <= 0.1)})."
    )
