"""Named factors, and the map between their real units, or a table's cells, and the unit cube."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._tables._cells import Cells
from edaopt._tables._kinds import read_numbers
from edaopt._tables._labels import is_gap, match_labels, warn_of_merges
from edaopt._tables._table import Table, read_table
from edaopt._validation import did_you_mean, few_of, is_number, warn
from edaopt.space._space import Array, Space
from edaopt.space._variables import (
    Categorical,
    Integer,
    Ordinal,
    Real,
    Variable,
    amounts_of,
    level_key,
)

if TYPE_CHECKING:
    import pandas as pd

# A search needs bounds, so it leaves out this much of each endless tail of a distribution.
_TAIL = 0.001
# Each descriptor or component costs the model one more length scale to learn.
_MAX_PLAIN_DESCRIPTORS, _MAX_COMPONENTS, _LABELS_PER_COMPONENT = 6, 4, 3

# A file keeps a number to fewer digits than a float has. This much of a step or range is rounding.
_ROUNDING = 1e-6
# Text that pandas reads from a CSV file as a blank cell.
_READ_AS_BLANK = ("None", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null")
_ROWS_TO_MISFIT = 3


class Run(dict[Any, Any]):
    """One run, read like a row of a DataFrame: ``run["x"]`` or ``run.x``."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no factor {name!r}.{did_you_mean(name, self)}")
        return self[name]


def _has_descriptors(spec: Any) -> bool:
    return hasattr(spec, "columns") and hasattr(spec, "index")


def _as_variable(spec: Any) -> Variable:
    if isinstance(spec, Variable):
        return spec
    if _has_descriptors(spec):
        return Categorical(spec.index.tolist())
    if isinstance(spec, tuple) and spec and all(map(is_number, spec)):
        if len(spec) != 2:
            raise ValueError(f"a range is (low, high), got {spec!r}; write levels as a list.")
        return Real(*spec)
    if isinstance(spec, tuple) and [*map(is_number, spec)] == [True, True, False]:
        raise ValueError(
            f"{spec!r} is no range. For a logarithmic one write Real({spec[0]}, {spec[1]}, "
            "log=True), and write levels as a list."
        )
    if getattr(spec, "ndim", 1) != 1 or not hasattr(spec, "__iter__"):
        raise TypeError(
            "expected (low, high), a list of levels, an edaopt variable or a scipy.stats "
            f"distribution; got {spec!r}."
        )
    levels = Categorical(spec).values
    return Ordinal(sorted(levels)) if all(map(is_number, levels)) else Categorical(levels)


def _level_table(levels: tuple[Any, ...]) -> Array:
    """The levels as an array, of objects unless a plain dtype keeps them as they are."""
    if all(map(is_number, levels)) or all(isinstance(level, bool) for level in levels):
        return np.array(levels)
    return np.fromiter(levels, dtype=object, count=len(levels))


class _Bounded:
    """A factor that is one of the four variables."""

    def __init__(self, name: Hashable, variable: Variable) -> None:
        self.variable = self.bounded = variable
        self._space = Space([variable], [repr(name)])
        listed = isinstance(variable, (Ordinal, Categorical))
        self._levels = _level_table(variable.values) if listed else None  # type: ignore[union-attr]

    def decode(self, unit: Array) -> Array:
        variable, values = self.variable, self._space.to_numbers(unit[:, None])[:, 0]
        if self._levels is not None:
            return self._levels[values.astype(np.int64)]
        if isinstance(variable, Integer):
            return values.astype(np.int64)
        if isinstance(variable, Real) and variable.step is not None:
            # So that the third step of 0.1 is printed, and compared, as 0.3.
            exponents = (Decimal(str(x)).as_tuple().exponent for x in (variable.low, variable.step))
            rounded = values.round(-min(map(int, exponents)))
            return np.clip(rounded, variable.low, variable.high)
        return values

    def encode(self, cells: Cells, argument: str) -> Array:
        """Unit coordinates. NaN is a blank, and infinity a value with no place.

        A number between levels lies between them, and one out of range lies outside [0, 1], as does
        each label that a Categorical lacks.
        """
        variable, space = self.variable, self._space
        if amounts := amounts_of(variable):
            warn_of_misfit(argument, cells.name, numbers := read_numbers(cells), variable)
            if isinstance(variable, Ordinal):
                numbers = between_levels(numbers, np.array(amounts, float))
        else:
            numbers = _level_indices(argument, cells, variable)
        with np.errstate(divide="ignore", invalid="ignore"):  # A log scale has no place for 0.
            unit = space.to_unit(numbers[:, None])
        unit[np.isnan(unit[:, 0]) & ~np.isnan(numbers)] = -math.inf
        nearest = space.snap(unit)
        width = space.cell_widths(nearest) if space.discrete[0] else 1.0
        return np.where(np.abs(unit - nearest) <= _ROUNDING * width, nearest, unit)[:, 0]


