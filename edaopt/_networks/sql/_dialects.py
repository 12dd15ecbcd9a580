"""Writing SQL: what SQLite, DuckDB and PostgreSQL spell differently, and a chain of SELECTs.

All quoting is done here.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

# A lookup among more values than this is split, so that no row makes more comparisons at one go.
_BRANCHES = 32
_LONGEST_UNHASHED_LIST = 8
# What Python's float reads, short of exponents that overflow.
_NUMBER = r"^[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9][0-9]?)?$"
_ISO_DATE = "^[0-9]{4}[-/][0-9][0-9]?[-/][0-9][0-9]?($|[T ][0-9])"
_ZONE_AFTER_TIME = ":.*[-+A-Z]"
# The alias of the user's table.
ROW = "t"
# Terms are added in subtotals: one long sum would pass the engines' limits on depth, and DuckDB
# plans several short ones faster.
_TERMS_IN_SUBTOTAL, _MOST_SUBTOTALS = 10, 300


def number(value: Any) -> str:
    """A literal that is read as a double. Without an exponent, DuckDB would make it a decimal."""
    text = repr(float(value))
    return text if "e" in text else f"{text}e0"


def count_below(x: str, cuts: Any) -> str:
    """How many of the rising ``cuts`` lie below ``x``, which is not NULL."""
    cases = " ".join(f"WHEN {x} <= {number(cut)} THEN {i}" for i, cut in enumerate(cuts))
    return f"CASE {cases} ELSE {len(cuts)} END" if cases else "0"


def _quote(text: str, mark: str) -> str:
    if "\0" in text or any("\ud800" <= char <= "\udfff" for char in text):
        raise ValueError(f"SQL cannot hold a character of {text!r}. Remove it, and fit again.")
    return mark + text.replace(mark, 2 * mark) + mark


class Dialect:
    """The commonest spelling, or else DuckDB's. Arguments and results are expressions."""

    # The working columns in one step of the query, with room for the last term to add its own.
    max_columns: float = 1400
    # Stops the planner from pasting a step's expressions into every place that uses them.
    fence = ""
    # Whether the steps run in a subquery for each row, since `*` cannot leave out their columns.
    correlated = True
    zero = "CAST(0 AS DOUBLE PRECISION)"
    # The function that gives a code point's character, and what encloses an array's text.
    _char, _brackets = "CHR", "[]"

    def name(self, name: str) -> str:
        if not name:
            raise ValueError("SQL cannot hold an empty name. Name the table and every column.")
        return _quote(name, '"')

    def name_key(self, name: str) -> bytes:
        """Equal for names that the engine cannot tell apart."""
        return name.encode(errors="replace").lower()

    def text(self, text: str) -> str:
        return _quote(text, "'")

    def character(self, char: str) -> str:
        return self.text(char) if char.isprintable() else f"{self._char}({ord(char)})"

    def among(self, value: str, literals: Iterable[str]) -> str:
        return f"{value} IN ({', '.join(literals)})"

    def as_text(self, cell: str) -> str:
        return f"CAST({cell} AS TEXT)"

    def lower(self, text: str) -> str:
        return f"LOWER({text})"

    def as_number(self, cell: str) -> str:
        """For a cell that should be a number. One that is not gives an error, or else NULL."""
        return f"CAST({cell} AS DOUBLE PRECISION)"

    def number_if_any(self, cell: str, text: str) -> str:
        return f"CASE WHEN {self._matches(text, _NUMBER)} THEN {self.as_number(text)} END"

    def as_seconds(self, cell: str, text: str) -> str:
        """Seconds since 1970, or NULL. A time without a zone is in UTC, whatever the session's."""
        zoned, naive = (
            self.as_number(f"EXTRACT(EPOCH FROM CAST({text} AS {kind}))")
            for kind in ("TIMESTAMPTZ", "TIMESTAMP")
        )
        return (
            f"CASE WHEN NOT {self._matches(text, _ISO_DATE)} THEN NULL "
            f"WHEN {self._matches(text, _ZONE_AFTER_TIME)} THEN {zoned} ELSE {naive} END"
        )

    def look_up(self, index: str, values: Sequence[Any]) -> str:
        """``values[index]``, or NULL for NULL. The values are all ints or all floats."""
        kind = "INTEGER" if isinstance(values[0], int) else "DOUBLE PRECISION"
        array = self._brackets[0] + ",".join(map(repr, values)) + self._brackets[1]
        return f"(CAST('{array}' AS {kind}[]))[{index} + 1]"

    def last_step(self, result: str, source: str) -> str:
        """The SELECT that gives one row's result."""
        return f"SELECT {result} FROM {source}"

    def _matches(self, text: str, pattern: str) -> str:
        return f"REGEXP_MATCHES({text}, '{pattern}')"


