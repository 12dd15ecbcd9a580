"""`suggest`: the next runs of an experiment, from the sheet of those so far."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from edaopt._sheets._allowed_runs import read_region
from edaopt._sheets._factors import Factors
from edaopt._sheets._results import Results, read_goals
from edaopt._threads import one_blas_thread
from edaopt._validation import check_integer, check_rng
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.algorithms.screened._kernels import Score, ScreenedOptions
from edaopt.designs._options import Options
from edaopt.optimize._campaign import MIN_RESULTS, Campaign
from edaopt.space._region import Region
from edaopt.space._space import Array, Space, in_cube
from edaopt.space._variables import Real

if TYPE_CHECKING:
    import pandas as pd

MAX_RUNS = 1000
# In a list this short, even close candidates were put there as different things to try.
_SHORT_LIST = 1000
# Runs keep this share of the leading factor's range apart, until the results lie closer than that.
_WIDEST_SPACING, _NEIGHBOURS = 0.05, 5
# A factor whose length scale is this many times the leading one's makes no two runs different.
_IRRELEVANT = 8.0
# Levels further apart than the widest spacing need no help to stay apart.
_FEW_LEVELS = 1 / _WIDEST_SPACING
# This close to a finished run, in every range, a run differs from it only by rounding.
_SAME_RUN = 1e-6
# Outweighs any expected gain, and still says which way is out.
_PENALTY = 1e100
# The log of the least expected gain that a normal model is trusted to tell.
_LEAST_TRUSTED = -7.0


def suggest(
    factors: Mapping[Any, Any],
    results: Any,
    n: int = 1,
    *,
    maximize: Hashable | Sequence[Hashable] | None = None,
    minimize: Hashable | Sequence[Hashable] | None = None,
    limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
    targets: Mapping[Any, float] | None = None,
    given: Mapping[Any, Any] | None = None,
    constraint: Callable[[Any], Any] | None = None,
    mixture: Sequence[Any] | None = None,
    total: float = 1,
    max_parts: int | None = None,
    candidates: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """The n runs to make next, given the results so far.

    The runs differ from each other and from every run in ``results`` that had today's ``given``
    values. Until five settings have results, or while all results are equal, the runs form a design
    that fills the gaps. Nothing is kept between calls: add the runs to your table, and call again.

    Parameters
    ----------
    factors : dict
        As in `edaopt.qmc.design`. A distribution stands for the range that it covers.
    results : table or None
        A row for each run, with a column for each factor and response; other columns are ignored.
        A result is a number, a bound such as "<0.1", or the word "failed". A row whose responses
        are blank is pending. Runs may be replicated, lie between today's
        levels, or lie outside today's ranges. A factor that is blank in all runs with some level of
        another does not apply there, and is blank in such new runs too.
    n : int, default 1
        At most 1,000.
    maximize, minimize : str or list of str
        The columns that hold the responses. With several, the runs lie along the trade-off.
    limits : dict, optional
        For each response ``(low, high)``, with None for an open end. Alone, they give the runs most
        likely to meet them all; with an objective, the best runs that are likely to.
    targets : dict, optional
        For each response a value to reach. A target acts as a pair of narrow limits.
    given : dict, optional
        Today's value of each column that is recorded but not chosen, such as the humidity or the
        lot. The runs and their predictions are for these values.
    constraint, mixture, total, max_parts, candidates : optional
        The runs that are allowed, as in `edaopt.qmc.design`.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A column for each factor. For a response ``y``, the column ``y_predicted`` is the
        measurement to expect and ``y_std`` its standard deviation, noise included.
        ``attrs["cv_score"]["y"]`` says how well each result is predicted from the other settings:
        1 is perfect, and 0 no better than their average. All three are NaN before five results.
        With limits or failed runs, the column ``chance`` is the probability that a run succeeds
        and meets every limit. The given columns hold today's values.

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
    n, goals = check_integer("n", n, 0), read_goals(checked, maximize, minimize, limits, targets)
    _check_request(checked, n, goals.responses)
    rules = {"constraint": constraint, "mixture": mixture, "total": total, "max_parts": max_parts}
    region = read_region(checked, candidates=candidates, **rules)
    with one_blas_thread():
        campaign = Campaign(checked, region, results, goals, given)
        points = _next_points(campaign, n, generator)
    inputs = campaign.runs.blank_absent(checked.space, points)
    runs = checked.table(points, np.isnan(inputs))
    for name, today in campaign.given.items():
        runs[name] = today
    runs.attrs["cv_score"] = {}
    for name in goals.responses:
        forecast = campaign.forecasts.get(name)
        mean, spread = campaign.predict(name, inputs) if forecast and n else (np.nan, np.nan)
        runs[f"{name}_predicted"], runs[f"{name}_std"] = mean, spread
        runs.attrs["cv_score"][name] = forecast.held_out.score if forecast else np.nan
    if (goals.limits or campaign.runs.failed.any()) and "chance" not in [*runs, *goals.responses]:
        runs["chance"] = campaign.chance(inputs) if n else np.nan
    return runs


