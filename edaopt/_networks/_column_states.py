"""How a column's values map to the states of a discrete node, and back.

A column without a ``reading`` comes from a model saved in format 1, or is the class. It matches
values only as such models always did, so that their answers stay the same.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edaopt._networks._json import pack, read_array, unpack
from edaopt._tables._cells import Cells, as_dates, as_seconds
from edaopt._tables._kinds import KINDS
from edaopt._tables._labels import as_number, is_gap_word, spelling, warn_of_merges
from edaopt._tables._number_text import read_number_text
from edaopt._tables._reading import Reading, infinity_error, read_again, report_unread
from edaopt._validation import check_choice, check_flag, few_of, warn
from edaopt.models.discrete._network import GAP

_DAY = 86_400
_MISSING = "(missing)"
_NAMED_IN_GROUP = 3
# The share of unseen levels, beyond what the training rows foretold, that deserves a warning.
_MUCH_UNSEEN = 0.1
_MOSTLY_OUTSIDE = 0.5
_ENOUGH_ROWS = 10


@dataclass(frozen=True, eq=False)
class Levels:
    """A categorical column.

    Its states are the levels, or the ``groups`` that give each level's state; then one shared by
    the ``rare`` levels, if there are any; then the gap's, if it has one. With no levels at all
    the column is ignored, and has one state that every value takes.
    """

    name: Hashable
    levels: list[Any]
    rare: list[Any]
    groups: list[int] | None = None
    gap_state: bool = False
    reading: Reading | None = None

    @property
    def kind(self) -> str:
        return "categorical" if self.levels else "ignored"

    @property
    def gap_code(self) -> int:
        return len(self.states) - 1 if self.gap_state and self.levels else GAP

    @property
    def folds(self) -> bool:
        """Whether a level matches in any case and spacing."""
        return self.reading is not None and not self.reading.exact

    @cached_property
    def members(self) -> list[list[Any]]:
        """The levels in each state but the gap's."""
        groups = range(len(self.levels)) if self.groups is None else self.groups
        members: list[list[Any]] = [[] for _ in range(max(groups, default=-1) + 1)]
        for level, group in zip(self.levels, groups, strict=True):
            members[group].append(level)
        return [*members, self.rare] if self.rare else members

    @cached_property
    def states(self) -> list[Any]:
        if not self.levels:
            return ["(ignored)"]
        taken = {*self.levels}
        states = [
            group[0] if len(group) == 1 else _new_name(few_of(group, _NAMED_IN_GROUP), taken)
            for group in self.members[: -1 if self.rare else None]
        ]
        extra = ["(other)"] * bool(self.rare) + [_MISSING] * self.gap_state
        return states + [_new_name(name, taken) for name in extra]

    @cached_property
    def codes(self) -> dict[Any, int]:
        """The state of each value that fit saw, and of each state's own name."""
        codes = {level: code for code, group in enumerate(self.members) for level in group}
        merged = self.reading.merged if self.reading else {}
        codes |= {old: codes[new] for old, new in merged.items() if new in codes}
        return codes | {state: code for code, state in enumerate(self.states)}

    @cached_property
    def codes_by_spelling(self) -> dict[str, int]:
        return {spelling(text): code for text, code in self.codes.items() if isinstance(text, str)}

    @cached_property
    def counts(self) -> tuple[np.ndarray, list[int]] | None:
        """For a column of counts, the cuts halfway between its values, and the values' states."""
        if not (self.reading and self.reading.counts):
            return None
        levels = [*self.levels, *self.rare]
        values = read_number_text(levels, self.reading.number_form).values
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        halves = values[order] / 2
        return halves[:-1] + halves[1:], [self.codes[levels[i]] for i in order]

    @cached_property
    def _codes_by_meaning(self) -> dict[Any, int]:
        codes = dict(zip(self._meanings(list(self.codes)), self.codes.values(), strict=True))
        # A number that has passed through single precision, in either direction, is still itself.
        twins = {
            twin: code
            for key, code in codes.items()
            if isinstance(key, float) and key % 1
            for twin in (float(np.float32(key)), float(str(np.float32(key))))
        }
        return twins | codes

    def encode(self, column: Cells, strict: bool) -> np.ndarray:
        if not self.levels:
            return np.zeros(len(column), dtype=np.int16)
        positions, labels = column.positions, column.labels
        codes = np.array([*(self.codes.get(v, GAP) for v in labels), self.gap_code], dtype=np.int16)
        if len(new := np.flatnonzero(codes[:-1] == GAP)):
            n_rows = column.counts()
            new = new[n_rows[new] > 0]
            codes[new] = self._encode_new(
                [labels[i] for i in new], n_rows[new], n_rows.sum(), strict
            )
        return codes[positions]

    def _encode_new(
        self, labels: list[Any], n_rows: np.ndarray, total: int, strict: bool
    ) -> np.ndarray:
        """The states of values that fit did not see, which fill ``n_rows`` of the ``total``."""
        if any(isinstance(label, float) and math.isinf(label) for label in labels):
            raise infinity_error(self.name)
        meanings = self._meanings(labels)
        codes = np.array([self._codes_by_meaning.get(key, GAP) for key in meanings], dtype=int)
        unseen, respelt = [], {}
        for i in np.flatnonzero(codes == GAP):
            foldable = self.folds and isinstance(labels[i], str)
            if foldable and (key := spelling(labels[i])) in self.codes_by_spelling:
                codes[i] = code = self.codes_by_spelling[key]
                respelt[labels[i]] = self._level_spelt(key, code)
            elif foldable and is_gap_word(labels[i]):
                codes[i] = self.gap_code
            else:
                unseen.append(i)
        remedy = f"To match levels only as spelt, fit with column_kinds={{{self.name!r}: 'exact'}}."
        warn_of_merges(f"Column {self.name!r}", respelt, remedy)
        if not unseen:
            return codes
        example = max(unseen, key=n_rows.__getitem__)
        known = few_of(map(repr, self.levels), 20)
        if strict:
            raise ValueError(
                f"Column {self.name!r} has the unknown value {labels[example]!r}; "
                f"the known values are {known}."
            )
        if self.counts is not None:
            cuts, states = self.counts
            for i in unseen:
                if isinstance(meanings[i], float):
                    codes[i] = states[np.searchsorted(cuts, meanings[i])]
        expected = self.reading.novelty if self.reading else 0.0
        # A new count in a few rows is as ordinary as a number beyond the last bin.
        is_ordinary = total < _ENOUGH_ROWS and (codes[unseen] != GAP).all()
        if (share := n_rows[unseen].sum() / total) > expected + _MUCH_UNSEEN and not is_ordinary:
            fate = "say nothing" if codes[example] == GAP else "take the nearest known value"
            warn(
                f"In column {self.name!r}, {share:.0%} of the values were not seen in fit, such as "
                f"{labels[example]!r}; they {fate}. The known values are {known}. "
                "edaopt.inspection.stability shows what else has changed."
            )
        return codes

    def _level_spelt(self, key: str, code: int) -> Any:
        group = self.members[code] if code < len(self.members) else []
        return next((level for level in group if spelling(str(level)) == key), self.states[code])

    def _meanings(self, labels: list[Any]) -> list[Any]:
        """Keys under which 7, "7" and " 7.0" agree, as files read twice often make them differ."""
        if self.reading and self.reading.from_text:
            numbers = read_number_text(labels, self.reading.number_form).values.tolist()
        else:
            numbers = [as_number(label) for label in labels]
        keys: list[Any] = []
        for label, number, seconds in zip(labels, numbers, as_seconds(labels), strict=True):
            if abs(number) < 2**53:
                keys.append(number)
            elif not math.isnan(seconds):
                keys.append(("date", seconds))
            else:
                text = str(label) if self.reading and self.reading.exact else str(label).strip()
                keys.append({"true": 1.0, "false": 0.0}.get(text.lower(), text))
        return keys

    def decode(self, codes: np.ndarray, rng: np.random.Generator) -> pd.Series:
        """A value for each state. Only density models draw; they have no groups or gap state."""
        if not self.levels:
            return pd.Series(np.full(len(codes), np.nan))
        among_rare = rng.integers(len(self.rare) or 1, size=len(codes))
        picks = codes + among_rare * (codes == len(self.levels))
        return pd.Series([*self.levels, *self.rare]).take(picks).reset_index(drop=True)

    def dump(self) -> dict[str, Any]:
        return _dump(self, "levels", "rare", "groups")


