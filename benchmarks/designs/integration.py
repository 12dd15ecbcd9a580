"""Bias and error of means estimated from one design."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from benchmarks._harness import Settings, table
from benchmarks.designs._peers import Maker, latin, sobol
from edaopt.qmc import OptimizedStratified
from examples.turbine_blade import PROBABILITY, fails_at

TITLE = "Integration"
D = 7
# Each integrand with its exact mean.
INTEGRANDS = {
    "Quartic": (lambda x: ((x - 0.5) ** 2).sum(axis=1) ** 2, D / 80 + D * (D - 1) / 144),
    "Smooth": (lambda x: (x + 0.5).prod(axis=1), 1.0),
    "Kinks": (lambda x: ((np.abs(4 * x - 2) + 1) / 2).prod(axis=1), 1.0),
    "Linear tail": (lambda x: stats.norm.ppf(x).sum(axis=1) > stats.norm.isf(0.1) * D**0.5, 0.1),
    "Radial tail": (lambda x: (stats.norm.ppf(x) ** 2).sum(axis=1) > stats.chi2.isf(0.1, D), 0.1),
    "Oscillator": (fails_at, PROBABILITY),
}
DEFAULT, LATIN, SOBOL = '`"wraparound"`', "SciPy Latin hypercube", "Sobol"
# Independent designs of each size.
COUNTS = {
    DEFAULT: {10: 1000, 100: 400, 1024: 400},
    LATIN: {10: 2000, 100: 2000, 1024: 400},
    SOBOL: {10: 1000, 100: 1000, 1024: 400},
    '`"maximin"`': {100: 20},
    '`"maxpro"`': {100: 20},
    '`"spacing"`': {100: 20},
}


def ours(n: int, d: int, seed: int, criterion: str) -> Any:
    return OptimizedStratified(d, criterion=criterion, rng=seed).random(n)


def measure(make: Maker, n: int, count: int) -> dict[str, Any]:
    points = np.vstack([make(n, D, seed) for seed in range(count)])
    figures = {}
    for name, (integrand, exact) in INTEGRANDS.items():
        errors = integrand(points).reshape(count, n).mean(axis=1) / exact - 1
        rmse = np.sqrt(np.mean(errors**2))
        figures[name] = {
            "bias": errors.mean(),
            "bias_error": stats.sem(errors),
            "rmse": rmse,
            "rmse_error": stats.sem(errors**2) / (2 * rmse),
        }
    return {"count": count, "figures": figures}


def run(settings: Settings) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for name, counts in COUNTS.items():
        for n, full_count in counts.items():
            count = full_count // 50 + 2 if settings.quick else full_count
            if name in (LATIN, SOBOL):
                compute = partial(measure, latin if name == LATIN else sobol, n, count)
                result = settings.peer(f"{name}/{n}/{count}", compute)
            else:
                result = measure(partial(ours, criterion=name.strip('`"')), n, count)
            results.setdefault(str(n), {})[name] = result
    return results


def cell(figure: dict[str, float]) -> str:
    return f"{100 * figure['rmse']:.2g}"


def oscillator_ratio(results: dict[str, Any], peer: str) -> str:
    mine, theirs = (results["100"][name]["figures"]["Oscillator"] for name in (DEFAULT, peer))
    ratio = mine["rmse"] / theirs["rmse"]
    radius = 1.96 * ratio * np.hypot(*(f["rmse_error"] / f["rmse"] for f in (mine, theirs)))
    return f"{ratio:.2f} ± {radius:.2f}"


def report(results: dict[str, Any]) -> str:
    rows = [
        [n, name, result["count"], *map(cell, result["figures"].values())]
        for n, methods in results.items()
        for name, result in methods.items()
    ]
    scores = [
        abs(figure["bias"]) / figure["bias_error"]
        for methods in results.values()
        for figure in methods[DEFAULT]["figures"].values()
    ]
    losses = [
        f"{name.lower()} at n = {n}"
        for n, methods in results.items()
        for name, figure in methods[DEFAULT]["figures"].items()
        if methods[SOBOL]["figures"][name]["rmse"] < figure["rmse"]
    ]
    return "\n\n".join(
        [
            "Six integrands in 7 dimensions, with z the normal quantiles of x. Quartic: the square "
            "of the sum of (x - 0.5)². Smooth: the product of x + 0.5. Kinks: the product of "
            "(abs(4x - 2) + 1) / 2. Linear and radial tail: whether the sum of z, or of z², passes "
            "its 90% quantile. Oscillator: the failure in `examples/turbine_blade.py`. Cells are "
            "root mean squared errors, in percent of the true value, over independent designs. "
            'Most of the error of `"maximin"` is bias.',
            table(["n", "Method", "Designs", *INTEGRANDS], rows),
            f"- The default's largest bias in {len(scores)} cells is {max(scores):.1f} standard "
            "errors.\n"
            "- On the oscillator at n = 100, its error over a Latin hypercube's is "
            f"{oscillator_ratio(results, LATIN)}, and over Sobol's "
            f"{oscillator_ratio(results, SOBOL)}.\n"
            f"- Sobol has the lower error on: {'; '.join(losses) or 'none'}.",
        ]
    )
