"""Designs as tables of runs, in real units."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._sheets._allowed_runs import read_region
from edaopt._sheets._factors import Factors
from edaopt._sheets._results import Results, place_runs
from edaopt._tables._table import read_table, records_of
from edaopt._validation import check_choice, check_integer, check_rng, warn
from edaopt.designs._build import build_design
from edaopt.designs._options import CRITERIA, Options
from edaopt.designs._screening import screening_design
from edaopt.space._space import Array, in_cube

if TYPE_CHECKING:
    import pandas as pd


def design(
    factors: Mapping[Any, Any],
    n: int,
    *,
    criterion: str = "wraparound",
    constraint: Callable[[Any], Any] | None = None,
    mixture: Sequence[Any] | None = None,
    total: float = 1,
    max_parts: int | None = None,
    candidates: Any = None,
    existing: Any = None,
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
        - a `scipy.stats` distribution, such as ``norm(10, 2)`` or ``Normal(mu=10, sigma=2)``;
        - a DataFrame, whose index holds labels and whose columns hold their numeric descriptors.
    n : int
        Number of new runs.
    criterion : {"wraparound", "maximin", "maxpro", "spacing", "screening"}, default "wraparound"
        "screening" finds the factors that matter in few runs, by setting each range to its ends.
        For the others, see `OptimizedStratified`.
    constraint : callable, optional
        True for the runs that are allowed, as in ``lambda run: run.x + run.y <= 1``. It is tried
        on a DataFrame of many runs; if that fails or changes its answers, it gets one run at a
        time. Strata and levels follow each factor's distribution within the feasible region.
    mixture : list, optional
        The names of the factors that must sum to ``total``. Each keeps its own range or levels.
        By default the blends represent all that are possible; any other ``criterion`` keeps them
        far apart, which favours the extreme ones.
    total : float, default 1
    max_parts : int, optional
        The most parts of the mixture that a blend may hold; the others are 0.
    candidates : table, optional
        The only runs that can be made, with a column per factor. They are chosen as blends are.
    existing : table, optional
        Runs already made, with a column per factor. The new runs fill the gaps that they leave.
        They may lie between today's levels, or outside today's ranges.
    scramble : bool, default True
        If False, continuous factors take the centres of their strata. Ignored under a constraint,
        a mixture or candidates.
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

    screening = check_choice("criterion", criterion, (*CRITERIA, "screening")) == "screening"
    checked, n = Factors(factors, bounded=screening), check_integer("n", n, 0)
    options = Options(CRITERIA[0] if screening else criterion, effort, scramble)
    generator = check_rng("rng", rng)
    is_free = all(rule is None for rule in (constraint, candidates, existing))
    if checked.descriptors and is_free and not screening:
        checked = Factors({**factors, **checked.unlike_labels(n, generator)})
    rules = {"constraint": constraint, "mixture": mixture, "total": total, "max_parts": max_parts}
    region = read_region(checked, candidates=candidates, **rules)
    existing, made = _read_existing(checked, existing)
    fixed = made.points[in_cube(made.points)]  # The others fill no gap within today's ranges.
    if region.candidates is not None:
        fixed = region.match(fixed)
        region.unused(fixed, n)
    if screening and n and checked.space.dim:
        points = screening_design(region, n, fixed, generator)
    else:
        points = build_design(checked.space, n, options, generator, fixed, region)
    if checked.space.dim and checked.space.discrete.all():
        _warn_of_repeats(fixed, points)
    runs = checked.table(points, np.isnan(made.blank_absent(checked.space, points)))
    if len(existing):
        runs = pd.concat([existing, runs] if n else [existing], ignore_index=True)
    if order := checked.label_order():
        runs.attrs["levels"] = order  # For plot_design; a categorical dtype would change the data.
    return runs


def _read_existing(factors: Factors, sheet: Any) -> tuple[pd.DataFrame, Results]:
    """The rows that are runs, with all their columns, and as points."""
    import pandas as pd

    sheet = dict.fromkeys(factors.names, ()) if sheet is None else sheet
    table = records_of("existing", read_table("existing", sheet, factors.names, only=True))
    runs = place_runs("existing", factors, table, np.zeros((len(table.rows), 1)))
    for row, j in np.argwhere(np.isnan(runs.points)):
        raise ValueError(
            f"existing is blank for {factors.names[j]!r} at position {table.rows[row]}. Fill it "
            "in, or drop the row."
        )
    if not isinstance(sheet, pd.DataFrame) or not {*factors.names} <= {*sheet}:
        columns = read_table("existing", sheet, factors.names).columns
        sheet = pd.DataFrame({name: cells.source for name, cells in columns.items()})
    return sheet.iloc[table.rows].infer_objects(), runs


def _warn_of_repeats(fixed: Array, points: Array) -> None:
    novel = len(np.unique(np.vstack([fixed, points]), axis=0)) - len(np.unique(fixed, axis=0))
    if novel < len(points):
        warn(
            f"Only {novel} unused combinations of levels are allowed, so {len(points) - novel} of "
            f"the {len(points)} new runs are replicates. Lower n to avoid them."
        )
