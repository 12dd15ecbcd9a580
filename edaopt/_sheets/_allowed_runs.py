"""The arguments ``constraint``, ``mixture``, ``total`` and ``candidates``, read into a Region."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from edaopt._sheets._factors import Factors
from edaopt._tables._table import read_table
from edaopt._validation import check_distinct, check_integer, check_names, check_number, warn
from edaopt.space._mixture import Mixture
from edaopt.space._region import Region
from edaopt.space._space import Array
from edaopt.space._variables import amounts_of

_PROBED_RUNS = 1000
# A table rounds its amounts, so a candidate's parts may miss the total by this share of it.
_ROUNDED_TOTAL = 0.015


def read_region(
    factors: Factors,
    *,
    constraint: Any = None,
    mixture: Any = None,
    total: Any = 1,
    candidates: Any = None,
    max_parts: Any = None,
) -> Region:
    """The allowed runs. From then on, ``factors`` gives each candidate's values digit for digit."""
    feasible = None if constraint is None else _Constraint(constraint, factors)
    region = Region(factors.space, feasible, _read_mixture(factors, mixture, total, max_parts))
    if candidates is None:
        return region
    return Region(
        factors.space, None, region.mixture, _read_candidates(factors, candidates, region)
    )


def _read_mixture(factors: Factors, mixture: Any, total: Any, max_parts: Any) -> Mixture | None:
    total = check_number("total", total)
    if mixture is None:
        if total != 1:
            raise ValueError(f"total={total:g} needs mixture, the factors that sum to it.")
        if max_parts is not None:
            raise ValueError("max_parts needs mixture, the factors that are the parts of a blend.")
        return None
    if isinstance(mixture, str) or not isinstance(mixture, Iterable):
        raise TypeError(
            f"mixture must be a list of the factors that sum to total; got {mixture!r}."
        )
    names = list(mixture)
    check_names("mixture", names, factors.names, "a factor")
    if len(names) < 2:
        raise ValueError(f"mixture must name at least two factors, got {names}.")
    check_distinct("mixture", names, "remove the repeat")
    for name in names:
        amounts = amounts_of(factors.variables[name])
        if name in factors.distributed or not amounts or (np.diff(amounts) < 0).any():
            raise ValueError(
                f"mixture names {name!r}, which must then be a range or a list of amounts."
            )
    max_parts = None if max_parts is None else check_integer("max_parts", max_parts, 1)
    blend = Mixture(factors.space, sorted(map(factors.names.index, names)), total, max_parts)
    if (needed := np.count_nonzero(blend.low > 0)) > blend.max_parts:
        raise ValueError(
            f"max_parts is {max_parts}, but the ranges of {needed} parts do not reach down to 0. "
            "Raise max_parts, or start those ranges at 0."
        )
    least, most = blend.low.sum(), blend.high.sum()
    if not least - blend.tolerance <= total <= most + blend.tolerance:
        raise ValueError(
            f"Within their ranges the mixture's parts sum to between {least:g} and {most:g}, "
            f"never to total={total:g}. Change the total, or widen the ranges."
        )
    if total == 1 and (blend.high - blend.low).min() > total:
        warn(
            "Every part of the mixture has a range wider than total=1. If the parts are "
            "percentages, pass total=100."
        )
    return blend


def _read_candidates(factors: Factors, table: Any, region: Region) -> Array:
    """The distinct candidates that obey the factors, the mixture and the constraint."""
    table = read_table("candidates", table, factors.names, only=True)
    points = factors.encode(table, "candidates")
    n_rows = len(points)
    if not n_rows:
        raise ValueError("candidates has no rows; list the runs that can be made.")
    fits = points == factors.space.snap(points)
    factors.pin(table, points)
    where = ", ".join(
        repr(name) for name, ok in zip(factors.names, fits.T, strict=True) if not ok.all()
    )
    points = _keep(
        points, fits.all(axis=1), f"are blank, off the levels or out of range in {where}", n_rows
    )
    if (mixture := region.mixture) is not None:
        misses = np.abs(mixture.amounts(points).sum(axis=1) - mixture.total)
        reach = misses <= max(_ROUNDED_TOTAL * abs(mixture.total), mixture.tolerance)
        points = _keep(points, reach, f"do not sum to total={mixture.total:g}", n_rows)
        few_enough = np.count_nonzero(mixture.amounts(points), axis=1) <= mixture.max_parts
        points = _keep(points, few_enough, f"have over max_parts={mixture.max_parts} parts", n_rows)
    if region.feasible is not None:
        points = points[region.feasible(points)]
        if not len(points):
            raise ValueError(
                f"constraint rejects all {n_rows:,} candidates. It must return True for the runs "
                "that are allowed."
            )
    return np.unique(points, axis=0)


def _keep(points: Array, kept: Array, fault: str, n_rows: int) -> Array:
    if not kept.any():
        raise ValueError(f"No candidate is left, because they {fault}. Check the factors.")
    if not kept.all():
        warn(f"Left out {np.count_nonzero(~kept)} of the {n_rows} candidates, which {fault}.")
    return points[kept]


class _Constraint:
    """A user's constraint as a function of unit points."""

    def __init__(self, function: Callable[[Any], Any], factors: Factors) -> None:
        if not callable(function):
            raise TypeError(f"constraint must be a function of a run, got {function!r}.")
        self._function, self._factors = function, factors
        self._takes_tables, self._n_probed = True, 0

    def __call__(self, unit: Array) -> Array:
        if not len(unit):
            return np.zeros(0, dtype=bool)
        if self._n_probed < _PROBED_RUNS and self._takes_tables:  # A few runs may agree by chance.
            self._takes_tables = self._works_on_tables(unit)
            self._n_probed += len(unit)
        answers = self._for_table(unit) if self._takes_tables else self._for_each_run(unit)
        if answers.dtype != bool or answers.shape != (len(unit),):
            raise TypeError(
                f"constraint must return True or False for each run, got {answers.flat[0]!r}. "
                "Write a comparison, such as `lambda run: run.x + run.y <= 1`."
            )
        return answers

    def _for_table(self, unit: Array) -> Array:
        return np.asarray(self._function(self._factors.table(unit)))

    def _for_each_run(self, unit: Array) -> Array:
        return np.array([self._function(run) for run in self._factors.runs(unit)])

    def _works_on_tables(self, unit: Array) -> bool:
        """A function of one run may accept a table and mean something else: `np.max([a, b])`."""
        try:
            together = self._for_table(unit)
        except Exception:  # Written for one run; a real fault is raised again from there.
            return False
        if together.shape != (len(unit),):
            return False
        probes = slice(None, None, 1 + len(unit) // _PROBED_RUNS)
        try:
            with warnings.catch_warnings():
                # `~` is right for a table, but deprecated for the bool of a single run.
                warnings.simplefilter("ignore", DeprecationWarning)
                alone = self._for_each_run(unit[probes])
        except Exception:  # Written for tables only.
            return True
        return alone.dtype != bool or np.array_equal(alone, together[probes])
