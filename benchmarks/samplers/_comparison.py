"""Paired comparisons of EDASampler with a peer, and their table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from benchmarks._harness import Settings, share_with_interval, share_won, table, verdict
from benchmarks.samplers._runs import peer_run, run_study
from benchmarks.samplers._tasks import Task
from edaopt.samplers import EDASampler

Loss = Callable[[Any, Any], tuple[Any, Any]]


@dataclass(frozen=True)
class Match:
    """``targets`` maps a number of trials to the share that should be won there, if any."""

    peer: str
    family: str
    tasks: Sequence[Task]
    n_seeds: int
    targets: dict[int, float | None]
    in_flight: int = 1


def paired_runs(settings: Settings, tasks: Sequence[Task], n_seeds: int) -> list[tuple[Task, int]]:
    """Tasks with their seeds. A few seeds take turns, so that all five instances are met."""
    if settings.quick:
        return [(tasks[0], 0)]
    if n_seeds < 5:
        return [(task, (k + turn) % 5) for k, task in enumerate(tasks) for turn in range(n_seeds)]
    return [(task, seed) for task in tasks for seed in range(n_seeds)]


def play(settings: Settings, matches: Sequence[Match], losses: Loss | None = None) -> list[Any]:
    """A row for each match and number of trials. ``losses`` makes two outcomes comparable."""
    ours: dict[Any, Any] = {}
    rows = []
    for match in matches:
        n_trials = 30 if settings.quick else max(match.targets)
        runs = []
        for task, seed in paired_runs(settings, match.tasks, match.n_seeds):
            key = (task.name, seed, n_trials, match.in_flight)
            if key not in ours:
                ours[key] = run_study(EDASampler(seed=seed), task, *key[1:])
            runs.append((task.name, ours[key], peer_run(settings, match.peer, task, *key[1:])))
        for size, target in match.targets.items():
            at = str(min(size, n_trials))
            pairs = [(a[at], b[at]) if losses is None else losses(a[at], b[at]) for _, a, b in runs]
            by_task: dict[str, list[float]] = {}
            for (name, *_), (a, b) in zip(runs, pairs, strict=True):
                by_task.setdefault(name, []).append(share_won([a], [b]))
            rows.append(
                {
                    "peer": match.peer,
                    "family": match.family,
                    "trials": int(at),
                    "target": target,
                    "won": by_task,
                }
            )
    return rows


def share(row: dict[str, Any]) -> tuple[float, int]:
    outcomes = [won for task in row["won"].values() for won in task]
    return sum(outcomes) / len(outcomes), len(outcomes)


def lost_tasks(rows: list[Any]) -> str:
    """The tasks on which the peer won most pairs."""
    lost = [name for row in rows for name, won in row["won"].items() if sum(won) < len(won) / 2]
    return ", ".join(lost) or "no task"


def match_table(rows: list[Any]) -> str:
    def line(row: dict[str, Any]) -> list[Any]:
        won, n = share(row)
        target = row["target"] and f"{row['target']:.2f}: {verdict(won >= row['target'])}"
        return [
            row["peer"],
            row["family"],
            row["trials"],
            n,
            share_with_interval(won, n),
            target or "",
        ]

    return table(["Against", "Tasks", "Trials", "Pairs", "Share won", "Target"], map(line, rows))