def _check_request(factors: Factors, n: int, responses: list[Hashable]) -> None:
    if n > MAX_RUNS:
        raise ValueError(
            f"n is {n:,}, and suggest gives at most {MAX_RUNS:,} runs at a time. Ask again with "
            "those as pending rows, or use edaopt.qmc.design."
        )
    for name in (f"{y}_{ending}" for y in responses for ending in ("predicted", "std")):
        if name in factors.names:
            raise ValueError(f"The factor {name!r} has the name of a prediction; rename it.")


def _next_points(campaign: Campaign, n: int, rng: np.random.Generator) -> Array:
    """The model's choice, and a design for what the model cannot choose."""
    region, made = campaign.region, campaign.runs.points[campaign.runs.current]
    unused, points = region.unused(made, n), made[:0]
    if n and campaign.has_aim:
        # Untried labels tie, and the first listed must not always win.
        unused = None if unused is None else _new_runs(campaign, rng.permutation(unused))
        spacing = _spacing(campaign, n)
        if campaign.objectives and campaign.within_limits.any():
            points = _improving(campaign, n, spacing, unused, rng)
        else:
            points = _likeliest(campaign, n, spacing, unused, rng)
    if len(points) == n:
        return points
    from edaopt.designs._build import build_design  # It loads numba, which later rounds can spare.

    taken = np.unique(np.vstack([made, points]), axis=0)
    inside = taken[in_cube(taken)]
    filling = build_design(region.space, n - len(points), Options(), rng, inside, region)
    return np.vstack([points, filling])


def _new_runs(campaign: Campaign, points: Array) -> Array:
    """The distinct points that today's runs lack. A factor that does not apply makes none new."""
    runs = campaign.runs
    made = runs.inputs[runs.current]
    rows = np.vstack([made, runs.blank_absent(campaign.region.space, points)])
    firsts = np.unique(np.nan_to_num(rows, nan=-1), axis=0, return_index=True)[1] - len(made)
    return points[np.sort(firsts[firsts >= 0])]


def _spacing(campaign: Campaign, n: int) -> Spacing:
    """How far apart the runs of a batch should lie."""
    region, runs = campaign.region, campaign.runs
    fits = [f.fit for f in (*campaign.forecasts.values(), campaign.failures) if f and f.varies]
    lengths = np.min([fit.lengths / fit.lengths.min() for fit in fits], axis=0)[: region.space.dim]
    done = runs.take(~runs.pending)
    best = done.points[campaign.merit(done.inputs).argmax()]
    spacing = Spacing(region.space, lengths, done, best, n + int(runs.pending.sum()))
    if region.candidates is not None and len(region.candidates) <= _SHORT_LIST:
        spacing.radius = 0.0
    return spacing


def _likeliest(
    campaign: Campaign, n: int, spacing: Spacing, unused: Array | None, rng: np.random.Generator
) -> Array:
    """Varied runs that are the most likely to succeed, within the limits and on target."""
    runs, space = campaign.runs, campaign.region.space
    pool = (
        _new_runs(campaign, campaign.promising(campaign.log_chance, rng))
        if unused is None
        else unused
    )
    scores, taken = campaign.log_chance(runs.blank_absent(space, pool)), runs.points[runs.pending]
    left = np.arange(len(pool))
    for _ in range(min(n, len(left))):
        best = (scores[left] + spacing.penalty(pool[left], taken)).argmax()
        taken, left = np.vstack([taken, pool[left[best]]]), np.delete(left, best)
    return taken[runs.pending.sum() :]


