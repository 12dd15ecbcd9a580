"""How a column's values map to the states of a discrete node, and back."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edaopt._tables._cell_values import (
    as_number,
    as_seconds,
    distinct_labels,
    infinity_error,
    read_numbers,
)
from edaopt.models.discrete._network import GAP

_DAY = 86_400


@dataclass(frozen=True, eq=False)
class Levels:
    """A categorical column: a state for each level, and a last one shared by ``rare`` levels.

    With no levels at all the column is ignored, and has one state that every value takes.
    """

    name: Hashable
    levels: list[Any]
    rare: list[Any]

    @property
    def kind(self) -> str:
        return "categorical" if self.levels else "ignored"

    @cached_property
    def states(self) -> list[Any]:
        if not self.levels:
            return ["(ignored)"]
        other = "(other)"
        while other in self.levels:
            other = f"({other})"
        return [*self.levels, other] if self.rare else self.levels

    @cached_property
    def _codes(self) -> dict[Any, int]:
        codes = dict.fromkeys(self.rare, len(self.levels))
        return codes | {state: code for code, state in enumerate(self.states)}

    @cached_property
    def _codes_by_meaning(self) -> dict[Any, int]:
        labels = list(self._codes)
        return dict(zip(_meanings(labels), self._codes.values(), strict=True))

    def encode(self, column: pd.Series, strict: bool) -> np.ndarray:
        if not self.levels:
            return np.zeros(len(column), dtype=np.int16)
        positions, labels = distinct_labels(column)
        codes = np.array([*(self._codes.get(v, GAP) for v in labels), GAP], dtype=np.int16)
        if len(unseen := np.flatnonzero(codes[:-1] == GAP)):
            unseen = np.intersect1d(unseen, positions)
            for i, meaning in zip(unseen, _meanings([labels[i] for i in unseen]), strict=True):
                if isinstance(labels[i], float) and math.isinf(labels[i]):
                    raise infinity_error(self.name)
                codes[i] = self._codes_by_meaning.get(meaning, GAP)
                if strict and codes[i] == GAP:
                    known = ", ".join(map(repr, self.levels[:20])) + ", ..." * (
                        len(self.levels) > 20
                    )
                    raise ValueError(
                        f"Column {self.name!r} has the unknown value {labels[i]!r}; "
                        f"the known values are {known}."
                    )
        return codes[positions]

    def decode(self, codes: np.ndarray, rng: np.random.Generator) -> pd.Series:
        if not self.levels:
            return pd.Series(np.full(len(codes), np.nan))
        picks = codes + (codes == len(self.levels)) * rng.integers(
            len(self.rare) or 1, size=len(codes)
        )
        return pd.Series([*self.levels, *self.rare]).take(picks).reset_index(drop=True)


def _meanings(labels: list[Any]) -> list[Any]:
    """Keys under which 7, "7" and " 7.0" agree, as files read twice often make them differ."""
    keys: list[Any] = []
    for label, seconds in zip(labels, as_seconds(labels), strict=True):
        if not math.isnan(number := as_number(label)) and abs(number) < 2**53:
            keys.append(number)
        elif not math.isnan(seconds):
            keys.append(("date", seconds))
        else:
            text = str(label).strip()
            keys.append({"true": 1.0, "false": 0.0}.get(text.lower(), text))
    return keys


@dataclass(frozen=True, eq=False)
class Bins:
    """A numeric or datetime column, with the lowest and highest training value of each bin.

    Bins meet halfway between their values. Dates are held as seconds since 1970, and ``step``
    is the grid on which the training values lie, or 0.
    """

    name: Hashable
    kind: str
    lows: np.ndarray
    highs: np.ndarray
    step: int
    time_zone: str | None = None

    @cached_property
    def cuts(self) -> np.ndarray:
        middle = self.highs[:-1] / 2 + self.lows[1:] / 2
        return np.where(middle < self.lows[1:], middle, self.highs[:-1])

    @cached_property
    def states(self) -> list[Any]:
        ends = np.union1d(self.lows, self.highs)
        if self.kind == "datetime":
            dates = self._dates(ends)
            spellings = [list(map(str, dates.dt.date if self.step == _DAY else dates))]
        elif self.step:
            spellings = [[f"{end:.0f}" for end in ends]]
        else:
            spellings = [[_rounded(end, digits) for end in ends] for digits in range(4, 17)]
        spellings.append([repr(end) for end in ends.tolist()])
        shortest = next(texts for texts in spellings if len(set(texts)) == len(ends))
        text = dict(zip(ends, shortest, strict=True))
        return [
            text[low] if low == high else f"{text[low]} to {text[high]}"
            for low, high in zip(self.lows, self.highs, strict=True)
        ]

    def encode(self, column: pd.Series, strict: bool) -> np.ndarray:
        numbers, unread = read_numbers(column, self.name, dates=self.kind == "datetime")
        codes = np.zeros(len(numbers), dtype=np.int16)
        for cut in self.cuts:
            codes += numbers > cut
        codes[np.isnan(numbers)] = GAP
        for code, state in enumerate(self.states if unread else ()):
            if state in unread:
                codes[column.isin([state]).to_numpy()] = code
                unread.remove(state)
        if unread:
            problem = f"Column {self.name!r} is {self.kind}, but holds {unread[0]!r}"
            if strict:
                raise ValueError(f"{problem}. Correct the value, or leave the cell empty.")
            warnings.warn(f"{problem}; such values count as gaps.", stacklevel=2)
        return codes

    def decode(self, codes: np.ndarray, rng: np.random.Generator) -> pd.Series:
        low, high, share = self.lows[codes], self.highs[codes], rng.random(len(codes))
        if self.step:
            values = low + np.floor(share * ((high - low) / self.step + 1)) * self.step
        else:
            values = (low * (1 - share) + high * share).clip(low, high)
        if self.kind == "datetime":
            return self._dates(values)
        return pd.Series(values.astype(np.int64) if self.step else values)

    def _dates(self, seconds: np.ndarray) -> pd.Series:
        dates = pd.Series(np.rint(seconds * 1e6).astype(np.int64).view("datetime64[us]"))
        return dates.dt.tz_localize("UTC").dt.tz_convert(self.time_zone)


def _rounded(number: float, digits: int) -> str:
    whole = 10**digits <= abs(number) < 1e15
    return f"{number:.0f}" if whole else f"{number:.{digits}g}"


Column = Levels | Bins


def make_bins(
    name: Hashable,
    kind: str,
    values: np.ndarray,
    weights: np.ndarray,
    n_bins: int,
    zone: str | None,
) -> Bins:
    """At most ``n_bins`` bins over sorted distinct values with these weights."""
    last = _bin_ends(weights, n_bins)
    steps = (_DAY, 1) if kind == "datetime" else (1,)
    exact = np.abs(values).max() < 2**53
    step = next((step for step in steps if exact and not (values % step).any()), 0)
    return Bins(name, kind, values[np.append(0, last[:-1] + 1)], values[last], step, zone)


def _bin_ends(weights: np.ndarray, n_bins: int) -> np.ndarray:
    """The last position in each bin. A value that would fill a bin gets one to itself."""
    n = len(weights)
    if n <= n_bins:
        return np.arange(n)
    light, left = weights.copy(), n_bins
    ends = {n - 1}
    while left > 1 and light.max() * left >= light.sum():
        heavy = int(light.argmax())
        ends |= {max(heavy - 1, 0), heavy}
        light[heavy], left = 0.0, left - 1
    middles = light.cumsum() - light / 2
    quantiles = np.searchsorted(middles, light.sum() * np.arange(1, left) / left) - 1
    last = np.array(sorted(ends.union(quantiles.clip(0).tolist())))
    while len(last) > n_bins:
        masses = np.diff(weights.cumsum()[last], prepend=0.0)
        last = np.delete(last, (masses[:-1] + masses[1:]).argmin())
    return last