def _new_name(name: str, taken: set[Any]) -> str:
    while name in taken:
        name = f"({name})"
    taken.add(name)
    return name


@dataclass(frozen=True, eq=False)
class Bins:
    """A numeric or datetime column, with the lowest and highest training value of each bin.

    Its states are the bins, which meet halfway between their values; then one for each of the
    ``specials``; then the gap's, if it has one. Dates are held as seconds since 1970, and
    ``step`` is the grid on which the training values lie, or 0.
    """

    name: Hashable
    kind: str
    lows: np.ndarray
    highs: np.ndarray
    step: int
    time_zone: str | None = None
    specials: list[float] = field(default_factory=list)
    gap_state: bool = False
    reading: Reading | None = None

    @property
    def gap_code(self) -> int:
        return len(self.lows) + len(self.specials) if self.gap_state else GAP

    @cached_property
    def cuts(self) -> np.ndarray:
        middle = self.highs[:-1] / 2 + self.lows[1:] / 2
        return np.where(middle < self.lows[1:], middle, self.highs[:-1])

    @cached_property
    def states(self) -> list[Any]:
        lows, highs = np.append(self.lows, self.specials), np.append(self.highs, self.specials)
        ends = np.union1d(lows, highs)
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
            for low, high in zip(lows, highs, strict=True)
        ] + [_MISSING] * self.gap_state

    def numbers(self, column: Cells, strict: bool) -> np.ndarray:
        """The values, NaN at gaps. A bin's name, as `discretize` writes it, gives its middle."""
        numbers, words = read_again(column, self.kind == "datetime", self.reading)
        if unread := [word for word in words if word not in self.states]:
            report_unread(self.name, self.kind, unread[0], strict)
        if self.kind == "numeric" and len(numbers) >= _ENOUGH_ROWS:
            self._warn_if_out_of_range(numbers)
        if not words:
            return numbers
        middles = self.lows / 2 + self.highs / 2
        middles = np.where(np.isin(middles, self.specials), self.lows, middles)
        value_of = dict(zip(self.states, [*middles, *self.specials], strict=False))
        named = column.by_row([value_of.get(label, np.nan) for label in column.labels], np.nan)
        return np.where(np.isnan(numbers), named, numbers)

    def states_of(self, numbers: np.ndarray) -> np.ndarray:
        codes = np.zeros(len(numbers), dtype=np.int16)
        for cut in self.cuts:
            codes += numbers > cut
        for code, special in enumerate(self.specials, len(self.lows)):
            codes[numbers == special] = code
        codes[np.isnan(numbers)] = self.gap_code
        return codes

    def encode(self, column: Cells, strict: bool) -> np.ndarray:
        return self.states_of(self.numbers(column, strict))

    def _warn_if_out_of_range(self, numbers: np.ndarray) -> None:
        """Another unit, or a point that marked thousands, moves a whole column."""
        low, high = self.lows[0], self.highs[-1]
        outside = ((numbers < low) | (numbers > high)) & ~np.isin(numbers, self.specials)
        share = outside.sum() / max(np.count_nonzero(~np.isnan(numbers)), _ENOUGH_ROWS)
        if share > _MOSTLY_OUTSIDE:
            warn(
                f"In column {self.name!r}, {share:.0%} of the values, such as "
                f"{numbers[outside.argmax()]:g}, lie outside the range that fit saw, {low:g} to "
                f"{high:g}; they take the nearest bin. Check the column's unit; "
                "edaopt.inspection.stability shows what else has changed."
            )

    def decode(self, codes: np.ndarray, rng: np.random.Generator) -> pd.Series:
        """A value in each bin. Only density models draw; they have no specials or gap state."""
        low, high, share = self.lows[codes], self.highs[codes], rng.random(len(codes))
        if self.step:
            values = low + np.floor(share * ((high - low) / self.step + 1)) * self.step
        else:
            values = (low * (1 - share) + high * share).clip(low, high)
        if self.kind == "datetime":
            return self._dates(values)
        return pd.Series(values.astype(np.int64) if self.step else values)

    def _dates(self, seconds: np.ndarray) -> pd.Series:
        return pd.Series(as_dates(seconds)).dt.tz_localize("UTC").dt.tz_convert(self.time_zone)

    def dump(self) -> dict[str, Any]:
        return _dump(self, "lows", "highs", "step", "time_zone", "specials")


