"""Named expressions, arranged as a chain of SELECTs so that each is computed once for a row."""

from __future__ import annotations

from edaopt._networks.sql._dialects import Dialect

# The alias of the user's table.
ROW = "t"
# Terms are added in subtotals: one long sum would pass the engines' limits on depth, and DuckDB
# plans several short ones faster.
_TERMS_IN_SUBTOTAL, _MOST_SUBTOTALS = 10, 300


class Steps:
    """Builds one sum for each score.

    When the working columns near the engine's limit, the terms so far are added up and the
    columns are dropped; those that are needed again are defined again.
    """

    def __init__(self, dialect: Dialect, totals: list[str]) -> None:
        self._dialect, self._totals = dialect, totals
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
        return f"_e{self._n_names}"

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
        source = "" if correlated else f" FROM {table} AS {ROW}"
        for i, (keeps, defined) in enumerate(self._steps, 1):
            columns = ["*"] * bool(source and (keeps or not correlated))
            columns += [f"{text} AS {name}" for name, text in defined.items()]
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
