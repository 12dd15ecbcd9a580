"""Cells that cannot be right, such as 9999 for a missing value or a slipped decimal point.

A cell is wild if a wide gap parts it from all the rest of its column, either as it stands or once
the other columns have explained what they can. A long tail has no such gap, so it is left alone.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from edaopt._validation import warn
from edaopt.space._space import Array

# A gap is wide at `_GAP + _GAP_OF_FEW / (n - 3)` spans of the rest. Under one normal sample
# in a thousand has such a gap (Dixon's test), and few with heavier tails do.
_GAP, _GAP_OF_FEW = 0.65, 15.0
# A column of k different values, such as a count, also needs this over k squared.
_GAP_OF_COARSE = 12.0
# With fewer rows, the one run that changes a fixed setting tenfold may well be meant.
_ROWS_TO_FIX_A_SETTING = 20
# A value that spells "missing" needs only this share of that gap.
_CODE_LENIENCY = 0.25
_CODE = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?")
# In standard deviations of the column: a smaller break of an exact relation is rounding.
_LEAST_MISFIT = 0.25
# A column with one value in this share of the rows has no pattern to break.
_MOSTLY_CONSTANT = 0.9
# A column is related to the others if they leave less than this share of its spread.
_UNEXPLAINED = 0.75
_NEARLY_AS_ODD = 0.8
_MAX_MISFITS, _MAX_NAMED = 10, 5
_MAX_REGRESSED = 5000
_RIDGE = 1e-6

Cell = tuple[int, int]


def most_wild_rows(n: int) -> int:
    """More odd rows than this are a way of working, not slips of the hand."""
    return max(1, min(3, n // 10), n // 200)


def is_missing_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def find_wild_cells(
    table: Array, vouched: Array | None = None, related: Array | None = None
) -> list[Cell]:
    """The row and column of each wild cell in a table of finite numbers.

    Parameters
    ----------
    table : array (n, d)
    vouched : bool array (n, d), optional
        Cells whose size the user has declared possible.
    related : bool array (d,), optional
        The columns to check against one another; by default all.
    """
    # A row that was pasted twice is one slip, and must not bear itself out.
    _, firsts, copies = np.unique(table, axis=0, return_index=True, return_inverse=True)
    distinct = table[firsts]
    wild = np.column_stack([far_cells(column) for column in distinct.T])
    rows = np.flatnonzero(~wild.any(axis=1))
    if vouched is not None:
        wild &= ~vouched[firsts]
    varied = np.array([_commonest_share(column) < _MOSTLY_CONSTANT for column in distinct[rows].T])
    columns = np.flatnonzero(varied if related is None else varied & related)
    if len(rows) > _MAX_REGRESSED and len(columns) > 1:
        rows = rows[_oddest_and_a_sample(distinct, rows, columns)]
    for row, column in _misfit_cells(distinct[np.ix_(rows, columns)]):
        wild[rows[row], columns[column]] = True
    return [(int(row), int(column)) for row, column in np.argwhere(wild[copies.ravel()])]


def _commonest_share(column: Array) -> float:
    return np.unique(column, return_counts=True)[1].max() / len(column) if len(column) else 1.0


def far_cells(column: Array) -> Array:
    """Which cells lie far beyond the rest of their column."""
    (levels, counts), n = np.unique(column, return_counts=True), len(column)
    # The second round finds what a wilder value at the other end was hiding.
    for sign in (1, -1, 1, -1):
        ordered, shares = sign * levels[::sign], counts[::sign]
        kept = slice(len(levels) - _count_beyond(ordered, shares, n, sign))
        levels, counts = levels[::sign][kept][::sign], shares[kept][::sign]
    return (column < levels[0]) | (column > levels[-1])


def _count_beyond(levels: Array, counts: Array, n: int, sign: int) -> int:
    """How many of the highest levels are wild. ``sign * levels`` are the recorded values."""
    if len(levels) < 2:
        return 0
    top, rest = levels[-1], levels[:-1]
    if is_missing_code(sign * top) and counts[-1] < n / 2:  # A code may occur many times.
        only_negative = sign < 0 and rest[-1] <= 0
        if only_negative or len(rest) == 1 or _is_beyond(rest, top, n, _CODE_LENIENCY):
            return 1
    most = int(np.searchsorted(counts[::-1].cumsum(), most_wild_rows(n), side="right"))
    if len(rest) == 1:
        return int(most > 0 and n >= _ROWS_TO_FIX_A_SETTING and _is_tenfold(top, rest[0]))
    if counts[0] > n / 2:  # The zeros of a rare ingredient say nothing about its doses.
        n -= counts[0] - 1
    for count in range(min(most, len(levels) - 2), 0, -1):
        if _is_beyond(levels[:-count], levels[-count], n):
            return count
    return 0


def _is_tenfold(a: float, b: float) -> bool:
    return np.sign(a) == np.sign(b) and abs(math.remainder(math.log10(a / b), 1)) < 1e-9


def _is_beyond(rest: Array, value: float, n: int, leniency: float = 1.0) -> bool:
    """Whether a wide gap lies between some sorted, distinct values and a greater one."""
    needed = leniency * (_GAP + max(_GAP_OF_FEW / max(n - 3, 1), _GAP_OF_COARSE / len(rest) ** 2))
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


def _oddest_and_a_sample(table: Array, rows: Array, columns: Array) -> Array:
    """Positions among many ``rows`` that show both the usual relations and the worst breaks."""
    sample = np.linspace(0, len(rows) - 1, _MAX_REGRESSED).astype(int)
    part = table[np.ix_(rows[sample], columns)]
    middle, spans = part.mean(axis=0), np.where(np.ptp(part, axis=0) > 0, np.ptp(part, axis=0), 1)
    precision = np.linalg.inv(np.cov((part / spans).T) + _RIDGE * np.eye(len(columns)))
    weights = precision / np.sqrt(precision.diagonal()) / spans[:, None]
    oddness = [
        np.abs((table[np.ix_(chunk, columns)] - middle) @ weights).max(axis=1)
        for chunk in np.array_split(rows, len(rows) // _MAX_REGRESSED)
    ]
    return np.union1d(sample, np.argsort(-np.concatenate(oddness))[: 10 * _MAX_MISFITS])


def _misfit_cells(table: Array) -> list[Cell]:
    """Cells that are far from what the rest of their row implies, by linear regression."""
    n, d = table.shape
    if d < 2 or n < 2 * d + 5:
        return []
    table = table / np.abs(table).max(axis=0)
    table, usual = table / table.std(axis=0), np.ones(n, bool)
    # Slips hide one another, so the likeliest are set aside, and return one by one.
    suspects: list[int] = []
    for _ in range(min(most_wild_rows(n), _MAX_MISFITS)):
        surprises = np.abs(_residuals(table, usual)[1]).max(axis=1)
        suspects.append(int((surprises * usual).argmax()))
        usual[suspects[-1]] = False
    found = []
    for row in reversed(suspects):
        misfits, surprises = _residuals(table, usual)
        column = _culprit(table, row, misfits[row], np.abs(surprises[row]))
        side = np.sign(surprises[row, column]) * surprises[:, column]
        related = misfits[usual, column].std() < _UNEXPLAINED * table[usual, column].std()
        large = abs(misfits[row, column]) > _LEAST_MISFIT
        if related and large and _is_beyond(np.sort(side[usual]), side[row], n - d):
            found.append((row, column))
        else:
            usual[row] = True
    return found


def _culprit(table: Array, row: int, misfits: Array, surprises: Array) -> int:
    """Any part of a broken sum could be to blame. Prefer a lone 0, or one that is off tenfold."""
    cells = table[row]
    with np.errstate(all="ignore"):
        places = np.nan_to_num(np.log10(cells / (cells - misfits)), posinf=0.0, neginf=0.0)
    oddness = np.where(np.rint(places) != 0, np.abs(places - np.rint(places)), 0.5)
    oddness[(cells == 0) & ((table == 0).sum(axis=0) == 1)] = 0.0
    suspects = np.flatnonzero(surprises >= _NEARLY_AS_ODD * surprises.max())
    return int(min(suspects, key=lambda j: (oddness[j], -surprises[j])))


def _residuals(table: Array, fitted: Array) -> tuple[Array, Array]:
    """Each cell less its prediction from the other ``fitted`` rows, and that in standard errors."""
    offsets, d = table - table[fitted].mean(axis=0), table.shape[1]
    precision = np.linalg.inv(offsets[fitted].T @ offsets[fitted] + _RIDGE * np.eye(d))
    pulls, own = offsets @ precision, precision.diagonal()
    leverage = (pulls * offsets).sum(axis=1, keepdims=True) - pulls**2 / own + 1 / fitted.sum()
    factor = np.maximum(1 + np.where(fitted[:, None], -leverage, leverage), _RIDGE)
    misfits = pulls / own
    return misfits / np.where(fitted[:, None], factor, 1.0), misfits * np.sqrt(own / factor)


def report_wild_cells(
    argument: str, cells: Sequence[tuple[Any, Hashable, float]], remedy: str, kept: bool = False
) -> None:
    """Warn of cells, each given as its row's label, its column's name and its value."""
    if not cells:
        return
    named = [f"row {row!r} has {name!r} = {value:g}" for row, name, value in cells[:_MAX_NAMED]]
    more = f", and {len(cells) - _MAX_NAMED} more" * (len(cells) > _MAX_NAMED)
    warn(
        f"In {argument}, {', '.join(named)}{more}, which is far out of line with the other rows. "
        f"Such rows were {'used all the same' if kept else 'left out'}. {remedy}"
    )