class _PostgreSQL(Dialect):
    fence, _brackets = " OFFSET 0", "{}"

    def name_key(self, name: str) -> bytes:
        return name.encode(errors="replace")[:63]

    def text(self, text: str) -> str:
        # This form means the same whatever standard_conforming_strings says.
        return "E" * ("\\" in text) + super().text(text.replace("\\", "\\\\"))

    def lower(self, text: str) -> str:
        return f'LOWER({text} COLLATE "C")'  # In a Turkish locale, I would not become i.

    def among(self, value: str, literals: Iterable[str]) -> str:
        # A longer list is hashed, and the planner charges that to every row; see `last_step`.
        items, size = list(literals), _LONGEST_UNHASHED_LIST
        lists = (", ".join(items[i : i + size]) for i in range(0, len(items), size))
        return "(" + " OR ".join(f"{value} IN ({listed})" for listed in lists) + ")"

    def last_step(self, result: str, source: str) -> str:
        # Taking the first of many copies makes the planner think the query cheap. Otherwise it
        # compiles the expressions to machine code, which takes minutes where running takes seconds.
        copies = f"SELECT {result} AS _result, GENERATE_SERIES(1, 1000000) FROM {source}"
        return f"SELECT _result FROM ({copies} LIMIT 1) AS _first"

    def _matches(self, text: str, pattern: str) -> str:
        return f"({text} ~ '{pattern}')"


class _DuckDB(Dialect):
    max_columns, correlated = math.inf, False

    def among(self, value: str, literals: Iterable[str]) -> str:
        # IN and LIST_CONTAINS become joins, and each join copies every column of the step.
        return f"COALESCE(LIST_POSITION([{', '.join(literals)}], {value}), 0) > 0"


class _SQLite(Dialect):
    fence, zero, _char = " LIMIT -1 OFFSET 0", "0e0", "CHAR"

    def as_text(self, cell: str) -> str:
        return f"{cell} || ''"  # A cast would keep the column's collation, such as NOCASE.

    def as_number(self, cell: str) -> str:
        # A bare cast reads any text as a number; the comparison holds only if it is one.
        return f"CASE WHEN CAST({cell} AS NUMERIC) = {cell} THEN CAST({cell} AS REAL) END"

    def number_if_any(self, cell: str, text: str) -> str:
        return self.as_number(cell)

    def as_seconds(self, cell: str, text: str) -> str:
        # JULIANDAY is good to a millisecond, so the fraction of a second comes from the text.
        part = (
            f"CASE SUBSTR({text}, 20, 1) WHEN '.' THEN CAST(SUBSTR({text}, 20) AS REAL) ELSE 0 END"
        )
        whole = f"ROUND((JULIANDAY(REPLACE({text}, '/', '-')) - 2440587.5) * 86400 - {part})"
        return f"CASE WHEN {text} GLOB '????[-/]??[-/]*' THEN {whole} + {part} END"

    def look_up(self, index: str, values: Sequence[Any], start: int = 0) -> str:
        if len(values) <= _BRANCHES:
            cases = (f"WHEN {i} THEN {value!r}" for i, value in enumerate(values, start))
            return f"CASE {index} {' '.join(cases)} END"
        size = max(math.ceil(len(values) / _BRANCHES), _BRANCHES)
        parts = (
            f"WHEN {index} < {start + i + size} THEN "
            + self.look_up(index, values[i : i + size], start + i)
            for i in range(0, len(values), size)
        )
        return f"CASE {' '.join(parts)} END"


