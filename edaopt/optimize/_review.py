"""`review` and `review_study`: what to use, what to expect of it, and whether to go on."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._sheets._allowed_runs import read_region
from edaopt._sheets._factors import Factors
from edaopt._sheets._results import read_goals
from edaopt._stored._state import Stored
from edaopt._threads import one_blas_thread
from edaopt._validation import check_rng, few_of
from edaopt.algorithms._review import N_SAMPLED, cut_off, importances, log_gain
from edaopt.algorithms.screened._kernels import Score
from edaopt.algorithms.screened._proposals import climb
from edaopt.optimize._campaign import MIN_RESULTS, Campaign
from edaopt.space._region import Region
from edaopt.space._space import Array

if TYPE_CHECKING:
    from optuna import Study

_WIDTH = 88
# A smaller share of the effects is not worth naming.
_LEAST_SHARE = 0.02
_POOR_CHANCE = 0.2
# Below this cross-validated score, the model explains too little to be relied on.
_WEAK_SCORE = 0.2


@dataclass(frozen=True, repr=False)
class Review(Stored):
    """What finished trials or runs show. Print it for a short report in plain words.

    Attributes
    ----------
    best : dict
        The settings to use, by name.
    predicted, std : float, or dict by response if there are several
        What a new run at ``best`` will give, and its standard deviation, noise included.
    importances : dict
        Each parameter's or factor's share of the effects over its whole range, largest first.
    at_bounds : list
        The names whose range seems to cut the optimum off.
    expected_gain : float, or dict by response if there are several
        How much better than ``best`` the most promising further run is expected to be, in the
        response's units. It is 0 for a response that is not maximized or minimized.

    Examples
    --------
    >>> import edaopt
    >>> factors = {"heat": (150, 200), "salt": (1, 3)}
    >>> runs = edaopt.qmc.design(factors, 12, rng=0)
    >>> runs["rise"] = runs.heat / 20
    >>> edaopt.review(factors, runs, maximize="rise", rng=0).at_bounds
    ['heat']
    """

    best: dict[Any, Any]
    predicted: Any
    std: Any
    importances: dict[Any, float]
    at_bounds: list[Any]
    expected_gain: Any
    _report: str = field(default="Review()", compare=False, init=False)

    def __repr__(self) -> str:
        return self._report


def review_study(study: Study) -> Review:
    """The settings to use from a study, the score to expect of them, and whether to go on.

    ``study.best_value`` is the luckiest of many results, and so promises too much. The review
    rests on a Gaussian process model of all the trials instead.

    Parameters
    ----------
    study : optuna.Study
        A study with one objective, made by any sampler. It may hold pruned and failed trials,
        constraints and conditional parameters.

    Returns
    -------
    edaopt.optimize.Review
        Its ``best`` are the settings of a complete, feasible trial.

    Raises
    ------
    ValueError
        If the study has several objectives, fewer than ten results, or no feasible one.

    Examples
    --------
    >>> import edaopt, optuna
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", 0, 1) - 2) ** 2 + 0 * trial.suggest_int("k", 1, 9)
    >>> study = optuna.create_study(sampler=edaopt.samplers.EDASampler(seed=0))
    >>> study.optimize(objective, n_trials=20)
    >>> found = edaopt.review_study(study)
    >>> round(found.predicted, 2), round(found.importances["x"], 2), found.at_bounds
    (1.0, 1.0, ['x'])
    """
    from edaopt.optimize._reviewed_study import ReviewedStudy  # It loads Optuna.

    read, rng = ReviewedStudy(study, "review_study"), np.random.default_rng(0)
    if read.shortfall:
        raise ValueError(read.shortfall)
    space, model, best = read.space, read.overall, read.points[read.best_row]
    sample = space.sample(N_SAMPLED, rng)

    def merit(points: Array) -> Array:
        return -model.predict(read.blank_absent(points))[0] / model.scale

    def hope(points: Array) -> Array:
        gains = log_gain(model, 1, read.blank_absent(points), best)
        return np.where(read.looks_feasible(read.blank_absent(points)), gains, -np.inf)

    with one_blas_thread():
        (mean,), (spread,) = read.measured.predict(best[None])
        starts = np.vstack([sample, np.where(np.isnan(best), sample[0], best)])
        gain = np.exp(hope(climb(space, hope, starts, space.snap, rng)[:1]))[0]
        shares = importances(merit, sample, rng)
        (doubt,) = read.measured.fit.predict(best[None])[1] / model.scale
        ends = cut_off(space, merit, best, [(merit, doubt)])
    notes = [f"Barely tried: {few_of(barely)}."] if (barely := read.barely_tried()) else []
    trial = read.best_trial
    heading = f"Use the settings of trial {trial.number}, which scored {trial.value:.5g}:"
    forecast = {"the score": (read.sign * mean, np.nan_to_num(spread), gain, model.held_out.score)}
    return _assemble(heading, dict(trial.params), forecast, space.names, shares, ends, notes)


def review(
    factors: Mapping[Any, Any],
    results: Any,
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
) -> Review:
    """The setting to use after some experiments, what it will give, and whether to go on.

    The setting need not have been run, so confirm it. Among settings that look alike, the one that
    is better known wins. Several objectives count equally, each in units of its own spread.

    Parameters
    ----------
    factors, results, maximize, minimize, limits, targets, given : object
        As in `edaopt.suggest`.
    constraint, mixture, total, max_parts, candidates, rng : optional
        As in `edaopt.suggest`.

    Returns
    -------
    edaopt.optimize.Review

    Raises
    ------
    ValueError
        If no response has differing results at five settings, or at all if there are fewer.

    Examples
    --------
    >>> import edaopt
    >>> factors = {"heat": edaopt.Integer(150, 220, step=10), "flour": ["rye", "wheat"]}
    >>> runs = edaopt.qmc.design(factors, 14, rng=0)
    >>> runs["rise"] = 9 - ((runs.heat - 200) / 20) ** 2 + (runs.flour == "wheat")
    >>> found = edaopt.review(factors, runs, maximize="rise", rng=0)
    >>> found.best, round(found.predicted)
    ({'heat': 200, 'flour': 'wheat'}, 10)
    """
    checked, generator = Factors(factors, bounded=True), check_rng("rng", rng)
    goals, space = read_goals(checked, maximize, minimize, limits, targets), checked.space
    rules = {"constraint": constraint, "mixture": mixture, "total": total, "max_parts": max_parts}
    region = read_region(checked, candidates=candidates, **rules)
    with one_blas_thread():
        campaign = Campaign(checked, region, results, goals, given)
        if not (varied := [name for name, model in campaign.forecasts.items() if model.varies]):
            raise ValueError(
                f"review needs differing results at {MIN_RESULTS} settings or more. Make more "
                "runs, which edaopt.suggest will choose."
            )
        points = campaign.promising(campaign.merit, generator)
        pool = campaign.runs.blank_absent(space, points)
        sample = generator.choice(region.sample(1, generator), N_SAMPLED)
        shares = np.mean([_shares(campaign, name, sample, generator) for name in varied], axis=0)
        forecasts = {name: _forecast(campaign, name, pool) for name in goals.responses}
        effects = [_effect(campaign, name, forecasts[name][1]) for name in varied]
        ends = cut_off(space, lambda x: campaign.merit(_blended(region, x), 0), pool[0], effects)
    (setting,) = checked.runs(points[:1])
    best = dict(compress(setting.items(), ~np.isnan(pool[0])))
    # No part of a blend can go below nothing, or beyond the whole.
    stuck = [checked.names.index(part) for part in mixture or () if setting[part] in (0, total)]
    ends = {j: end for j, end in ends.items() if j not in stuck}
    heading, notes = "Confirm this setting:", []
    if goals.limits and (chance := campaign.chance(pool[:1])[0]) >= 0:
        notes.append(f"Its chance of a run within every limit is {chance:.0%}.")
        if chance < _POOR_CHANCE:
            heading = "No setting is likely to meet every limit. This is the most promising:"
    return _assemble(heading, best, forecasts, checked.names, shares, ends, notes)


def _blended(region: Region, points: Array) -> Array:
    """The points with a mixture's total restored."""
    if region.mixture is None:
        return points
    return np.where(np.isnan(points), points, region.mixture.repair(np.nan_to_num(points)))


