"""Means and probabilities, with confidence intervals, from replicated designs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from edaopt._sheets._factors import Factors
from edaopt._stored._state import Stored
from edaopt._validation import check_integer, check_number, check_rng, warn
from edaopt.qmc._engine import OptimizedStratified
from edaopt.space._space import Array

if TYPE_CHECKING:
    import pandas as pd

# Designs whose means differ by this share of the results' range have the same results, reordered.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class MeanEstimate(Stored):
    """The result of `estimate_mean`.

    Attributes
    ----------
    mean : float
    standard_error : float
    interval : (float, float)
        The confidence interval.
    nfev : int
        Number of runs evaluated.
    estimates : ndarray of shape (replicates,)
        The mean over each design.

    Examples
    --------
    >>> from edaopt.qmc import estimate_mean
    >>> result = estimate_mean(lambda runs: runs.x**2, {"x": (0, 3)}, 100, rng=0)
    >>> round(result.mean, 1), result.nfev
    (3.0, 1000)
    """

    mean: float
    standard_error: float
    interval: tuple[float, float]
    nfev: int
    estimates: Array = field(repr=False)


def estimate_mean(
    fun: Callable[[pd.DataFrame], Any],
    factors: Mapping[Any, Any],
    n: int,
    *,
    replicates: int = 10,
    confidence: float = 0.95,
    effort: str | int = "normal",
    rng: Any = None,
) -> MeanEstimate:
    """Estimate a mean or a probability over independent random factors, without bias.

    The runs of one design are not independent, so the error is measured between several designs.

    Parameters
    ----------
    fun : callable
        Takes a DataFrame of n runs and returns a number for each, or True and False to estimate
        a probability. It is called once per replicate.
    factors : dict
        As in `design`. Ranges and levels are taken to be uniformly distributed.
    n : int
        Runs per design.
    replicates : int, default 10
        Number of designs, at least 2. For a given total, fewer and larger designs are more
        accurate, but say less about their error.
    confidence : float, default 0.95
    effort : {"low", "normal", "high"} or int, default "normal"
        See `OptimizedStratified`.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    MeanEstimate
        Its interval is Student's. If the results take few values, as booleans do, or are mostly
        one value, it is Korn and Graubard's, which never shrinks to a point. For a probability
        that stays in [0, 1], and has a positive upper end even when nothing failed.

    Warns
    -----
    UserWarning
        If every run gave the same number. Zeros or ones are then taken for a probability's
        outcomes. Any other constant says nothing of a rare run's size, so the interval is infinite.

    Examples
    --------
    >>> from scipy import stats
    >>> from edaopt.qmc import estimate_mean
    >>> factors = {"load": stats.norm(10, 3), "strength": stats.norm(15, 4)}
    >>> result = estimate_mean(lambda runs: runs.load > runs.strength, factors, 500, rng=0)
    >>> round(result.mean, 2)
    0.16
    """
    if not callable(fun):
        raise TypeError(f"fun must be a function of a DataFrame of runs, got {fun!r}.")
    checked, n = Factors(factors), check_integer("n", n, 1)
    replicates = check_integer("replicates", replicates, 2)
    if not 0 < check_number("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}.")
    # Levels come from a continuous design: forbidding repeats could change their probabilities.
    seed = check_rng("rng", rng).integers(2**63, size=2)
    engine = OptimizedStratified(checked.space.dim, effort=effort, rng=seed)
    values = np.array([_evaluate(fun, checked.table(engine.random(n))) for _ in range(replicates)])
    estimates = values.mean(axis=1, dtype=float)
    mean, error = float(estimates.mean()), float(stats.sem(estimates - estimates[0]))
    tail = (1 - confidence) / 2
    radius = float(stats.t.isf(tail, replicates - 1)) * error
    return MeanEstimate(mean, error, _interval(values, mean, radius, tail), values.size, estimates)


def _evaluate(fun: Callable[[pd.DataFrame], Any], runs: pd.DataFrame) -> Array:
    values = np.asarray(fun(runs))
    if values.shape != (len(runs),) or values.dtype.kind not in "biuf":
        raise ValueError(
            f"fun must return one number or boolean for each of the {len(runs)} runs, got shape "
            f"{values.shape} and dtype {values.dtype}. For a function of one run, pass "
            "`lambda runs: runs.apply(function, axis=1)`."
        )
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise ValueError(
            f"fun returned {values[row]} for the run {runs.iloc[row].to_dict()}; a mean needs "
            "a finite value for every run."
        )
    return values


def _interval(values: Array, mean: float, radius: float, tail: float) -> tuple[float, float]:
    """Student's interval, unless ties are so common that the designs could agree by chance."""
    levels, counts = np.unique(values.astype(float), return_counts=True)
    binary = np.isin(levels, (0, 1)).all()
    if len(levels) == 1 and values.dtype != bool:
        reading = (
            "The interval takes the results to be 0 or 1; return booleans to say so."
            if binary
            else "Nothing shows how far a rarer run may differ, so the interval is infinite."
        )
        warn(f"fun returned {levels[0]:g} for all {values.size:,} runs. {reading}")
    if binary:
        levels = np.array([0.0, 1.0])
    elif len(levels) == 1:
        return -math.inf, math.inf
    elif counts[counts > 1].sum() < values.size / 2:
        return mean - radius, mean + radius
    least, span = levels[0], levels[-1] - levels[0]
    # Beside a value that most runs share, a single run can differ by the whole span.
    step = 1.0 if counts.max() > values.size / 2 else np.diff(levels).max() / span
    share = float(np.mean((values - least) / span))
    low, high = _share_interval(share, radius / span, step, values.size, tail)
    return float(least + span * low), float(least + span * high)


def _share_interval(
    p: float, radius: float, step: float, nfev: int, tail: float
) -> tuple[float, float]:
    """Clopper and Pearson's interval for as many independent 0/1 runs as would be this precise.

    p is the mean of results in [0, 1], of which one can change by ``step``.
    """
    size = float(nfev)
    if radius > _ROUNDING:
        # The designs can all miss a step that a few runs in their total should have taken.
        unseen = -math.log(tail) * step / nfev
        measured, cautious = (
            p * (1 - p) * (stats.norm.isf(tail) / r) ** 2
            for r in (radius, math.hypot(radius, unseen))
        )
        size = max(cautious, min(measured, size))
    low = stats.beta.ppf(tail, size * p, size * (1 - p) + 1) if p > 0 else 0.0
    high = stats.beta.isf(tail, size * p + 1, size * (1 - p)) if p < 1 else 1.0
    return low, high
