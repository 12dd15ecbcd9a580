"""What the first design of a process costs, with and without numba's cache."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from typing import Any

from benchmarks._harness import Settings, table

TITLE = "Time to the first design"
PROGRAM = """
import time
import scipy.stats
start = time.process_time()
from edaopt.qmc import OptimizedStratified
OptimizedStratified(3, criterion={criterion!r}, rng=0).random(30)
print([start, time.process_time() - start])
"""


def first_call(criterion: str, cache: str) -> list[float]:
    command = [sys.executable, "-c", PROGRAM.format(criterion=criterion)]
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    return json.loads(subprocess.check_output(command, env=environment))


def run(settings: Settings) -> dict[str, Any]:
    results = {}
    for criterion in ["wraparound", "maximin", "maxpro", "spacing"][: 1 if settings.quick else 4]:
        with tempfile.TemporaryDirectory() as cache:
            cold = first_call(criterion, cache)[1]
            scipy_seconds, warm = first_call(criterion, cache)
        results[criterion] = {"cold": cold, "warm": warm, "scipy": scipy_seconds}
    return results


def report(results: dict[str, Any]) -> str:
    rows = [
        [f'`"{criterion}"`', f"{result['cold']:.2f}", f"{result['warm']:.2f}"]
        for criterion, result in results.items()
    ]
    scipy_seconds = min(result["scipy"] for result in results.values())
    return (
        "CPU seconds to import `edaopt.qmc` and draw 30 points in 3 dimensions, a size that uses "
        "every kernel of a criterion; one run each. Starting Python and importing `scipy.stats` "
        f"takes another {scipy_seconds:.1f} s.\n\n"
        + table(["Criterion", "Empty cache", "Later processes"], rows)
    )
