"""What an optimizer found: the best value so far, its model, and `recommend`'s trade-off."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from edaopt._validation import check_choice
from edaopt.algorithms._learned_model import LearnedModel, Marginal
from edaopt.plots._axes import apply_style, choose_names, get_axes, plain_text, shorten
from edaopt.plots._network import NODE_COLOR, draw_graph
from edaopt.space._space import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from edaopt.optimize import Recommendation

_LOG_SPAN = 100
_MAX_ROWS = 60
_MAX_LABELS = 12
_CHARACTERS_PER_ROW = 72
_BAR_HEIGHT = 0.6
_DIGITS = 4  # of the drawn range
# Arcs between variables that vary by less than this share of their range describe rounding.
_ROUNDING = 1e-12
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
    values = np.concatenate([curve.best for curve in curves.values()])
    positive = values[values > 0]
    is_log = values.min() >= 0 and positive.size and positive.max() >= _LOG_SPAN * positive.min()
    for label, (counts, best, end, _) in curves.items():
        last = best[-1] if len(best) else np.nan
        (line,) = ax.step([*counts, end], [*best, last], where="post", label=plain_text(label))
        if is_log and last == 0:  # The scale has no place for 0, so write it where the line leaves.
            count, edge = counts[np.argmax(best == 0)], ax.get_xaxis_transform()
            ax.text(count, 0, " reaches 0", transform=edge, color=line.get_color(), va="bottom")
    if is_log:
        ax.set_yscale("log")
    units = {curve.unit for curve in curves.values()}
    ax.set(xlabel=units.pop() if len(units) == 1 else "Evaluations", ylabel="Best value so far")
    apply_style(ax)
    if labelled:
        ax.legend()
    return ax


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
    known = learned.histograms
    names = choose_names("names", known if names is None else names, known, "in the model")
    if not names:
        raise ValueError("names is empty; name at least one variable, or leave it out.")
    shown = {name: known[name] for name in names}
    varied = {name for name, marginal in shown.items() if not _is_rounding(marginal)}
    arcs = [(parent, child) for parent, child in learned.arcs if {parent, child} <= varied]
    if kind == "arcs" or (kind == "auto" and arcs):
        return draw_graph(ax, dict.fromkeys(shown, NODE_COLOR), arcs)
    if len(shown) > _MAX_ROWS:
        raise ValueError(
            f"The model has {len(shown)} variables, and at most {_MAX_ROWS} histograms fit; "
            "choose some with names=[...]."
        )
    ax = get_axes(ax, (6.4, 0.6 * (len(shown) + 1)))
    for row, marginal in enumerate(shown.values()):
        (_draw_bins if marginal.levels is None else _draw_levels)(ax, -row, marginal)
    ax.hlines(-np.arange(len(shown)), 0, 1, color="grey", linewidth=0.5)
    ax.set_yticks(_BAR_HEIGHT / 2 - np.arange(len(shown)), [plain_text(name) for name in shown])
    ax.set(xticks=[], xlim=(-0.01, 1.01), ylim=(_BAR_HEIGHT - len(shown), 1), frame_on=False)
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


def _is_rounding(marginal: Marginal) -> bool:
    if (edges := marginal.edges) is None:
        return False
    widths = np.diff(np.log(edges) if marginal.log else edges)
    return bool(widths[marginal.probabilities > 0].sum() < _ROUNDING * widths.sum())


def _draw_bars(ax: Axes, base: float, left: Array, widths: Array | float, sizes: Array) -> None:
    heights = _BAR_HEIGHT * sizes / sizes.max()
    # The outline keeps a bin visible however narrow it is.
    ax.bar(left, heights, widths, base, align="edge", color="C0", edgecolor="C0", linewidth=0.5)


def _write(ax: Axes, x: float, base: float, text: str, align: str = "center") -> None:
    ax.text(x, base - 0.05, plain_text(text), ha=align, va="top", size="small")


def _draw_levels(ax: Axes, base: float, marginal: Marginal) -> None:
    levels, count = marginal.levels or (), len(marginal.probabilities)
    _draw_bars(ax, base, (np.arange(count) + 0.1) / count, 0.8 / count, marginal.probabilities)
    stride = math.ceil(count / _MAX_LABELS)
    room = _CHARACTERS_PER_ROW * stride // count
    # Start so that the likeliest level has a label.
    for k in range(int(marginal.probabilities.argmax()) % stride, count, stride):
        text = f"{levels[k]:g}" if isinstance(levels[k], float) else str(levels[k])
        _write(ax, (k + 0.5) / count, base, shorten(text, room))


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
    import pandas as pd

    results = list(results) if isinstance(results, Iterable) else [results]
    if not results or not all(hasattr(result, "similar_cost") for result in results):
        raise TypeError(
            "results must be a list of results of edaopt.recommend, one or more for each alpha."
        )
    similar = results[0].similar_cost
    if not np.allclose([result.similar_cost for result in results], similar, atol=0):
        raise ValueError(
            "results mixes environments, prices or records; draw each group with its own call "
            "and the same ax."
        )
    rows = [{"alpha": r.alpha, "cost": r.cost, "plausibility": r.plausibility} for r in results]
    by_alpha = pd.DataFrame(rows).groupby("alpha")
    ax, means = get_axes(ax), by_alpha.mean()
    (curve,) = ax.plot(means["cost"], marker="o", label=plain_text(label))
    colour = curve.get_color()
    if len(means) < len(results):
        ax.errorbar(means.index, means["cost"], by_alpha["cost"].std(ddof=0), ls="", color=colour)
    for alpha, cost, share in means.itertuples():
        text = f"{share:.0%}" if share >= 0.01 else "<1%"
        # The curve rises to the right, so the room is below and to the right of a point.
        note = ax.annotate(text, (alpha, cost), (0.5, -1.5), textcoords="offset fontsize")
        note.set(color=colour, size="small", bbox={"color": ax.get_facecolor(), "pad": 0})
    odd = means[means["plausibility"] < _IMPLAUSIBLE]
    ax.scatter(odd.index, odd["cost"], facecolor=ax.get_facecolor(), edgecolor=colour, zorder=3)
    drawn: list[Any] = [line.get_ydata() for line in ax.lines if line.get_gid() == _SIMILAR]
    if not np.isclose(drawn, similar, atol=0).any():
        name = f"{_SIMILAR} ({plain_text(label)})" if drawn else _SIMILAR
        ax.axhline(similar, ls="--", color=colour, label=name, gid=_SIMILAR)
    ax.set(xlabel="alpha (0: the cost alone, 1: the most typical setting)", ylabel="Cost")
    ax.set_xlim(-0.05, 1.1)
    ax.margins(y=0.12)
    apply_style(ax)
    ax.legend(title="Labels give the plausibility")
    return ax
