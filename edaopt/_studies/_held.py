"""Parameters that used to be searched, and that the user has since fixed or removed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from edaopt._studies._columns import Columns
from edaopt._studies._grid import Grid
from edaopt._studies._history import History, Record
from edaopt._studies._parameters import to_number, to_param
from edaopt._studies._ranges import TRIALS_TO_SETTLE
from edaopt.algorithms._ranking import total_violation

_UNKNOWN = object()


class HeldParameters:
    """A trial with another value of a held parameter is superseded: it cannot be run again.

    It still says much about the other parameters. But if it beats what the first trials since
    the change reached, it would lead the search to an optimum that is no longer there.

    Attributes
    ----------
    values : dict
        The value of each held parameter; a placeholder if the trials no longer record it.
    out_of_reach : set of int
        The places of the superseded trials that are that good.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self.values: dict[str, Any] = {}
        self.out_of_reach: set[int] = set()
        self._numbers: dict[str, float | None] = {}
        self._superseded: list[int] = []
        self._n_read = 0

    @property
    def known_values(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if value is not _UNKNOWN}

    def update(self, fixed: Mapping[str, Any]) -> bool:
        """Catch up with the history; say whether an attribute changed."""
        ranges, records = self._history.ranges, self._history.records
        values = {
            n: to_param(r.modelled, r.pinned) for n, r in ranges.items() if r.pinned is not None
        }
        values |= {name: value for name, value in fixed.items() if name in ranges}
        values |= dict.fromkeys(sorted(self._history.presence.removed), _UNKNOWN)
        numbers = {
            name: None if value is _UNKNOWN else to_number(ranges[name].modelled, value)
            for name, value in values.items()
        }
        changed = numbers != self._numbers
        if changed:
            self.values, self._numbers, self._superseded, self._n_read = values, numbers, [], 0
        if not values:
            self.out_of_reach = set()
            return changed
        start, self._n_read = self._n_read, len(records)
        self._superseded += [
            k for k in range(start, len(records)) if self.superseded_by(records[k])
        ]
        if not changed and (
            not self._superseded or start > self._superseded[-1] + TRIALS_TO_SETTLE
        ):
            return False
        before, self.out_of_reach = self.out_of_reach, self._find_out_of_reach()
        return changed or self.out_of_reach != before

    def superseded_by(self, record: Record) -> str | None:
        """The held parameter that had another value in a trial, if any."""
        for name, number in self._numbers.items():
            if not _same(record.numbers.get(name, number), number):
                return name
        return None

    def _find_out_of_reach(self) -> set[int]:
        outcomes, superseded = self._history.outcomes, self._superseded
        if not superseded or superseded[-1] + 1 == len(outcomes.trials):
            return set()
        values = outcomes.values(0).reshape(len(outcomes.trials), -1)
        feasible = total_violation(outcomes.constraints(0)) == 0
        since = slice(superseded[-1] + 1, superseded[-1] + 1 + TRIALS_TO_SETTLE)
        reached = np.fmin.reduce(values[since][feasible[since]], axis=0, initial=np.inf)
        return {k for k in superseded if (values[k] < reached).any()}

    def numbers(self, columns: Columns) -> dict[int, float]:
        """The number of each held variable; NaN if it is unknown, or one that it cannot take."""
        held: dict[int, Any] = {}
        for name, number in self._numbers.items():
            if name in columns.index:
                grid = Grid.of(columns.distributions[name])
                unusable = number is None or grid.key(number) is None
                held[columns.index[name]] = math.nan if unusable else number
        return held


def _same(a: float | None, b: float | None) -> bool:
    return a == b or (a is not None and b is not None and math.isclose(a, b, rel_tol=1e-12))