class _Distributed:
    """A factor with a distribution, which is stratified in probability."""

    variable = Real(0, 1)

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        self._quantile = getattr(distribution, "ppf", None) or distribution.icdf
        try:
            median = self._quantile(0.5)
        except TypeError:
            raise TypeError("give the distribution its parameters, as in stats.gamma(2).") from None
        if np.ndim(median) or not np.isfinite(median):
            raise ValueError(
                f"the distribution's median is {median}; it needs valid, scalar parameters."
            )
        self._has_atoms = hasattr(distribution, "pmf") and distribution.pmf(median) > 0

    def decode(self, unit: Array) -> Array:
        values = np.asarray(self._quantile(unit))
        whole = self._has_atoms and (values == np.rint(values)).all()
        return values.astype(np.int64) if whole else values

    def encode(self, cells: Cells, argument: str) -> Array:
        values, (low, high) = read_numbers(cells), self._distribution.support()
        own_mass = self._distribution.pmf(values) if self._has_atoms else 0.0
        unit = np.clip(self._distribution.cdf(values) - own_mass / 2, 0.0, 1.0)
        return np.select([values < low, values > high], [-np.inf, np.inf], unit)

    @property
    def bounded(self) -> Variable:
        support, tails = self._distribution.support(), self.decode(np.array([_TAIL, 1 - _TAIL]))
        low, high = np.where(np.isfinite(support), support, tails).tolist()
        return Integer(low, high) if tails.dtype.kind == "i" else Real(low, high)


