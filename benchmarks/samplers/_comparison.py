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

    def pairs(self, settings: Settings) -> list[tuple[Task, int]]:
        """With one seed a task, the seeds take turns, so that every instance is met."""
        if settings.quick:
            return [(self.tasks[0], 0)]
        if self.n_seeds == 1:
            return [(task, k % 5) for k, task in enumerate(self.tasks)]
        return [(task, seed) for task in self.tasks for seed in range(self.n_seeds)]


def play(settings: Settings, matches: Sequence[Match], losses: Loss | None = None) -> list[Any]:
    """A row for each match and number of trials. ``losses`` makes two outcomes comparable."""
    ours: dict[Any, Any] = {}
    rows = []
    for match in matches:
        n_trials = 30 if settings.quick else max(match.targets)
        runs = []
        for task, seed in match.pairs(settings):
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
                    "cpu_ratio": sum(a["cpu"] for _, a, _ in runs)
                    / sum(b["cpu"] for *_, b in runs),
                }
            )
    return rows


def share(row: dict[str, Any]) -> tuple[float, int]:
    outcomes = [won for task in row["won"].values() for won in task]
    return sum(outcomes) / len(outcomes), len(outcomes)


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
