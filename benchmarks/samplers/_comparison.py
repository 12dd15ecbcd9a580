"""Paired comparisons of EDASampler with a peer, and their table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from benchmarks._harness import Settings, estimated_share, share_won, table
from benchmarks.samplers._runs import peer_run, run_study
from benchmarks.samplers._tasks import Task
from edaopt.samplers import EDASampler

Loss = Callable[[Any, Any], tuple[Any, Any]]
Pairs = Sequence[tuple[Task, int]]
_INSTANCES = 5


@dataclass(frozen=True)
class Match:
    """``pairs`` are tasks with their seeds, and ``sizes`` the numbers of trials to compare at."""

    peer: str
    family: str
    pairs: Pairs
    sizes: tuple[int, ...]
    in_flight: int = 1


def with_seeds(tasks: Sequence[Task], n_seeds: int) -> Pairs:
    """Tasks with their seeds. A few seeds take turns, so that all of bbob's instances are met."""
    if n_seeds < _INSTANCES:
        turns = range(n_seeds)
        return [(task, (k + turn) % _INSTANCES) for k, task in enumerate(tasks) for turn in turns]
    return [(task, seed) for task in tasks for seed in range(n_seeds)]


def play(settings: Settings, matches: Sequence[Match], losses: Loss | None = None) -> list[Any]:
    """A row for each match and number of trials. ``losses`` makes two outcomes comparable."""
    rows = []
    for match in matches:
        n_trials = 30 if settings.quick else max(match.sizes)
        runs = []
        for task, seed in match.pairs[: 1 if settings.quick else None]:
            run = task, seed, n_trials, match.in_flight
            runs.append((task.name, own_run(*run), peer_run(settings, match.peer, *run)))
        for at in (str(min(size, n_trials)) for size in match.sizes):
            pairs = [(a[at], b[at]) if losses is None else losses(a[at], b[at]) for _, a, b in runs]
            by_task: dict[str, list[float]] = {}
            for (name, *_), (a, b) in zip(runs, pairs, strict=True):
                by_task.setdefault(name, []).append(share_won([a], [b]))
            rows.append(
                {"peer": match.peer, "family": match.family, "trials": int(at), "won": by_task}
            )
    return rows


_OWN_RUNS: dict[Any, Any] = {}


def own_run(task: Task, seed: int, n_trials: int, in_flight: int = 1) -> Any:
    """EDASampler's outcome, computed once for all the peers that it meets."""
    if (key := (task.name, seed, n_trials, in_flight)) not in _OWN_RUNS:
        _OWN_RUNS[key] = run_study(EDASampler(seed=seed), task, *key[1:])
    return _OWN_RUNS[key]


def share(row: dict[str, Any]) -> tuple[float, int]:
    outcomes = [won for task in row["won"].values() for won in task]
    return sum(outcomes) / len(outcomes), len(outcomes)


def lost_tasks(rows: list[Any]) -> str:
    """The tasks on which the peer won most pairs."""
    lost = [name for row in rows for name, won in row["won"].items() if sum(won) < len(won) / 2]
    return ", ".join(lost) or "no task"


def match_table(rows: list[Any]) -> str:
    """A line for each peer and family, and a column for each number of trials."""
    sizes = sorted({row["trials"] for row in rows})
    lines: dict[tuple[Any, ...], dict[int, str]] = {}
    for row in rows:
        won, n = share(row)
        cells = lines.setdefault((row["peer"], row["family"], n), {})
        cells[row["trials"]] = estimated_share(won, n)
    return table(
        ["Against", "Tasks", "Pairs", *(f"Won at {size:,} trials" for size in sizes)],
        [[*key, *(cells.get(size, "") for size in sizes)] for key, cells in lines.items()],
    )