@contextmanager
def errors_about(label: str) -> Iterator[None]:
    """Start the message of an error in a variable's description with the variable's label."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{label}: {error}") from None


def _factor(name: Hashable, spec: Any) -> _Bounded | _Distributed:
    if hasattr(spec, "ppf") or hasattr(spec, "icdf"):
        return _Distributed(spec)
    return _Bounded(name, _as_variable(spec))


def read_factor(label: str, spec: Any) -> Variable:
    """One factor as a variable to search. A distribution gives the range that it covers."""
    with errors_about(label):
        return _factor(label, spec).bounded


def _read_descriptors(table: Any) -> Array:
    """The descriptors themselves if they are few, and otherwise their principal components."""
    columns = read_table("its table", table).columns
    numeric = [cells.numbers for cells in columns.values() if cells.has_numbers]
    if not numeric:
        raise ValueError("its table needs the labels as its index, and numeric descriptors.")
    if words := [name for name, cells in columns.items() if not cells.has_numbers]:
        warn(
            f"The descriptors {few_of(map(repr, words))} are not numeric, so they are not used. "
            "If one holds the labels, make it the index with set_index."
        )
    numbers = np.column_stack(numeric)
    known = np.ma.masked_invalid(numbers)
    scores = ((known - known.mean(axis=0)) / known.std(axis=0)).filled(0.0)
    scores = scores[:, np.ptp(scores, axis=0) > 0]
    if scores.shape[1] > _MAX_PLAIN_DESCRIPTORS:
        count = min(len(scores) // _LABELS_PER_COMPONENT, _MAX_COMPONENTS)
        scores = np.linalg.svd(scores, full_matrices=False).U[:, :count]
    return (scores - scores.min(axis=0)) / np.ptp(scores, axis=0)


class Factors:
    """A user's dict of factors, checked.

    With ``bounded``, as a search needs, a distribution stands for the range that it covers.
    Otherwise its unit coordinate is a probability, and its name is in ``distributed``. For a factor
    that is a table, ``descriptors`` has a few columns from 0 to 1, with a row for each label.
    """

    def __init__(self, factors: Mapping[Any, Any], *, bounded: bool = False) -> None:
        if not isinstance(factors, Mapping):
            raise TypeError(
                "factors must be a dict such as {'time': (5, 30), 'alloy': ['A', 'B']}; "
                f"got {factors!r}."
            )
        self._factors: dict[Any, _Bounded | _Distributed] = {}
        self.descriptors: dict[Any, Array] = {}
        for name, spec in factors.items():
            with errors_about(f"Factor {name!r}"):
                if _has_descriptors(spec):
                    self.descriptors[name] = _read_descriptors(spec)
                factor = _factor(name, spec)
                self._factors[name] = _Bounded(name, factor.bounded) if bounded else factor
        self.names = list(self._factors)
        self.variables = {name: factor.variable for name, factor in self._factors.items()}
        self.distributed = [k for k, f in self._factors.items() if isinstance(f, _Distributed)]
        self.space = Space(list(self.variables.values()), list(map(repr, self.names)))
        self._pinned: dict[Any, tuple[Array, Array]] = {}

    def columns(self, unit: Array) -> dict[Any, Array]:
        """The values of unit points: floats, integers or levels, as each factor has them."""
        return {name: self._decode(name, x) for name, x in zip(self.names, unit.T, strict=True)}

    def _decode(self, name: Hashable, unit: Array) -> Array:
        values = self._factors[name].decode(unit)
        if name not in self._pinned:
            return values
        places, exact = self._pinned[name]
        index = np.minimum(np.searchsorted(places, unit), len(places) - 1)
        return np.where(places[index] == unit, exact[index], values).astype(values.dtype)

    def described(self, unit: Array) -> Array:
        """Unit points, with their labels' descriptors as further columns."""
        blocks = [unit]
        for name, table in self.descriptors.items():
            place = np.nan_to_num(unit[:, self.names.index(name)], nan=np.inf)
            # A label that is not in the table, or no label, counts as an average one.
            rows = np.where((place >= 0) & (place <= 1), place * len(table), len(table))
            blocks.append(np.vstack([table, table.mean(axis=0)])[rows.astype(int)])
        return np.hstack(blocks)

    def unlike_labels(self, n: int, rng: np.random.Generator) -> dict[Any, Categorical]:
        """For each factor with more labels than n, as many whose descriptors lie far apart."""
        chosen = {}
        for name, table in self.descriptors.items():
            rows = [int(rng.integers(len(table)))]
            while len(rows) < n < len(table):
                gaps = np.linalg.norm(table[:, None] - table[rows], axis=2).min(axis=1)
                gaps[rows] = -1
                rows.append(int(gaps.argmax()))
            if n < len(table):
                chosen[name] = Categorical([self.variables[name].values[k] for k in sorted(rows)])  # type: ignore[union-attr]
        return chosen

    def runs(self, unit: Array) -> list[Run]:
        rows = zip(*(column.tolist() for column in self.columns(unit).values()), strict=True)
        return [Run(zip(self.names, row, strict=True)) for row in rows]

    def table(self, unit: Array, blank: Array | None = None) -> pd.DataFrame:
        import pandas as pd

        # Left alone, pandas would turn a None among strings into NaN.
        columns = {
            name: pd.Series(values, dtype=object) if _has_none(values) else values
            for name, values in self.columns(unit).items()
        }
        table = pd.DataFrame(columns, index=pd.RangeIndex(len(unit)))
        return table if blank is None or not blank.any() else table.mask(blank)

    def label_order(self) -> dict[str, list[str]]:
        """The levels of each factor whose order the values do not show, all as text."""
        return {
            str(name): list(map(str, variable.values))
            for name, variable in self.variables.items()
            if isinstance(variable, (Ordinal, Categorical))
            and not all(map(is_number, variable.values))
        }

    def encode(self, table: Table, argument: str) -> Array:
        """A unit point for each row, as `_Bounded.encode` describes it."""
        placed = [factor.encode(table.columns[k], argument) for k, factor in self._factors.items()]
        return np.reshape(placed, (len(placed), len(table.rows))).T.copy()

    def pin(self, table: Table, unit: Array) -> None:
        """Decode these unit points to the table's own numbers, free of rounding errors."""
        for j in np.flatnonzero(~self.space.discrete):
            name, (places, rows) = self.names[j], np.unique(unit[:, j], return_index=True)
            self._pinned[name] = places, read_numbers(table.columns[name])[rows]


