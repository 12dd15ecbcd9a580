"""The terms of a scorecard in SQL, and the query that turns them into a probability."""

from __future__ import annotations

import math
import sys
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from edaopt._networks._column_states import Bins, Column, Levels
from edaopt._networks._named_models import NamedScorecard
from edaopt._networks.sql._dialects import DIALECTS, ROW, Dialect, Steps, count_below, number
from edaopt._tables._labels import GAP_WORDS, spelling
from edaopt._validation import check_choice
from edaopt.models.discrete._network import GAP
from edaopt.models.scorecard._card import Curve, Question, Scorecard, Table

# A gap's state is NULL. This one marks a cell that the query cannot read as Python would.
_UNREAD = -1
_LAST_CASED_CHARACTER = 0x1E943
_SPACES = [char for char in map(chr, range(0x3001)) if char.isspace()]
# Calls nested in one expression; SQLite's parser takes only a few dozen.
_NESTED_CALLS = 12

# Beyond this many coefficients, a database takes minutes and gigabytes to plan the query.
MAX_COEFFICIENTS = 300_000
# PostgreSQL raises an error where EXP overflows or underflows.
_LARGEST_EXPONENT = 600


class Cells:
    """The working columns of one feature, by name, and its terms, which are 0 at a gap."""

    def __init__(self, column: Any, strict: bool, dialect: Dialect, steps: Steps) -> None:
        self._column, self._strict, self._sql, self._define = column, strict, dialect, steps.define
        # Qualified, since SQLite takes a bare quoted name that it cannot find for text.
        self._cell = f"{ROW}.{dialect.name(str(column.name))}"
        self._steps, self._state = steps, ""
        self._gap = "NULL" if column.gap_code == GAP else column.gap_code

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
        return self._define(f"CASE WHEN ABS({x}) <= {number(sys.float_info.max)} THEN {x} END", x)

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

    def slot(self, slots: np.ndarray) -> str:
        state = self.state()
        if np.array_equal(slots, np.arange(len(slots))):
            return state
        return self._define(self._sql.look_up(state, slots.tolist()), state)

    def curve_term(self, knots: np.ndarray, heights: np.ndarray) -> str:
        x = self.number()
        off_curve = [f"{x} IS NULL", *(f"{x} = {number(value)}" for value in self._column.specials)]
        piece = self._define(count_below(x, knots), x)
        # Before the first knot and after the last, the piece is level.
        start, height, slope = (
            self._sql.look_up(piece, values.tolist())
            for values in (
                np.r_[knots[0], knots],
                np.r_[heights[0], heights],
                np.pad(np.diff(heights) / np.diff(knots), 1),
            )
        )
        line = f"{height} + {slope} * ({x} - {start})"
        return f"CASE WHEN {' OR '.join(off_curve)} THEN 0 ELSE {line} END"

    def answer(self, question: Question) -> str:
        state, yes = self.state(), np.flatnonzero(question.answers)
        first, last = yes.min(initial=len(question.answers)), yes.max(initial=-1)
        if len(yes) > last - first:  # A question that nothing answers with yes is an empty range.
            test = f"{state} BETWEEN {first} AND {last}"
        else:
            test = self._sql.among(state, map(str, yes))
        return self._define(
            f"CASE WHEN {state} IS NULL THEN {self._sql.zero} WHEN {test} THEN "
            f"{number(1 - question.share)} ELSE {number(-question.share)} END",
            state,
        )

    def _state_of_bins(self, column: Bins) -> str:
        x, specials = self.number(), enumerate(column.specials, len(column.lows))
        cases = [
            (f"{x} IS NULL AND NOT {self._is_gap_word()}", _UNREAD),
            (f"{x} IS NULL", self._gap),
            *((f"{x} = {number(special)}", code) for code, special in specials),
        ]
        return self._define(_case(cases, count_below(x, column.cuts)), x)

    def _state_of_levels(self, column: Levels) -> str:
        sql, text = self._sql, self._trimmed()
        meanings, needs = column._codes_by_meaning, [text]
        numbers, dates = _keyed_by(float, meanings), _keyed_by(tuple, meanings)
        exact = sql.as_text(self._cell)
        cases = [(f"COALESCE({text}, '') = ''", self._gap)]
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
            cases.append((self._is_gap_word(), self._gap))
        else:
            cases += self._among(exact, printed, sql.text)
        # Only Python reads a number out of text such as "48 months".
        from_text = column.reading is not None and column.reading.from_text
        if column.counts is not None and numbers and not self._strict:
            cuts, states = column.counts
            cases.append((f"{x} IS NOT NULL", sql.look_up(f"({count_below(x, cuts)})", states)))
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


def _keyed_by(kind: type, codes: Mapping[Any, int]) -> dict[Any, int]:
    return {key: code for key, code in codes.items() if isinstance(key, kind)}


def _case(cases: Iterable[tuple[str, Any]], otherwise: Any) -> str:
    listed = " ".join(f"WHEN {condition} THEN {result}" for condition, result in cases)
    return f"CASE {listed} ELSE {otherwise} END"


