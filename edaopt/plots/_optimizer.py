"""What an optimizer found: the best value so far, its model, and `recommend`'s trade-off."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from edaopt._validation import check_choice, check_names
from edaopt.algorithms._learned_model import LearnedModel, Marginal
from edaopt.plots._axes import get_axes, plain_text
from edaopt.plots._network import draw_graph
from edaopt.space._space import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_LOG_SPAN = 100
_MAX_ROWS = 60
_MAX_LABELS = 12
_CHARACTERS_PER_ROW = 72
_BAR_HEIGHT = 0.6
_DIGITS = 4  # of the drawn range
# Arcs between variables that vary by less than this share of their range describe rounding.
_ROUNDING = 1e-12

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from edaopt.optimize import Recommendation

_SIMILAR = "paid under similar conditions"
_IMPLAUSIBLE = 0.05


class _Curve(NamedTuple):
    counts: Array
    best: Array
    end: int
    unit: str


def _study_curve(study: Any) -> _Curve:
    from edaopt._studies._history import read_study

    if len(study.directions) > 1:
        raise ValueError(
            "A multi-objective study has no single best value; use Optuna's plot_pareto_front."
        )
    read, sign = read_study(study), -1 if study.direction.name == "MAXIMIZE" else 1
    complete = np.array([trial.state.name == "COMPLETE" for trial in read.trials], bool)
    shown = complete & np.isfinite(read.values) & (read.constraints <= 0).all(axis=1)
    counts = np.array([trial.number + 1 for trial in read.trials])[shown]
    best = sign * np.minimum.accumulate(read.values[shown])
    return _Curve(counts, best, len(study.get_trials(deepcopy=False)), "Trials")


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


def plot_model(
    model: Any, *, kind: str = "auto", names: Iterable[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the distribution that an optimizer now samples from.

    Parameters
    ----------
    model : optuna.Study, OptimizeResult or LearnedModel
        A study with one of edaopt's samplers, a result of `edaopt.minimize`, or their model.
    kind : {"auto", "histograms", "arcs"}
        "histograms" has a row for each variable, each on its own scale. "arcs" draws the learned
        network. "auto" draws the arcs if there are any. A variable that has settled is drawn as a
        spike in its whole range.
    names : list of str, optional
        The variables to show. At most 60 histograms are drawn at once.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import edaopt
    >>> from edaopt.plots import plot_model
    >>> result = edaopt.minimize(sum, [(0, 1)] * 2, method="emna", max_evals=50, rng=0)
    >>> [label.get_text() for label in plot_model(result).get_yticklabels()]
    ['x0', 'x1']
    """
    check_choice("kind", kind, ("auto", "histograms", "arcs"))
    learned = _read_model(model)
    shown = _read_names(names, learned.histograms)
    varied = {name for name, marginal in shown.items() if not _is_rounding(marginal)}
    arcs = [(parent, child) for parent, child in learned.arcs if {parent, child} <= varied]
    if kind == "arcs" or (kind == "auto" and arcs):
        return draw_graph(ax, shown, arcs)
    if len(shown) > _MAX_ROWS:
        raise ValueError(
            f"The model has {len(shown)} variables, and at most {_MAX_ROWS} histograms fit; "
            "choose some with names=[...]."
        )
    ax = get_axes(ax, (6.4, 0.4 + 0.6 * len(shown)))
    for row, marginal in enumerate(shown.values()):
        (_draw_bins if marginal.levels is None else _draw_levels)(ax, -row, marginal)
    ax.hlines(-np.arange(len(shown)), 0, 1, color="0.6", linewidth=0.6)
    ax.set_yticks(_BAR_HEIGHT / 2 - np.arange(len(shown)), [plain_text(name) for name in shown])
    ax.set(
        xticks=[], xlim=(-0.01, 1.01), ylim=(0.6 - len(shown), _BAR_HEIGHT + 0.1), frame_on=False
    )
    ax.tick_params(axis="y", length=0)
    return ax