DIALECTS = {"sqlite": _SQLite(), "duckdb": _DuckDB(), "postgresql": _PostgreSQL()}


class Steps:
    """Builds one sum for each score, from named expressions that are computed once for a row.

    When the working columns near the engine's limit, the terms so far are added up and the
    columns are dropped; those that are needed again are defined again.
    """

    def __init__(self, dialect: Dialect, totals: list[str], prefix: str) -> None:
        self._dialect, self._totals, self._prefix = dialect, totals, prefix
        # Whether each step keeps the columns before it, and what it defines.
        self._steps: list[tuple[bool, dict[str, str]]] = []
        self._n_names = 0
        self._start_block()

    def _start_block(self) -> None:
        self._names: dict[str, str] = {}
        self._depths: dict[str, int] = {}
        self._terms = [[total] for total in self._totals]

    def define(self, expression: str, *needs: str) -> str:
        """The name of a column that holds the expression, which uses the columns ``needs``."""
        if expression not in self._names:
            name = self._names[expression] = self._new_name()
            self._depths[name] = max((self._depths[need] + 1 for need in needs), default=0)
        return self._names[expression]

    def holds(self, name: str) -> bool:
        return name in self._depths

    def add(self, score: int, term: str) -> None:
        """Add a term to a score. No name from before this call may be used after it."""
        self._terms[score].append(term)
        if len(self._names) + len(self._totals) > self._dialect.max_columns:
            self._end_block()

    def _new_name(self) -> str:
        self._n_names += 1
        return f"{self._prefix}{self._n_names}"

    def _end_block(self) -> None:
        for depth in sorted(set(self._depths.values())):
            defined = {n: text for text, n in self._names.items() if self._depths[n] == depth}
            self._steps.append((True, defined))
        size = max(_TERMS_IN_SUBTOTAL, sum(map(len, self._terms)) // _MOST_SUBTOTALS)
        subtotals: dict[str, str] = {}
        sums = {}
        for terms in self._terms:
            parts = [terms[start : start + size] for start in range(0, len(terms), size)]
            named = {self._new_name(): "\n      + ".join(part) for part in parts}
            subtotals |= named
            sums[self._new_name()] = " + ".join(named)
        self._steps += [(False, subtotals), (False, sums)]
        self._totals = list(sums)
        self._start_block()

    def finish(self) -> list[str]:
        """The names of the scores."""
        self._end_block()
        return self._totals

    def select(self, table: str, shown: list[str] | None, result: str) -> str:
        """The query: the columns ``shown``, or else all of the table's, and then the result."""
        correlated, chain = self._dialect.correlated, []
        if shown is None:  # An old column "score" would hide ours. This makes it an error instead.
            both = f"{table} AS {ROW}, (SELECT 0 AS score) AS _new"
            table = f"(SELECT {ROW}.* FROM {both} WHERE score = 0)"
        source = "" if correlated else f" FROM {table} AS {ROW}"
        for i, (keeps, defined) in enumerate(self._steps, 1):
            # Ours come first, so that they keep their names if the table has the same.
            columns = [f"{text} AS {name}" for name, text in defined.items()]
            columns += ["*"] * bool(source and (keeps or not correlated))
            listed = ",\n    ".join(columns)
            chain.append(f"_step{i} AS (SELECT\n    {listed}\n {source}{self._dialect.fence})")
            source = f" FROM _step{i}" + f" AS {ROW}" * (not correlated)
        steps = "WITH " + ",\n".join(chain)
        if correlated:
            last = self._dialect.last_step(result, f"_step{len(chain)}")
            score = f'(\n{steps}\n{last}\n) AS "score"'
            return f"SELECT {', '.join(shown or [f'{ROW}.*'])}, {score}\nFROM {table} AS {ROW}"
        working = ", ".join(name for _, defined in self._steps for name in defined)
        own = ", ".join(shown or [f"* EXCLUDE ({working})"])
        return f'SELECT * FROM (\n{steps}\nSELECT {own}, {result} AS "score"{source}\n)'