def write_query(model: NamedScorecard, table: Any, dialect: str, label: int, strict: bool) -> str:
    """A SELECT of the table's columns, and of the probability of class number ``label``."""
    sql, card = DIALECTS[check_choice("dialect", dialect, DIALECTS)], model.card
    source, shown = _table_name(sql, table), _shown_columns(sql, model)
    asked_about = [question.feature for question in card.trees.questions] if card.trees else []
    features = sorted({j for part in card.parts for j in part.features}.union(asked_about))
    _check_writable(card, [model.columns[feature] for feature in features])
    # No feature's name is long enough to start with this.
    prefix = "_e" + "_" * max(
        len(str(c.name)) * str(c.name).lower().startswith("_e") for c in model.columns
    )
    steps = Steps(sql, [f"{sql.zero} + {number(value)}" for value in card.baseline], prefix)
    cells = [Cells(column, strict, sql, steps) for column in model.columns]
    for feature in features:
        steps.add(0, cells[feature].guard())
        parts = [part for part in card.parts if max(part.features) == feature]
        for part, score in product(parts, range(len(card.baseline))):
            if isinstance(part, Curve):
                steps.add(score, cells[feature].curve_term(part.knots, part.values[:, score]))
            else:
                places = [cells[j].slot(s) for j, s in zip(part.features, part.slots, strict=True)]
                steps.add(score, _table_term(sql, steps, part, score, places))
    if trees := card.trees:
        for asked, values, score in zip(trees.asked, trees.values, trees.scores, strict=True):
            answers = [cells[q.feature].answer(q) for q in (trees.questions[i] for i in asked)]
            steps.add(score, f"({_polynomial(values, answers)})")
    return steps.select(source, shown, _probability(steps.finish(), label))


def _table_name(sql: Dialect, table: Any) -> str:
    parts = table if isinstance(table, (tuple, list)) else [table]
    if not parts or not all(isinstance(part, str) for part in parts):
        raise TypeError(f"table must be a name, or a pair (schema, name); got {table!r}.")
    return ".".join(map(sql.name, parts))


def _shown_columns(sql: Dialect, model: NamedScorecard) -> list[str] | None:
    """None for all the table's columns. A feature named score has to give way to the result."""
    names: dict[bytes, str] = {}
    for name in (str(column.name) for column in model.columns):
        if sql.name_key(name) in names:
            raise ValueError(
                f"The database cannot tell the columns {names[sql.name_key(name)]!r} and {name!r} "
                "apart. Rename one, and fit again."
            )
        names[sql.name_key(name)] = name
    if b"score" not in names:
        return None
    renamed = "score_"
    while renamed.encode() in names:
        renamed += "_"
    return [
        f"{ROW}.{sql.name(name)} AS {sql.name(renamed if key == b'score' else name)}"
        for key, name in names.items()
    ]


def _check_writable(card: Scorecard, columns: list[Column]) -> None:
    for column in columns:
        if isinstance(column, Bins) and column.reading and column.reading.from_text:
            wanted = "dates" if column.kind == "datetime" else "numbers"
            raise ValueError(
                f"Column {column.name!r} was text in a local form, which SQL cannot read exactly. "
                f"A model can be written if it is fitted on the {wanted} themselves, and the "
                "database holds them too."
            )
    if (
        size := sum(part.values.size for part in (*card.parts, card.trees) if part)
    ) > MAX_COEFFICIENTS:
        raise ValueError(
            f"The model has {size:,} coefficients, and a query holds at most "
            f"{MAX_COEFFICIENTS:,}. An HEPClassifier with a low max_parents has far fewer."
        )


def _table_term(sql: Dialect, steps: Steps, table: Table, score: int, places: list[str]) -> str:
    """``places`` holds the row's slot along each axis."""
    values, cell = table.values[..., score], places[0]
    if len(places) > 1:
        terms = (f"{math.prod(values.shape[i:])} * {place}" for i, place in enumerate(places, 1))
        cell = steps.define(" + ".join(terms), *places)
    return f"COALESCE({sql.look_up(cell, values.ravel().tolist())}, 0)"


def _polynomial(values: np.ndarray, answers: list[str]) -> str:
    """A tree's sum of products, by Horner's rule."""
    if not answers or not values.any():
        return number(values[0])
    without, slope = (_polynomial(half, answers[:-1]) for half in np.split(values, 2))
    return f"{without} + {answers[-1]} * ({slope})"


def _probability(scores: list[str], label: int) -> str:
    """The softmax. Two classes have one score, that of the second against 0 for the first."""
    scores = ["0", *scores] if len(scores) == 1 else scores
    odds = (
        _bounded_exp(f"{other} - {scores[label]}") for other in scores if other != scores[label]
    )
    return f"1 / (1 + {' + '.join(odds)})"


def _bounded_exp(x: str) -> str:
    # LEAST and GREATEST would turn the NULL of an unread cell into a number.
    limit = _LARGEST_EXPONENT
    return (
        f"EXP(CASE WHEN {x} > {limit} THEN {limit} WHEN {x} < -{limit} THEN -{limit} ELSE {x} END)"
    )