def _read_model(source: Any) -> LearnedModel:
    if isinstance(source, LearnedModel):
        return source
    if isinstance(source, Mapping) and isinstance(source.get("model"), LearnedModel):
        return source["model"]
    if hasattr(source, "get_trials"):
        if not hasattr(source.sampler, "learned_model"):
            raise TypeError(
                f"The study's sampler, {type(source.sampler).__name__}, has no model to draw; "
                "pass sampler.learned_model(study) for one of edaopt's samplers."
            )
        return source.sampler.learned_model(source)
    raise TypeError(
        "model must be an Optuna study, the result of a finished edaopt.minimize, or a "
        f"LearnedModel; got {type(source).__name__}."
    )


def _read_names(names: Iterable[str] | None, known: dict[str, Marginal]) -> dict[str, Marginal]:
    wanted = list(known if names is None else [names] if isinstance(names, str) else names)
    if not wanted:
        raise ValueError("names is empty; name at least one variable, or leave it out.")
    check_names("names", wanted, known, "in the model")
    return {name: known[name] for name in wanted}


def _is_rounding(marginal: Marginal) -> bool:
    if (edges := marginal.edges) is None:
        return False
    widths = np.diff(np.log(edges) if marginal.log else edges)
    return bool(widths[marginal.probabilities > 0].sum() < _ROUNDING * widths.sum())


def _draw_bars(ax: Axes, base: float, left: Array, widths: Array | float, sizes: Array) -> None:
    heights = _BAR_HEIGHT * sizes / sizes.max()
    # The outline keeps a bin visible however narrow it is.
    ax.bar(left, heights, widths, base, align="edge", color="C0", edgecolor="C0", linewidth=0.6)


def _write(ax: Axes, x: float, base: float, text: str, align: str = "center") -> None:
    ax.text(x, base - 0.05, plain_text(text), ha=align, va="top", fontsize=8)


def _draw_levels(ax: Axes, base: float, marginal: Marginal) -> None:
    levels, count = marginal.levels or (), len(marginal.probabilities)
    _draw_bars(ax, base, (np.arange(count) + 0.1) / count, 0.8 / count, marginal.probabilities)
    stride = math.ceil(count / _MAX_LABELS)
    room = _CHARACTERS_PER_ROW * stride // count
    # Start so that the likeliest level has a label.
    for k in range(int(marginal.probabilities.argmax()) % stride, count, stride):
        text = f"{levels[k]:g}" if isinstance(levels[k], float) else str(levels[k])
        _write(ax, (k + 0.5) / count, base, text if len(text) <= room else text[: room - 1] + "…")


def _draw_bins(ax: Axes, base: float, marginal: Marginal) -> None:
    edges = np.asarray(marginal.edges)
    places = np.log(edges) if marginal.log else edges
    if places[0] == places[-1]:
        _draw_levels(ax, base, Marginal(np.ones(1), levels=(float(edges[0]),)))
        return
    places = (places - places[0]) / (places[-1] - places[0])
    widths = np.diff(places)
    densities = marginal.probabilities / np.maximum(widths, 1e-3)
    _draw_bars(ax, base, places[:-1], widths, densities)
    # Enough digits to tell the two ends apart.
    digits = _DIGITS + max(int(math.log10(np.abs(edges).max() / (edges[-1] - edges[0]))), 0)
    _write(ax, 0, base, f"{edges[0]:.{digits}g}", "left")
    _write(ax, 1, base, f"{edges[-1]:.{digits}g}", "right")
    peak = int(densities.argmax())
    value, scale = (edges[peak] + edges[peak + 1]) / 2, ", log scale" * marginal.log
    if not marginal.log:  # so that a peak at 0 is not written as its rounding error
        value = round(value, _DIGITS + 1 - math.floor(math.log10(edges[-1] - edges[0]))) + 0.0
    _write(ax, 0.5, base, f"(peak at {value:.{digits}g}{scale})")