def _improving(
    campaign: Campaign, n: int, spacing: Spacing, unused: Array | None, rng: np.random.Generator
) -> Array:
    """The runs from which the sampler's algorithm expects most, in a space with the descriptors."""
    region, runs, described = campaign.region, campaign.runs, campaign.factors.described
    done, dim = runs.take(~runs.pending), region.space.dim
    inputs, values = described(done.inputs), campaign.losses
    space = Space([*region.space.variables, *[Real(0, 1)] * (inputs.shape[1] - dim)])
    listed = None if unused is None else described(unused)
    pending = described(runs.points[runs.pending])
    options = ScreenedOptions(n_startup_trials=MIN_RESULTS, additive_labels=True)
    core = ScreenedEDA(space, options, budget=len(inputs) + n, seed=int(rng.integers(2**32)))
    violations = _violations(region, done.points, campaign.within_limits)
    core.tell(inputs, values if values.shape[1] > 1 else values[:, 0], violations)

    def rescore(points: Array, running: Array, log_gains: Array) -> Array:
        own = points[:, :dim]
        return (
            _heavy_tailed(log_gains)
            + campaign.caution(own)
            + spacing.penalty(own, running[:, :dim])
        )

    core.rescore = rescore
    admit: Score | None = None
    if unused is None and (region.restricted or space.dim > dim):
        anchors = rng.permutation(region.sample(n, rng))
        admit = lambda points: described(region.admit(points[:, :dim], anchors))  # noqa: E731
    return core.ask_batch(n, rng, pending=pending, admit=admit, candidates=listed)[:, :dim]


def _heavy_tailed(log_gains: Array) -> Array:
    """Log gains in the same order, with the far tail falling as a power.

    A sure model rates a hopeless point so low that any risk would seem better than that point.
    """
    beyond = np.maximum(_LEAST_TRUSTED - log_gains, 0.0)
    return np.maximum(log_gains, _LEAST_TRUSTED) - np.log1p(beyond)


def _violations(region: Region, points: Array, within_limits: Array) -> Array | None:
    """Marks the runs that are off limits or no longer allowed, so that none is the one to beat."""
    allowed = in_cube(points)
    if not allowed.any():  # The nearest run is the best guide to what today's ranges offer.
        allowed[np.abs(points - points.clip(0, 1)).sum(axis=1).argmin()] = True
    if region.feasible is not None:
        allowed[allowed] = region.feasible(region.space.snap(points[allowed]))
    allowed = allowed & within_limits if (allowed & within_limits).any() else within_limits
    # NaN is a violation of unknown size, which the algorithm does not try to model.
    return None if allowed.all() else np.where(allowed, -1.0, np.nan)


class Spacing:
    """How far apart n runs should be, given each variable's length scale in the unit cube."""

    def __init__(self, space: Space, lengths: Array, done: Results, best: Array, n: int) -> None:
        self._labelled, self._told = space.categorical, KDTree(done.points[done.current])
        fine = ~space.categorical & (~space.discrete | (space.n_levels > _FEW_LEVELS))
        relevance = np.minimum(lengths[fine].min() / lengths, 1.0) if fine.any() else 0 * lengths
        self._weights = np.where(relevance > 1 / _IRRELEVANT, relevance, 0.0)
        self.radius = 0.0
        if fine.any():
            gaps = np.unique(self._distances(done.points, best[None]))
            crowding = gaps[min(_NEIGHBOURS, len(gaps) - 1)] / 2 or np.inf
            # A large batch must still fit into half of each range.
            room = n ** (-1 / self._weights[fine].sum()) / 2
            self.radius = min(_WIDEST_SPACING, crowding, room)

    def _distances(self, a: Array, b: Array) -> Array:
        weights, ordered = self._weights, ~self._labelled
        squares = cdist((a * weights)[:, ordered], (b * weights)[:, ordered], "sqeuclidean")
        for j in np.flatnonzero(self._labelled & (weights > 0)):
            squares += weights[j] ** 2 * (a[:, j, None] != b[:, j])
        return np.sqrt(squares)

    def penalty(self, points: Array, taken: Array) -> Array:
        points = np.nan_to_num(points, nan=0.5)
        gaps = self._told.query(points, p=np.inf, distance_upper_bound=_SAME_RUN)[0]
        overlap = np.isfinite(gaps).astype(float)
        if self.radius and len(taken):
            overlap += np.maximum(1 - self._distances(points, taken).min(axis=1) / self.radius, 0.0)
        return -_PENALTY * overlap
