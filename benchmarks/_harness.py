"""What the benchmarks share: settings, stored results, timing and tables.

A benchmark is a public module in a folder of this package. It defines ``TITLE``,
``run(settings)``, which returns JSON data, and ``report(results)``, which returns Markdown.
It may also define ``NEEDS_DATA = True``, and ``chart(results)``, which returns a matplotlib figure.
"""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"
Z_95 = 1.96


def to_json(data: Any) -> str:
    return json.dumps(data, default=lambda value: value.tolist(), separators=(",", ":"))


@dataclass(frozen=True)
class Settings:
    """``quick`` asks for a run of seconds; ``data`` is the folder of outside data sets."""

    name: str
    quick: bool
    data: Path | None
    fresh_peers: bool = False

    def peer(self, key: str, compute: Callable[[], Any]) -> Any:
        """A peer library's result, computed once and then read from results/peers/."""
        if self.quick:
            return compute()
        path = RESULTS / "peers" / f"{self.name}.jsonl"
        stored = _cached_results(path)
        if key in stored and not self.fresh_peers:
            return stored[key]
        line = to_json([key, compute()])
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")
        stored[key] = json.loads(line)[1]
        return stored[key]


@cache
def _cached_results(path: Path) -> dict[str, Any]:
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return dict(map(json.loads, lines))


def timed(compute: Callable[[], Any]) -> tuple[Any, float]:
    """The result of a call, and the CPU seconds that this process spent on it."""
    start = time.process_time()
    result = compute()
    return result, time.process_time() - start


@dataclass(frozen=True)
class Estimate:
    """A figure, and the margin of its 95% interval."""

    value: float
    margin: float
    digits: int = 2

    def __str__(self) -> str:
        return f"{self.value:.{self.digits}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Markdown. If any cell is an `Estimate`, a last column has each row's widest margin."""
    rows = list(rows)
    margins = [_widest_margin(row) for row in rows]
    if any(margins):
        header = [*header, "±"]
        rows = [[*row, margin] for row, margin in zip(rows, margins, strict=True)]
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _widest_margin(row: Sequence[Any]) -> str:
    estimates = [cell for cell in row if isinstance(cell, Estimate)]
    if not estimates:
        return ""
    return f"{max(cell.margin for cell in estimates):.{estimates[0].digits}f}"


def share_won(ours: Sequence[Any], theirs: Sequence[Any]) -> float:
    """Share of paired runs in which ours is lower; a tie counts half."""
    return sum((a < b) + (a == b) / 2 for a, b in zip(ours, theirs, strict=True)) / len(ours)


def estimated_share(share: float, n: int) -> Estimate:
    """A share of ``n`` runs, with the longer side of its Wilson score interval."""
    centre = (share + Z_95**2 / (2 * n)) / (1 + Z_95**2 / n)
    radius = Z_95 * math.sqrt(share * (1 - share) / n + (Z_95 / (2 * n)) ** 2) / (1 + Z_95**2 / n)
    return Estimate(share, abs(centre - share) + radius)