def plot_tradeoff(
    results: Iterable[Recommendation], *, label: str = "recommended", ax: Axes | None = None
) -> Axes:
    """Draw the recommended cost against alpha, and what similar records cost as a dashed line.

    Each point is labelled with its plausibility, and is hollow if that is under 5%: such a setting
    is unlike the records, however cheap.

    Parameters
    ----------
    results : list of Recommendation
        From `edaopt.recommend`, for one environment and several values of ``alpha``. Runs that
        share a value are drawn as their mean, with a bar of one standard deviation.
    label : str, default "recommended"
        The curve's name in the legend. To compare curves, call again with the same ``ax``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import edaopt
    >>> from edaopt.plots import plot_tradeoff
    >>> records = {"soap": [4, 5, 6, 5, 4, 6, 5, 3, 7, 5]}
    >>> results = [edaopt.recommend(records, {"soap": 2}, alpha=a, rng=0) for a in (0.3, 0.6, 1)]
    >>> plot_tradeoff(results).get_ylabel()
    'Cost'
    """
    alphas, costs, plausibilities, similar = _read(results)
    ax, levels = get_axes(ax), np.unique(alphas)
    groups = [costs[alphas == level] for level in levels]
    means = [group.mean() for group in groups]
    (curve,) = ax.plot(levels, means, marker="o", markersize=5, label=plain_text(label))
    if len(levels) < len(alphas):
        spreads = [group.std() for group in groups]
        ax.errorbar(levels, means, spreads, fmt="none", capsize=3, color=curve.get_color())
    _mark_plausibility(ax, curve, [plausibilities[alphas == level].mean() for level in levels])
    drawn = [np.ravel(line.get_ydata())[0] for line in ax.lines if line.get_gid() == _SIMILAR]
    if not np.isclose(drawn, similar, atol=0).any():
        name = f"{_SIMILAR} ({plain_text(label)})" if drawn else _SIMILAR
        ax.axhline(similar, ls="--", lw=1.2, color=curve.get_color(), label=name, gid=_SIMILAR)
    ax.set_xlim(-0.05, 1.08)
    ax.set_xlabel("alpha (0: the cost alone, 1: the most typical setting)")
    ax.set_ylabel("Cost")
    ax.grid(True, alpha=0.3)
    ax.margins(y=0.12)
    ax.legend(title="Labels give the plausibility")
    return ax


def _mark_plausibility(ax: Axes, curve: Line2D, plausibilities: list[float]) -> None:
    points, colour = np.asarray(curve.get_xydata()), curve.get_color()
    for point, share in zip(points, plausibilities, strict=True):
        text = f"{share:.0%}" if share >= 0.01 else "<1%"
        # The curve rises to the right, so the room is below and to the right of a point.
        note = ax.annotate(text, point, (4, -12), textcoords="offset points", color=colour, size=8)
        note.set_bbox({"facecolor": ax.get_facecolor(), "linewidth": 0, "alpha": 0.8, "pad": 0.5})
    odd = points[np.less(plausibilities, _IMPLAUSIBLE)]
    ax.scatter(odd[:, 0], odd[:, 1], s=30, facecolor=ax.get_facecolor(), edgecolor=colour, zorder=3)


def _read(results: Any) -> tuple[Any, Any, Any, float]:
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results or not all(hasattr(result, "similar_cost") for result in results):
        raise TypeError(
            "results must be a list of results of edaopt.recommend, one or more for each alpha."
        )
    rows = [(r.alpha, r.cost, r.plausibility, r.similar_cost) for r in results]
    alphas, costs, plausibilities, similar = np.array(rows).T
    if not np.allclose(similar, similar[0], atol=0):
        raise ValueError(
            "results mixes environments, prices or records; draw each group with its own call "
            "and the same ax."
        )
    return alphas, costs, plausibilities, float(similar[0])
