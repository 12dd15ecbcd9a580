"""Running a paper's method to a target on an unconstrained problem."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from edaopt.optimize._minimize import METHODS
from edaopt.problems import Problem
from edaopt.space._space import Space

Run = dict[str, Any]


def run_to_target(
    method: str,
    problem: Problem,
    budget: int,
    tolerance: float,
    seed: int,
    *,
    stop_on_stall: bool = False,
    **options: Any,
) -> Run:
    """The loop of `minimize`, written out in order to count restarts. Whole batches count."""
    space, rng, kind = Space(problem.bounds), np.random.default_rng(seed), METHODS[method]
    algorithm = kind(space, kind.options_type(**options), budget=budget, seed=seed + 10**6)
    error = np.inf
    while error > tolerance and (left := budget - algorithm.n_told):
        points, step_sizes = algorithm.ask_with_step_sizes(min(algorithm.batch_size, left), rng)
        values = problem.fun(space.to_numbers(points).T)
        algorithm.tell(points, values, None, step_sizes)
        error = min(error, float(values.min() - problem.optimum))
        if stop_on_stall and algorithm.n_restarts:
            break
    return {
        "evaluations": algorithm.n_told,
        "error": float(f"{error:.4g}"),
        "solved": error <= tolerance,
        "restarts": algorithm.n_restarts,
    }


def column(runs: Sequence[Run], key: str) -> np.ndarray:
    return np.array([run[key] for run in runs])
