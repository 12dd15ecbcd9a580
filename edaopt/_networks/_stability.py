"""The population stability index: how far a column has shifted between two periods."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from edaopt._networks._column_states import Column
from edaopt._tables._cells import Cells

# A label that is due fewer rows in the earlier period is often unseen there by chance.
_RARE_ROWS = 5


def index_of_numbers(then: np.ndarray, now: np.ndarray) -> float:
    known = then[~np.isnan(then)]
    cuts = np.quantile(known, np.arange(1, 10) / 10, method="lower") if len(known) else known
    # Counting from both sides gives a value that fills a decile a bin of its own.
    heavy = cuts[1:][np.diff(cuts) == 0]
    bins = (np.searchsorted(cuts, x) + np.searchsorted(heavy, x, "right") for x in (then, now))
    return _index_of_codes(
        *((b + 1) * ~np.isnan(x) for b, x in zip(bins, (then, now), strict=True))
    )


def index_of_labels(column: Column, then: Cells, now: Cells) -> float:
    """Blanks, rare labels and unseen ones are each a bin, beside the model's states."""
    pooled: Counter[Any] = Counter()
    for cells in (then, now):
        pooled.update(dict(zip(cells.labels, cells.counts(), strict=True)))
    least = _RARE_ROWS * (len(then) + len(now)) / len(then)

    def codes(cells: Cells) -> np.ndarray:
        rare = cells.by_row([pooled[label] < least for label in cells.labels], False)
        return np.select([cells.blank, rare], [0, 1], column.encode(cells, False) + 3)

    return _index_of_codes(codes(then), codes(now))


def _index_of_codes(then: np.ndarray, now: np.ndarray) -> float:
    counts = np.array(
        [np.bincount(c, minlength=max(then.max(), now.max()) + 1) for c in (then, now)]
    )
    counts = counts[:, counts.any(axis=0)] + 0.5  # An empty bin would make the index infinite.
    before, after = counts / counts.sum(axis=1, keepdims=True)
    return float((after - before) @ np.log(after / before))
