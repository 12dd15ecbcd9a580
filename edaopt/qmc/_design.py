"""Designs as tables of runs, in real units."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._tables._factors import Factors
from edaopt._validation import check_integer, check_rng, did_you_mean
from edaopt.designs._build import build_design
from edaopt.designs._options import Options
from edaopt.space._space import Array

if TYPE_CHECKING:
    import pandas as pd

PROBED_RUNS = 1000


def design(
    factors: Mapping[Any, Any],
    n: int,
    *,
    criterion: str = "wraparound",
    constraint: Callable[[Any], Any] | None = None,
    existing: pd.DataFrame | None = None,
    scramble: bool = True,
    effort: str | int = "normal",
    rng: Any = None,
) -> pd.DataFrame:
    """A table of n runs that covers the factors evenly, in random order.

    Each continuous factor gets one run in each of n equally likely strata, and the counts of a
    discrete factor's levels differ by one at most.

    Parameters
    ----------
    factors : dict
        Maps each name to one of:

        - a tuple ``(low, high)``: a continuous range;
        - a list of levels, which are ordered if they are all numbers;
        - `edaopt.Real`, `edaopt.Integer`, `edaopt.Ordinal` or `edaopt.Categorical`;
        - a `scipy.stats` distribution, such as ``norm(10, 2)`` or ``Normal(mu=10, sigma=2)``.
    n : int
        Number of new runs.
    criterion : {"wraparound", "maximin", "maxpro", "spacing"}, default "wraparound"
        See `OptimizedStratified`.
    constraint : callable, optional
        True for the runs that are allowed, as in ``lambda run: run.x + run.y <= 1``. It is tried
        on a DataFrame of many runs; if that fails or changes its answers, it gets one run at a
        time. Strata and levels follow each factor's distribution within the feasible region.
    existing : pandas.DataFrame, optional
        Runs already made, with a column per factor. The new runs fill the gaps that they leave.
    scramble : bool, default True
        If False, continuous factors take the centres of their strata. Ignored under a constraint.
    effort : {"low", "normal", "high"} or int, default "normal"
        See `OptimizedStratified`.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        The existing rows with all their columns, and then the n new ones, numbered from 0.

    Warns
    -----
    UserWarning
        If runs must repeat, because every allowed combination of levels has been used.

    Examples
    --------
    >>> from edaopt.qmc import design
    >>> factors = {"heat": (150, 220), "minutes": [10, 20, 30], "flour": ["rye", "wheat"]}
    >>> runs = design(factors, 12, rng=0)
    >>> runs["minutes"].value_counts().sort_index().to_dict()
    {10: 4, 20: 4, 30: 4}
    >>> design(factors, 6, existing=runs, rng=0).shape
    (18, 3)
    """
    import pandas as pd

    checked, n = Factors(factors), check_integer("n", n, 0)
    options, generator = Options(criterion, effort, scramble), check_rng("rng", rng)
    feasible = None if constraint is None else _Constraint(constraint, checked)
    if existing is not None and not isinstance(existing, pd.DataFrame):
        raise TypeError(
            f"existing must be a pandas DataFrame with a column per factor, got a "
            f"{type(existing).__name__}."
        )
    fixed = np.empty((0, checked.space.dim)) if existing is None else checked.encode(existing)
    points = build_design(checked.space, n, options, generator, fixed, feasible)
    if checked.space.dim and checked.space.discrete.all():
        _warn_of_repeats(fixed, points)
    runs = checked.table(points)
    if existing is None or not len(existing):
        return runs
    return pd.concat([existing, runs] if n else [existing], ignore_index=True)


def _warn_of_repeats(fixed: Array, points: Array) -> None:
    novel = len(np.unique(np.vstack([fixed, points]), axis=0)) - len(np.unique(fixed, axis=0))
    if novel < len(points):
        warnings.warn(
            f"Only {novel} unused combinations of levels are allowed, so {len(points) - novel} of "
            f"the {len(points)} new runs are replicates. Lower n to avoid them.",
            stacklevel=3,
        )


class _Run(dict[Any, Any]):
    """One run, read like a DataFrame: ``run["x"]`` or ``run.x``."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no factor {name!r}.{did_you_mean(name, self)}")
        return self[name]


class _Constraint:
    """A user's constraint as a function of unit points."""

    def __init__(self, function: Callable[[Any], Any], factors: Factors) -> None:
        if not callable(function):
            raise TypeError(f"constraint must be a function of a run, got {function!r}.")
        self._function, self._factors = function, factors
        self._takes_tables: bool | None = None

    def __call__(self, unit: Array) -> Array:
        if not len(unit):
            return np.zeros(0, dtype=bool)
        if self._takes_tables is None:
            self._takes_tables = self._works_on_tables(unit)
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
        columns = self._factors.columns(unit)
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return np.array([self._function(_Run(zip(columns, row, strict=True))) for row in rows])

    def _works_on_tables(self, unit: Array) -> bool:
        """A function of one run may accept a table and mean something else: `np.max([a, b])`."""
        try:
            together = self._for_table(unit)
        except Exception:  # Written for one run; a real fault is raised again from there.
            return False
        if together.shape != (len(unit),):
            return False
        probes = slice(None, None, 1 + len(unit) // PROBED_RUNS)
        try:
            with warnings.catch_warnings():
                # `~` is right for a table, but deprecated for the bool of a single run.
                warnings.simplefilter("ignore", DeprecationWarning)
                alone = self._for_each_run(unit[probes])
        except Exception:  # Written for tables only.
            return True
        return alone.dtype != bool or np.array_equal(alone, together[probes])
