"""EDASampler in long runs, under constraints, and against Gaussian processes and CMA-ES."""

from __future__ import annotations

from typing import Any

from benchmarks._harness import Settings
from benchmarks.samplers import _tasks as tasks
from benchmarks.samplers._comparison import Match, lost_tasks, match_table, play, with_seeds

TITLE = "EDASampler in long runs, under constraints, and against other samplers"


def matches() -> list[Match]:
    tables, plain, mixed = tasks.tables(), tasks.coco("bbob", 5), tasks.coco("bbob-mixint", 10)
    return [
        Match("TPE", "F1-F16 with constraints", with_seeds(tasks.constrained(), 2), (300,)),
        Match("TPE", "tuning tables", with_seeds(tables, 4), (300,)),
        Match("TPE", "bbob, 5-D", with_seeds(plain, 2), (1000,)),
        Match("TPE", "bbob-mixint, 10-D", with_seeds(mixed, 2), (1000,)),
        Match("CMA-ES", "bbob, 5-D", with_seeds(plain, 2), (1000,)),
        Match("CMA-ES with margin", "bbob-mixint, 10-D", with_seeds(mixed, 2), (1000,)),
        Match("CatCMAwM", "bbob-mixint, 10-D", with_seeds(mixed, 2), (1000,)),
        Match(
            "GP",
            "tables, bbob, bbob-mixint",
            with_seeds([*tables, *plain[1::2], *mixed[1::2]], 1),
            (100,),
        ),
    ]


def run(settings: Settings) -> dict[str, Any]:
    return {"rows": play(settings, matches())}


def report(results: dict[str, Any]) -> str:
    rows = results["rows"]
    lost = lost_tasks([row for row in rows if row["peer"] == "CMA-ES"])
    return (
        "The 1,000-trial rows cover all 24 functions. Under constraints the lower total violation "
        "wins, then the lower value. GP is `GPSampler` with greenlet, on the tuning tables and the "
        "even-numbered functions. CatCMAwM is from `cmaes`.\n\n"
        f"{match_table(rows)}\n\n"
        "A table gives one of a few noisy values for each point. TPE repeats its best points and "
        "so draws their luckiest values, while EDASampler tries a point once. "
        f"CMA-ES wins most pairs on: {lost}."
    )
