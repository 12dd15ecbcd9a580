"""Means and probabilities, with confidence intervals, from replicated designs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from edaopt._stored._state import Stored
from edaopt._tables._factors import Factors
from edaopt._validation import check_integer, check_number, check_rng
from edaopt.qmc._engine import OptimizedStratified
from edaopt.space._space import Array

if TYPE_CHECKING:
    import pandas as pd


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
        Its interval is Student's. If ``fun`` returns booleans it is Korn and Graubard's, which
        stays in [0, 1] and has a positive upper end even when nothing failed.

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
    estimates, is_probability = np.empty(replicates), True
    for replicate in range(replicates):
        values = _evaluate(fun, checked.table(engine.random(n)))
        estimates[replicate] = values.mean(dtype=float)
        is_probability &= values.dtype == bool

    mean, error = float(estimates.mean()), float(stats.sem(estimates - estimates[0]))
    tail = (1 - confidence) / 2
    radius = float(stats.t.isf(tail, replicates - 1)) * error
    interval = (mean - radius, mean + radius)
    if is_probability:
        interval = _probability_interval(mean, radius, tail, n * replicates)
    return MeanEstimate(mean, error, interval, n * replicates, estimates)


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


def _probability_interval(p: float, radius: float, tail: float, nfev: int) -> tuple[float, float]:
    """Clopper and Pearson's interval for as many independent runs as would be this precise."""
    size = p * (1 - p) * (stats.norm.isf(tail) / radius) ** 2 if radius else nfev
    low = stats.beta.ppf(tail, size * p, size * (1 - p) + 1) if p > 0 else 0.0
    high = stats.beta.isf(tail, size * p + 1, size * (1 - p)) if p < 1 else 1.0
    return float(low), float(high)
