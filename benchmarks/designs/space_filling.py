"""Minimum distance, MaxPro value and time, beside SciPy, SMT and OpenTURNS."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from benchmarks._harness import Settings, table
from benchmarks.designs._peers import PEERS, peer_seeds, score
from edaopt.qmc import OptimizedStratified

TITLE = "Space filling"
SIZES = [(10, 7), (50, 5), (100, 10), (500, 10), (1000, 20)]
OURS = {f'`"{name}"`': name for name in ("maximin", "maxpro", "wraparound", "spacing")}


def ours(n: int, d: int, seed: int, criterion: str) -> Any:
    return OptimizedStratified(d, criterion=criterion, rng=seed).random(n)


def run(settings: Settings) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for n, d in SIZES[: 1 if settings.quick else None]:
        runs = results[f"{n} x {d}"] = {}
        for name, criterion in OURS.items():
            make = partial(ours, criterion=criterion)
            make(9, 2, 0)  # The smallest design that loads every kernel.
            runs[name] = [score(make, n, d, seed) for seed in range(1 if settings.quick else 3)]
        for name, peer in PEERS.items():
            runs[name] = [
                settings.peer(f"{name}/{n}x{d}/{seed}", partial(score, peer, n, d, seed))
                for seed in peer_seeds(name, n)[: 1 if settings.quick else None]
            ]
    return results


def mean(runs: list[dict[str, float]], key: str) -> float:
    return float(np.mean([run[key] for run in runs]))


def figures(results: dict[str, Any], key: str, form: str) -> str:
    def cell(runs: list[dict[str, float]]) -> str:
        return f"{mean(runs, key):{form}}" if runs else "not run"

    rows = [[name, *(cell(size[name]) for size in results.values())] for name in [*OURS, *PEERS]]
    return table(["Method", *results], rows)


def distance_ratios(results: dict[str, Any]) -> list[float]:
    """For each size, our minimum distance over the best peer's."""
    return [
        mean(runs['`"maximin"`'], "distance")
        / max(mean(runs[name], "distance") for name in PEERS if runs[name])
        for runs in results.values()
    ]


def ratios(results: dict[str, Any]) -> str:
    distances, products = distance_ratios(results), []
    for runs in results.values():
        maxpro = runs['`"maxpro"`']
        others = [mean(other, "maxpro") for other in runs.values() if other and other is not maxpro]
        products.append(mean(maxpro, "maxpro") / min(others))
    return (
        f'The minimum distance of `"maximin"` is {min(distances):.2f} to {max(distances):.2f} '
        'times the best peer\'s. The MaxPro value of `"maxpro"`, where lower is better, is '
        f"{min(products):.2f} to {max(products):.2f} times the next best."
    )


def report(results: dict[str, Any]) -> str:
    return "\n\n".join(
        [
            "Every method has its default settings unless labelled, and is scored on the points "
            "that it returns. Cells are the mean of three seeds. OpenTURNS's "
            "phi_p annealing takes over a minute at 1000 x 20 and was run once there; its "
            "20,000-step variant would take minutes from 500 points on. No size is a power of two, "
            'which handicaps Sobol. `"maximin"` and `"maxpro"` also choose each point\'s place in '
            "its cell, which the peers leave to chance; that counts most in small designs.",
            ratios(results),
            "Minimum distance (higher is better):",
            figures(results, "distance", ".3f"),
            "CPU seconds, without compilation:",
            figures(results, "seconds", ".2f"),
        ]
    )