def _rounded(number: float, digits: int) -> str:
    whole = 10**digits <= abs(number) < 1e15
    return f"{number:.0f}" if whole else f"{number:.{digits}g}"


def grid_step(values: np.ndarray, kind: str) -> int:
    """The `Bins.step` of these values."""
    steps = (_DAY, 1) if kind == "datetime" else (1,)
    exact = np.abs(values).max() < 2**53
    return next((step for step in steps if exact and not (values % step).any()), 0)


Column = Levels | Bins


def _dump(column: Column, *keys: str) -> dict[str, Any]:
    item = {key: pack(getattr(column, key)) for key in ("name", "kind", *keys, "gap_state")}
    if column.reading:
        item["reading"] = column.reading.dump() | {"merged": pack(column.reading.merged)}
    return item


def restore_column(item: dict[str, Any]) -> Column:
    """The column that ``dump`` described. Format 1 lacks the keys that have defaults here."""
    name, kind = unpack(item["name"]), check_choice("a column's kind", item["kind"], KINDS)
    gap_state, saved = check_flag("gap_state", item.get("gap_state", False)), item.get("reading")
    reading = Reading.restore(saved, unpack(saved["merged"])) if saved else None
    if kind in ("categorical", "ignored"):
        levels, rare, groups = unpack(item["levels"]), unpack(item["rare"]), item.get("groups")
        if len({*levels, *rare}) != len(levels + rare):
            raise ValueError(f"the levels of {name!r} repeat")
        if groups is not None and (
            len(groups) != len(levels) or set(groups) != set(range(len(set(groups))))
        ):
            raise ValueError(f"the groups of {name!r} do not match its levels")
        return Levels(name, levels, rare, groups, gap_state, reading)
    ends = read_array([item["lows"], item["highs"]], (2, -1), "the ends of bins")
    if (np.diff(ends.T.ravel()) < 0).any():
        raise ValueError(f"the bins of {name!r} are out of order")
    specials = read_array(item.get("specials", []), (-1,), "special values").tolist()
    step, zone = int(item["step"]), item["time_zone"]
    return Bins(name, kind, ends[0], ends[1], step, zone, specials, gap_state, reading)
