"""The best value so far, against the evaluations spent."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from edaopt.plots._axes import get_axes, plain_text
from edaopt.space._space import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_LOG_SPAN = 100


class _Curve(NamedTuple):
    counts: Array
    best: Array
    end: int
    unit: str


def _study_curve(study: Any) -> _Curve:
    from edaopt._studies._outcomes import read_constraints

    if len(study.directions) > 1:
        raise ValueError(
            "A multi-objective study has no single best value; use Optuna's plot_pareto_front."
        )
    trials, rows = study.get_trials(deepcopy=False), []
    for trial in trials:
        if trial.state.name == "COMPLETE" and math.isfinite(trial.value):
            constraints = read_constraints(trial.system_attrs)
            if constraints is not None and all(value <= 0 for value in constraints.values()):
                rows.append((trial.number + 1, trial.value))
    counts, values = np.array(rows).reshape(-1, 2).T
    better = np.maximum if study.direction.name == "MAXIMIZE" else np.minimum
    return _Curve(counts, better.accumulate(values), len(trials), "Trials")


def _curve(run: Any) -> _Curve:
    if hasattr(run, "get_trials"):
        return _study_curve(run)
    if isinstance(run, Mapping) and "nfev" in run and "history" in run:
        counts, best = run["history"][np.isfinite(run["history"][:, 1])].T
        return _Curve(counts, best, run["nfev"], "Evaluations")
    raise TypeError(
        "runs must be an Optuna study, a result of edaopt.minimize, or a dict of these by label; "
        f"got {type(run).__name__}."
    )


def plot_convergence(runs: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the best feasible value found so far.

    The scale is logarithmic when no value is negative and the positive ones span a factor of 100
    or more. A run that reaches 0 then drops to the bottom edge, where it is marked.

    Parameters
    ----------
    runs : optuna.Study, OptimizeResult or dict
        A study, a result of `edaopt.minimize`, or several of these by label.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import edaopt
    >>> from edaopt.plots import plot_convergence
    >>> result = edaopt.minimize(sum, [(0, 1)] * 2, method="histogram", max_evals=300, rng=0)
    >>> plot_convergence(result).get_xlabel()
    'Evaluations'
    """
    labelled = isinstance(runs, Mapping) and "nfev" not in runs
    curves = {label: _curve(run) for label, run in (runs if labelled else {"": runs}).items()}
    if not any(len(curve.best) for curve in curves.values()):
        raise ValueError("runs holds no feasible, finite value yet, so there is nothing to draw.")

    ax = get_axes(ax)
    lines = [_draw(ax, curve) for curve in curves.values()]
    values = np.concatenate([curve.best for curve in curves.values()])
    positive = values[values > 0]
    if values.min() >= 0 and positive.size and positive.max() >= _LOG_SPAN * positive.min():
        ax.set_yscale("log")
        for line, curve in zip(lines, curves.values(), strict=True):
            _mark_zero(ax, line, curve)
    units = {curve.unit for curve in curves.values()}
    ax.set(xlabel=units.pop() if len(units) == 1 else "Evaluations", ylabel="Best value so far")
    ax.grid(alpha=0.3)
    if labelled:
        ax.legend(lines, [plain_text(label) for label in curves])
    return ax


def _draw(ax: Axes, curve: _Curve) -> Line2D:
    last = curve.best[-1] if len(curve.best) else np.nan
    return ax.step([*curve.counts, curve.end], [*curve.best, last], where="post")[0]


def _mark_zero(ax: Axes, line: Line2D, curve: _Curve) -> None:
    """A log scale has no place for 0, so write it where the line leaves the axes."""
    if len(curve.best) and curve.best[-1] == 0:
        count, edge = curve.counts[np.argmax(curve.best == 0)], ax.get_xaxis_transform()
        ax.text(count, 0.01, " reaches 0", transform=edge, color=line.get_color(), va="bottom")