def _effect(campaign: Campaign, name: Hashable, spread: float) -> tuple[Score, float]:
    """A response's mean and the deviation of a confirmation run, in the response's own scale."""
    region, scale = campaign.region, campaign.forecasts[name].scale
    return lambda x: campaign.predict(name, _blended(region, x))[0] / scale, spread / scale


def _shares(campaign: Campaign, name: Hashable, sample: Array, rng: np.random.Generator) -> Array:
    space, runs = campaign.region.space, campaign.runs
    return importances(
        lambda x: campaign.predict(name, runs.blank_absent(space, x))[0], sample, rng
    )


def _forecast(campaign: Campaign, name: Hashable, pool: Array) -> tuple[float, ...]:
    """A response's mean and deviation at the pool's first point, the gain left, and its score."""
    if (model := campaign.forecasts.get(name)) is None:
        return (np.nan,) * 4
    (mean,), (spread,), gain = *campaign.predict(name, pool[:1]), 0.0
    if sign := campaign.objectives.get(name):
        inputs = campaign.inputs(pool)
        gain = np.exp(log_gain(model, sign, inputs, inputs[0]) + campaign.log_chance(pool)).max()
    return mean, spread, gain, model.held_out.score


def _assemble(
    heading: str,
    best: dict[Any, Any],
    forecasts: Mapping[Any, tuple[float, ...]],
    names: Sequence[Any],
    shares: Array,
    ends: dict[int, str],
    notes: list[str],
) -> Review:
    ranked = {names[j]: float(shares[j]) for j in np.argsort(-shares, kind="stable")}
    lines = []
    for name, (mean, spread, gain, score) in forecasts.items():
        if np.isnan(mean):
            lines.append(f"There are too few results to predict {name}.")
            continue
        margin = f"give or take {2 * spread:.2g} (two standard deviations)"
        lines.append(f"Expect {name} to be {mean:.5g}, {margin}.")
        if score < _WEAK_SCORE:
            lines.append(f"The results say little about what drives {name}, so use this with care.")
        elif gain:
            verdict = "worth making" if gain > spread / 2 else "unlikely to show a difference"
            lines.append(
                f"The best next run should improve it by {gain:.2g}, so more runs are {verdict}."
            )
    named = (f"{name} {share:.0%}" for name, share in ranked.items() if share >= _LEAST_SHARE)
    lines += [*notes, f"What matters: {few_of(named, 8)}."]
    lines += [
        f"Widen the range of {names[j]} at its {end} end, if you can." for j, end in ends.items()
    ]
    settings = (
        f"  {name} = {f'{v:.4g}' if isinstance(v, float) else v}" for name, v in best.items()
    )
    report = "\n".join([heading, *settings, *(textwrap.fill(line, _WIDTH) for line in lines)])
    columns = np.array([*forecasts.values()]).T[:3].tolist()
    by_name = (dict(zip(forecasts, c, strict=True)) if len(c) > 1 else c[0] for c in columns)
    predicted, std, expected_gain = by_name
    found = Review(best, predicted, std, ranked, [names[j] for j in ends], expected_gain)
    vars(found)["_report"] = report
    return found
