"""Named factors, and the map between their real units and the unit cube."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._validation import did_you_mean
from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Integer, Ordinal, Real, Variable

if TYPE_CHECKING:
    import pandas as pd


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _as_variable(spec: Any) -> Variable:
    if isinstance(spec, Variable):
        return spec
    if isinstance(spec, tuple) and spec and all(map(_is_number, spec)):
        if len(spec) != 2:
            raise ValueError(f"a range is (low, high), got {spec!r}; write levels as a list.")
        return Real(*spec)
    if np.ndim(spec if hasattr(spec, "ndim") else [0]) != 1 or not hasattr(spec, "__iter__"):
        raise TypeError(
            "expected (low, high), a list of levels, an edaopt variable or a scipy.stats "
            f"distribution; got {spec!r}."
        )
    levels = Categorical(spec).values
    return Ordinal(sorted(levels)) if all(map(_is_number, levels)) else Categorical(levels)


def _level_table(levels: tuple[Any, ...]) -> Array:
    """The levels as an array, of objects unless a plain dtype keeps them as they are."""
    if all(map(_is_number, levels)) or all(isinstance(level, bool) for level in levels):
        return np.array(levels)
    return np.fromiter(levels, dtype=object, count=len(levels))


class _Bounded:
    """A factor that is one of the four variables."""

    def __init__(self, name: Hashable, variable: Variable) -> None:
        self.variable = variable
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

    def encode(self, column: pd.Series) -> Array:
        values = column.tolist()
        if self._levels is not None and any(level is None for level in self._levels):
            blanks = column.isna().tolist()  # pandas reads None back as NaN.
            values = [None if blank else value for value, blank in zip(values, blanks, strict=True)]
        return self._space.from_values([[value] for value in values], "existing")[:, 0]


class _Distributed:
    """A factor with a distribution, which is stratified in probability."""

    variable = Real(0, 1)

    def __init__(self, name: Hashable, distribution: Any) -> None:
        self._name, self._distribution = name, distribution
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

    def encode(self, column: pd.Series) -> Array:
        low, high = self._distribution.support()
        for value in column.tolist():
            if not (_is_number(value) and low <= value <= high):
                raise ValueError(
                    f"existing holds {value!r} for {self._name!r}, which must be a number from "
                    f"{low} to {high}."
                )
        values = column.to_numpy(dtype=float)
        own_mass = self._distribution.pmf(values) if self._has_atoms else 0.0
        return np.clip(self._distribution.cdf(values) - own_mass / 2, 0.0, 1.0)


def _factor(name: Hashable, spec: Any) -> _Bounded | _Distributed:
    try:
        if hasattr(spec, "ppf") or hasattr(spec, "icdf"):
            return _Distributed(name, spec)
        return _Bounded(name, _as_variable(spec))
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Factor {name!r}: {error}") from None


class Factors:
    """A user's dict of factors, checked."""

    def __init__(self, factors: Mapping[Any, Any]) -> None:
        if not isinstance(factors, Mapping):
            raise TypeError(
                "factors must be a dict such as {'time': (5, 30), 'alloy': ['A', 'B']}; "
                f"got {factors!r}."
            )
        self._factors = {name: _factor(name, spec) for name, spec in factors.items()}
        self.space = Space([factor.variable for factor in self._factors.values()])

    def columns(self, unit: Array) -> dict[Any, Array]:
        items = zip(self._factors.items(), unit.T, strict=True)
        return {name: factor.decode(column) for (name, factor), column in items}

    def table(self, unit: Array) -> pd.DataFrame:
        import pandas as pd

        # Left alone, pandas would turn a None among strings into NaN.
        columns = {
            name: pd.Series(values, dtype=object) if _has_none(values) else values
            for name, values in self.columns(unit).items()
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(unit)))

    def encode(self, existing: pd.DataFrame) -> Array:
        unit = np.empty((len(existing), self.space.dim))
        for k, (name, factor) in enumerate(self._factors.items()):
            count = list(existing.columns).count(name)
            if count != 1:
                hint = "" if count else did_you_mean(name, existing.columns)
                raise ValueError(f"existing needs one column {name!r}, and has {count}.{hint}")
            unit[:, k] = factor.encode(existing[name])
        return unit


def _has_none(values: Array) -> bool:
    return values.dtype == object and any(value is None for value in values)