def _has_none(values: Array) -> bool:
    return values.dtype == object and any(value is None for value in values)


def warn_of_misfit(argument: str, name: Any, numbers: Array, variable: Variable) -> None:
    """Say so if no row suits the factor, as happens when the two are in different units."""
    amounts, numbers = amounts_of(variable), numbers[np.isfinite(numbers)]
    if not amounts or len(numbers) < _ROWS_TO_MISFIT:
        return
    low, high = min(amounts), max(amounts)
    fits, remedy = low <= numbers.max() and numbers.min() <= high, "Check their units."
    if fits and isinstance(variable, Ordinal) and len(amounts) == 2:
        fits = np.isclose(numbers[:, None], amounts).any()
        remedy = f"A list gives two levels; for the range, write ({low:g}, {high:g})."
    if not fits:
        warn(
            f"No row of {argument} suits {name!r}, which may be {low:g} to {high:g}: the column "
            f"runs from {numbers.min():g} to {numbers.max():g}. {remedy}"
        )


def between_levels(numbers: Array, levels: Array) -> Array:
    """Fractional indices, which go on beyond the ends at the spacing of the last two levels."""
    if len(levels) == 1:
        return (numbers - levels[0]) / (abs(levels[0]) or 1.0)
    order = np.argsort(levels)
    left = np.clip(np.searchsorted(levels[order], numbers) - 1, 0, len(levels) - 2)
    below, above = order[left], order[left + 1]
    with np.errstate(invalid="ignore"):  # A level may be infinite.
        share = (numbers - levels[below]) / (levels[above] - levels[below])
        between = below + share * (above - below)
    return np.select([numbers == levels[below], numbers == levels[above]], [below, above], between)


def match_levels(cells: Cells, levels: Sequence[Any]) -> tuple[Array, list[Any]]:
    """Each row's index in the levels followed by the unknown labels, or NaN; and those labels."""
    index = {level_key(level): k for k, level in enumerate(levels)}
    matched, places, unknown = match_labels(cells.labels, levels), [], list[Any]()
    for label, count in zip(cells.labels, cells.counts(), strict=True):
        key = level_key(matched.get(label, label))
        places.append(index.get(key, len(levels) + len(unknown)))
        unknown += [label] * bool(count and key not in index)
    respelt = {a: b for a, b in matched.items() if isinstance(a, str) and isinstance(b, str)}
    remedy = "To keep them apart, list both among its levels."
    warn_of_merges(f"Column {cells.name!r}", respelt, remedy)
    return cells.by_row(np.array(places, float), _blank_level(levels)), unknown


def _level_indices(argument: str, cells: Cells, variable: Any) -> Array:
    indices, unknown = match_levels(cells, levels := variable.values)
    if unknown:
        warn(
            f"{argument} holds {few_of(map(repr, unknown), 1)} for {cells.name!r}, not among its "
            f"levels; no new run will use that.{did_you_mean(unknown[0], levels)}"
        )
    is_placed = isinstance(variable, Categorical) | ~(indices >= len(levels))
    return np.where(is_placed, indices, math.inf)


def _blank_level(levels: Sequence[Any]) -> float:
    """The index of the one level, such as None or "NA", that a file would give back blank."""
    found = [k for k, level in enumerate(levels) if is_gap(level)]
    found = found or [k for k, level in enumerate(levels) if str(level) in _READ_AS_BLANK]
    return found[0] if len(found) == 1 else math.nan
