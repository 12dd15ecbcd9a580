"""The convergence rate of the self-adaptive (1, 5) search on |x|."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks._harness import Settings
from edaopt import Real
from edaopt.algorithms.papers._self_adaptive import SelfAdaptiveSearch
from edaopt.space._space import Space

TITLE = "The self-adaptive search's rate of convergence"
# Past the start, and before any run meets the limit of double precision.
FIRST, LAST = 50, 200


def convergence_rate(seed: int) -> float:
    """The fall in ln |x| of the parent, per evaluation."""
    space, rng = Space([Real(-1, 2)]), np.random.default_rng(seed)
    search, errors = SelfAdaptiveSearch(space, budget=LAST), {}
    while search.n_told < LAST:
        points, step_sizes = search.ask_with_step_sizes(search.batch_size, rng)
        values = np.abs(space.to_numbers(points)[:, 0])
        search.tell(points, values, None, step_sizes)
        errors[search.n_told] = max(values.min(), 1e-16)
    return float(np.log(errors[FIRST] / errors[LAST]) / (LAST - FIRST))


def run(settings: Settings) -> dict[str, Any]:
    rates = [convergence_rate(seed) for seed in range(10 if settings.quick else 200)]
    radius = 1.96 * np.std(rates, ddof=1) / np.sqrt(len(rates))
    return {"n_runs": len(rates), "rate": np.mean(rates), "radius": radius}


def report(results: dict[str, Any]) -> str:
    return (
        f"On the absolute value of one variable with M = 5, the error falls as exp(-a n) over n "
        f"evaluations with a = {results['rate']:.3f} ± {results['radius']:.3f}. This is the mean "
        f"of {results['n_runs']} runs, between evaluations {FIRST} and {LAST}. Semenov gives about "
        "0.09."
    )
