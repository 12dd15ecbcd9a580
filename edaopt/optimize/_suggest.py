"""`suggest`: the next runs of an experiment, from the sheet of those so far."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._sheets._allowed_runs import read_region
from edaopt._sheets._factors import Factors
from edaopt._sheets._results import Results, read_responses, read_results
from edaopt._threads import one_blas_thread
from edaopt._validation import check_integer, check_rng
from edaopt.algorithms.screened._acquisition_terms import Spacing
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.algorithms.screened._kernels import ScreenedOptions
from edaopt.designs._options import Options
from edaopt.models.kriging._regression import Forecast
from edaopt.space._region import Region
from edaopt.space._space import Array, in_cube

if TYPE_CHECKING:
    import pandas as pd

# A response is modelled once it has been measured at this many different settings.
MIN_RESULTS = 5
MAX_FACTORS = 200
MAX_RUNS = 1000
# In a list this short, even close candidates were put there as different things to try.
_SHORT_LIST = 1000


def suggest(
    factors: Mapping[Any, Any],
    results: Any,
    n: int = 1,
    *,
    maximize: Hashable | Sequence[Hashable] | None = None,
    minimize: Hashable | Sequence[Hashable] | None = None,
    constraint: Callable[[Any], Any] | None = None,
    mixture: Sequence[Any] | None = None,
    total: float = 1,
    candidates: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """The n runs to make next, given the results so far.

    The runs differ from each other and from every run in ``results``. Until five settings have
    results, or while all results are equal, the runs form a design that fills the gaps. Nothing is
    kept between calls: add the new runs to your table, and call again.

    Parameters
    ----------
    factors : dict
        As in `edaopt.qmc.design`. A distribution stands for the range that it covers.
    results : table or None
        A row for each run, with a column for each factor and response; other columns are ignored.
        A row whose responses are blank is pending. Runs may be replicated, lie between today's
        levels, or lie outside today's ranges. A factor that is blank in all runs with some level of
        another does not apply there, and is blank in such new runs too.
    n : int, default 1
        At most 1,000.
    maximize, minimize : str or list of str
        The columns that hold the responses. With several, the runs lie along the trade-off.
    constraint, mixture, total, candidates : optional
        The runs that are allowed, as in `edaopt.qmc.design`.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A column for each factor. For a response ``y``, the column ``y_predicted`` is the
        measurement to expect and ``y_std`` its standard deviation, noise included.
        ``attrs["cv_score"]["y"]`` says how well each result is predicted from the other settings:
        1 is perfect, and 0 no better than their average. All three are NaN before five results.

    Raises
    ------
    ValueError
        If a column is missing, a response is not numeric, or fewer than n runs are left.

    Examples
    --------
    >>> import edaopt
    >>> factors = {"heat": (150, 220), "flour": ["rye", "wheat"]}
    >>> runs = edaopt.qmc.design(factors, 12, rng=0)
    >>> runs["rise"] = 9 - ((runs.heat - 200) / 20) ** 2 + (runs.flour == "wheat")
    >>> best = edaopt.suggest(factors, runs, maximize="rise", rng=0).iloc[0]
    >>> best.flour, round(best.rise_predicted)
    ('wheat', 10)
    """
    checked, generator = Factors(factors, bounded=True), check_rng("rng", rng)
    n, signs = check_integer("n", n, 0), read_responses(checked, maximize, minimize)
    _check_request(checked, n, list(signs))
    region = read_region(
        checked, constraint=constraint, mixture=mixture, total=total, candidates=candidates
    )
    known = read_results(checked, results, list(signs))
    known = known._replace(points=region.match(known.points))
    with one_blas_thread():
        forecasts = [_forecast(region, known.inputs, column) for column in known.values.T]
        points = _next_points(region, known, list(signs.values()), forecasts, n, generator)
    inputs = known.blank_absent(checked.space, points)
    runs = checked.table(points, np.isnan(inputs))
    runs.attrs["cv_score"] = {}
    for name, forecast in zip(signs, forecasts, strict=True):
        mean, spread = forecast.predict(inputs) if forecast and n else (np.nan, np.nan)
        runs[f"{name}_predicted"], runs[f"{name}_std"] = mean, spread
        runs.attrs["cv_score"][name] = forecast.held_out.score if forecast else np.nan
    return runs


def _check_request(factors: Factors, n: int, responses: list[Hashable]) -> None:
    if not 0 < len(factors.names) <= MAX_FACTORS:
        raise ValueError(f"suggest takes 1 to {MAX_FACTORS} factors, got {len(factors.names)}.")
    if n > MAX_RUNS:
        raise ValueError(
            f"n is {n:,}, and suggest gives at most {MAX_RUNS:,} runs at a time. Ask again with "
            "those as pending rows, or use edaopt.qmc.design."
        )
    for name in (f"{y}_{ending}" for y in responses for ending in ("predicted", "std")):
        if name in factors.names:
            raise ValueError(f"The factor {name!r} has the name of a prediction; rename it.")


def _forecast(region: Region, points: Array, values: Array) -> Forecast | None:
    measured = ~np.isnan(values)
    if len(np.unique(np.nan_to_num(points[measured]), axis=0)) < MIN_RESULTS:
        return None
    return Forecast(points[measured], values[measured], region.space.categorical)


def _next_points(
    region: Region,
    known: Results,
    signs: list[int],
    forecasts: list[Any],
    n: int,
    rng: np.random.Generator,
) -> Array:
    """The model's choice, and a design for what the model cannot choose."""
    unused, points = region.unused(known.points, n), known.points[:0]
    if n and all(forecasts) and any(forecast.varies for forecast in forecasts):
        core, pending = _informed_core(region, known, signs, forecasts, n, rng)
        admit = None
        if unused is not None:  # Untried labels tie, and the first listed must not always win.
            unused = rng.permutation(unused)
        elif region.restricted:
            admit = partial(region.admit, anchors=rng.permutation(region.sample(n, rng)))
        points = core.ask_batch(n, rng, pending=pending, admit=admit, candidates=unused)
    if len(points) == n:
        return points
    from edaopt.designs._build import build_design  # It loads numba, which later rounds can spare.

    taken = np.unique(np.vstack([known.points, points]), axis=0)
    inside = taken[in_cube(taken)]
    filling = build_design(region.space, n - len(points), Options(), rng, inside, region)
    return np.vstack([points, filling])


