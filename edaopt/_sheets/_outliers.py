"""Outliers in a sheet. Those that cannot be right are left out; the others only get a warning.

An outlier is parted from the rest of its column by a wide gap. A long tail has none.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from edaopt._tables._labels import MAX_CODES
from edaopt._validation import few_of, warn
from edaopt.space._space import Array

# A gap is wide at `_GAP + _GAP_OF_FEW / (n - 3)` spans of the rest. Under one normal sample
# in a thousand has such a gap (Dixon's test), and few with heavier tails do.
_GAP, _GAP_OF_FEW = 0.65, 15.0
# A column of k different values, such as a count, also needs this over k squared.
_GAP_OF_COARSE = 12.0
# Among fewer values, one that stands far out is too common to be worth a warning.
_ROWS_TO_JUDGE = 10
_CODE = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?")
# Multiples of the largest other value, beyond which a cell cannot be meant: a code such as 999,
# any other outlier, and a code that is a frequent one of a few levels, as a price may be.
_CODE_SIZE, _SLIP_SIZE, _LEVEL_SIZE = 3, 10, 20


def most_outliers(n: int) -> int:
    """More odd rows than this are a way of working, not slips of the hand."""
    return max(1, min(3, n // 10), n // 200)


def screen_cells(
    argument: str,
    columns: Mapping[Hashable, Array],
    row_names: Sequence[Any],
    remedy: str,
    *,
    stated: Mapping[Any, Sequence[float]],
    responses: Collection[Hashable] = (),
    judge: Callable[[Array], Array] | None = None,
    drop: bool = True,
) -> Array:
    """Which cells to leave out, with a column for each of the ``columns``. Warnings name them.

    The ``stated`` amounts of a column, such as its bounds, vouch for the values between them.
    ``judge`` is given the rows that pass, and says in which of them the last cell is wrong.
    """
    names, table = list(columns), np.column_stack(list(columns.values()))
    # A row that was pasted twice is one slip, and must not bear itself out.
    keys = np.nan_to_num(table, nan=np.inf)
    _, firsts, copies = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    verdicts = [
        _outliers(column, stated.get(name, ()), name in responses)
        for name, column in zip(names, table[firsts].T, strict=True)
    ]
    wrong, odd = np.transpose(verdicts, (1, 2, 0))[:, copies.ravel()]
    if judge and drop:
        passed = np.flatnonzero(~wrong.any(axis=1))
        wrong[passed, -1] = judge(passed)
    dropped = wrong & drop
    kept = (wrong | odd) & ~dropped.any(axis=1, keepdims=True)
    for cells, fate in ((dropped, f"left out. {remedy}"), (kept, "used all the same. Check them.")):
        named = (
            f"row {row_names[i]!r} has {names[j]!r} = {table[i, j]:g}"
            for i, j in np.argwhere(cells)
        )
        if cells.any():
            warn(
                f"In {argument}, {few_of(named)}, which is far out of line with the other rows. "
                f"Such rows were {fate}"
            )
    return dropped


def _outliers(column: Array, stated: Sequence[float], is_response: bool) -> tuple[Array, Array]:
    """Which cells cannot be right, and which are only odd. A far result may be a discovery."""
    wrong, far = np.zeros((2, len(column)), bool)
    if not (known := np.isfinite(column)).any():
        return wrong, far
    low, high = min(stated, default=np.nan), max(stated, default=np.nan)
    beyond = np.maximum(low - column, column - high)
    vouched = beyond <= np.abs(column - np.median(column[known])) / 2
    wrong[known] = _missing_codes(column[known])
    rest = known & ~wrong
    far[rest] = far_cells(np.append(column[rest], stated))[: rest.sum()]
    if not is_response:
        usual = np.abs(column[rest & ~far & (column != 0)])
        is_huge = len(usual) >= _ROWS_TO_JUDGE and np.abs(column) >= _SLIP_SIZE * usual.max()
        wrong |= far & (is_huge | (beyond > high - low) & (high > low))
    return wrong & ~vouched, far & ~vouched & (known.sum() >= _ROWS_TO_JUDGE)


def _missing_codes(column: Array) -> Array:
    """Which cells hold a number such as 9999 or -99 that is nowhere near the column's others."""
    levels, counts = np.unique(column, return_counts=True)
    ends = [i for i in {0, len(levels) - 1} if _CODE.fullmatch(f"{levels[i]:.12g}")]
    rest, codes = np.delete(levels, ends), []
    for i in ends if len(rest) else ():
        is_level = counts[i] > most_outliers(len(column)) and len(levels) <= MAX_CODES
        is_far = abs(levels[i]) >= (_LEVEL_SIZE if is_level else _CODE_SIZE) * np.abs(rest).max()
        if (is_far or levels[i] < 0 <= rest[0]) and 2 * counts[i] < len(column):
            codes.append(levels[i])
    return np.isin(column, codes)


def far_cells(column: Array) -> Array:
    """Which cells lie far beyond the rest of their column."""
    (levels, counts), n = np.unique(column, return_counts=True), len(column)
    # The levels are mirrored after each end. The second round finds what a wilder value at the
    # other end was hiding.
    for _end in ("high", "low") * 2:
        kept = len(levels) - _count_beyond(levels, counts, n)
        levels, counts = -levels[:kept][::-1], counts[:kept][::-1]
    return (column < levels[0]) | (column > levels[-1])


def _count_beyond(levels: Array, counts: Array, n: int) -> int:
    """How many of the highest levels lie beyond a wide gap."""
    most = int(np.searchsorted(counts[::-1].cumsum(), most_outliers(n), side="right"))
    if counts[0] > n / 2:  # The zeros of a rare ingredient say nothing about its doses.
        n -= counts[0] - 1
    for count in range(min(most, len(levels) - 2), 0, -1):
        if _is_beyond(levels[:-count], levels[-count], n):
            return count
    return 0


def _is_beyond(rest: Array, value: float, n: int) -> bool:
    """Whether a wide gap lies between some sorted, distinct values and a greater one."""
    needed = _GAP + max(_GAP_OF_FEW / max(n - 3, 1), _GAP_OF_COARSE / len(rest) ** 2)
    low, high = rest[0], rest[-1]
    if value - high <= needed * (high - low):
        return False
    middle = (rest[len(rest) // 2] + rest[(len(rest) - 1) // 2]) / 2
    skew = (high - middle) / (middle - low) if middle > low else 1.0
    if skew <= 1 + 1e-6:
        return True
    # A skewed column is judged on the logarithmic scale that puts its median halfway.
    width = (middle - low) / (skew - 1)
    return math.log((value - low + width) / (high - low + width)) > needed * 2 * math.log(skew)
