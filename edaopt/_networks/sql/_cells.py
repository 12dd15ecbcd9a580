"""How a cell becomes a number and a state, as `Bins` and `Levels` decide it, written in SQL."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

from edaopt._networks._column_states import Bins, Column, Levels
from edaopt._networks.sql._dialects import ROW, Dialect, Steps, count_below, number
from edaopt._tables._labels import GAP_WORDS, spelling
from edaopt.models.discrete._network import GAP

# A gap's state is NULL. This one marks a cell that the query cannot read as Python would.
_UNREAD = -1
_LAST_CASED_CHARACTER = 0x1E943
_SPACES = [char for char in map(chr, range(0x3001)) if char.isspace()]
# Calls nested in one expression; SQLite's parser takes only a few dozen.
_NESTED_CALLS = 12


class Cells:
    """The working columns of one feature. Each method returns the name of one."""

    def __init__(self, column: Column, strict: bool, dialect: Dialect, steps: Steps) -> None:
        self._column, self._strict, self._sql, self._define = column, strict, dialect, steps.define
        # Qualified, since SQLite takes a bare quoted name that it cannot find for text.
        self._cell = f"{ROW}.{dialect.name(str(column.name))}"
        self._steps, self._state = steps, ""

    def _trimmed(self) -> str:
        spaces = " || ".join(map(self._sql.character, _SPACES))
        return self._define(f"TRIM({self._sql.as_text(self._cell)}, {spaces})")

    def _is_gap_word(self) -> str:
        words = map(self._sql.text, ["", *sorted(GAP_WORDS)])
        return self._sql.among(self._sql.lower(f"COALESCE({self._trimmed()}, '')"), words)

    def number(self) -> str:
        """A binned column's number or seconds, and NULL at a gap."""
        sql, text = self._sql, self._trimmed()
        dates = self._column.kind == "datetime"
        value = sql.as_seconds(self._cell, text) if dates else sql.as_number(self._cell)
        x = self._define(f"CASE WHEN NOT {self._is_gap_word()} THEN {value} END", text)
        return self._define(f"CASE WHEN {_is_finite(x)} THEN {x} END", x)

    def state(self) -> str:
        if not self._steps.holds(self._state):
            if isinstance(self._column, Bins):
                self._state = self._state_of_bins(self._column)
            else:
                self._state = self._state_of_levels(self._column)
        return self._state

    def guard(self) -> str:
        """A term of 0, which turns the score into NULL where the cell was not read."""
        return f"CASE {self.state()} WHEN {_UNREAD} THEN NULL ELSE 0 END"

    def _state_of_bins(self, column: Bins) -> str:
        x, specials = self.number(), enumerate(column.specials, len(column.lows))
        cases = [
            (f"{x} IS NULL AND NOT {self._is_gap_word()}", _UNREAD),
            (f"{x} IS NULL", _code(column.gap_code)),
            *((f"{x} = {number(special)}", code) for code, special in specials),
        ]
        return self._define(_case(cases, count_below(x, column.cuts)), x)

    def _state_of_levels(self, column: Levels) -> str:
        sql, text, gap = self._sql, self._trimmed(), _code(column.gap_code)
        meanings, needs = column._codes_by_meaning, [text]
        numbers, dates = _keyed_by(float, meanings), _keyed_by(tuple, meanings)
        exact = sql.as_text(self._cell)
        cases = [(f"COALESCE({text}, '') = ''", gap)]
        cases += self._among(exact, _keyed_by(str, column.codes), sql.text)
        if numbers:
            needs.append(x := self._number_of_level())
            cases += self._among(x, numbers, number)
            cases.append(
                (f"{sql.lower(text)} IN ('inf', '-inf', 'infinity', '-infinity')", _UNREAD)
            )
        if dates:
            needs.append(self._define(sql.as_seconds(self._cell, text), text))
            cases += self._among(needs[-1], dates, lambda date: number(date[1]))
        # Levels that are no text, such as intervals, are known by the way they print.
        printed = {k: v for k, v in _keyed_by(str, meanings).items() if k not in column.codes}
        if column.folds:
            needs.append(self._spelling(column))
            cases += self._among(text, printed, sql.text)
            cases += self._among(needs[-1], column.codes_by_spelling, sql.text)
            cases.append((self._is_gap_word(), gap))
        else:
            cases += self._among(exact, printed, sql.text)
        # Only Python reads a number out of text such as "48 months".
        from_text = column.reading is not None and column.reading.from_text
        if column.counts is not None and numbers and not self._strict:
            values, states = column.counts
            middles = values[:-1] / 2 + values[1:] / 2
            cases += [(f"{x} <= {number(m)}", s) for m, s in zip(middles, states, strict=False)]
            cases.append((f"{x} IS NOT NULL", states[-1]))
        return self._define(_case(cases, _UNREAD if self._strict or from_text else "NULL"), *needs)

    def _among(
        self, value: str, codes: Mapping[Any, int], literal: Callable[[Any], str]
    ) -> list[tuple[str, Any]]:
        """A condition for each state."""
        members: dict[int, list[str]] = {}
        for key, code in codes.items():
            members.setdefault(code, []).append(literal(key))
        return [(self._sql.among(value, keys), code) for code, keys in members.items()]

    def _number_of_level(self) -> str:
        sql, text = self._sql, self._trimmed()
        flags = f"CASE {sql.lower(text)} WHEN 'true' THEN 1 WHEN 'false' THEN 0"
        return self._define(f"{flags} ELSE {sql.number_if_any(self._cell, text)} END", text)

    def _spelling(self, column: Levels) -> str:
        """The cell without case or spacing. Engines differ beyond ASCII, so that is spelt out."""
        name = text = self._trimmed()
        changes = _foldings("".join(column.codes_by_spelling))
        for i, (old, new) in enumerate(changes.items(), 1):
            text = f"REPLACE({text}, {self._sql.character(old)}, {self._sql.text(new)})"
            if i % _NESTED_CALLS == 0:
                name = text = self._define(text, name)
        return self._define(self._sql.lower(text), name)


def _foldings(spelt: str) -> dict[str, str]:
    """Each text that `spelling` turns into nothing, or into one that starts with such a letter."""
    letters = {*spelt, ""}
    foldings = {char: new for char, new in _respelt_characters().items() if new[:1] in letters}
    for char in [*foldings, *letters]:
        if (apart := unicodedata.normalize("NFD", char)) != char and not apart.isascii():
            foldings[apart] = spelling(char)
    return dict(sorted(foldings.items(), key=lambda item: (-len(item[0]), item[0])))


@cache
def _respelt_characters() -> dict[str, str]:
    spelt = ((char, spelling(char)) for char in map(chr, range(1, _LAST_CASED_CHARACTER + 1)))
    return {char: new for char, new in spelt if new != char and not "A" <= char <= "Z"}


def _is_finite(x: str) -> str:
    return f"ABS({x}) <= {number(sys.float_info.max)}"


def _code(state: int) -> Any:
    return "NULL" if state == GAP else state


def _keyed_by(kind: type, codes: Mapping[Any, int]) -> dict[Any, int]:
    return {key: code for key, code in codes.items() if isinstance(key, kind)}


def _case(cases: Iterable[tuple[str, Any]], otherwise: Any) -> str:
    listed = " ".join(f"WHEN {condition} THEN {result}" for condition, result in cases)
    return f"CASE {listed} ELSE {otherwise} END"