def _informed_core(
    region: Region,
    known: Results,
    signs: list[int],
    forecasts: list[Forecast],
    n: int,
    rng: np.random.Generator,
) -> tuple[ScreenedEDA, Array]:
    """The algorithm, told every result, and the pending points."""
    space, pending = region.space, np.isnan(known.values).all(axis=1)
    inputs, (points, _, values) = known.inputs[~pending], known.take(~pending)
    for column, forecast in zip(values.T, forecasts, strict=True):
        if (gaps := np.isnan(column)).any():  # The run still tells about its other responses.
            column[gaps] = forecast.predict(inputs[gaps])[0]
    # Centred, since the algorithm takes differences that are small beside a value for ripples.
    values = signs * (values - np.median(values, axis=0))
    # A restart would forget results, which an experimenter can never afford.
    options = ScreenedOptions(restarts=False, n_startup_trials=MIN_RESULTS, additive_labels=True)
    core = ScreenedEDA(space, options, budget=len(points) + n, seed=int(rng.integers(2**32)))
    core.tell(inputs, values if len(signs) > 1 else values[:, 0], _violations(region, points))
    if region.candidates is None or len(region.candidates) > _SHORT_LIST:
        lengths = np.min([f.fit.lengths / f.fit.lengths.min() for f in forecasts if f.varies], 0)
        best = points[values[:, 0].argmin()]
        core.spacing = Spacing(space, lengths, points, best, n + int(pending.sum())).penalty
    return core, known.points[pending]


def _violations(region: Region, points: Array) -> Array | None:
    """Marks the runs that are no longer allowed, so that none of them is the result to beat."""
    allowed = in_cube(points)
    if not allowed.any():  # The nearest run is the best guide to what today's ranges offer.
        allowed[np.abs(points - points.clip(0, 1)).sum(axis=1).argmin()] = True
    if region.feasible is not None:
        allowed[allowed] = region.feasible(region.space.snap(points[allowed]))
    # NaN is a violation of unknown size, which the algorithm does not try to model.
    return np.where(allowed, -1.0, np.nan) if 0 < allowed.sum() < len(points) else None
