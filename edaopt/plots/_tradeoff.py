"""The cost and plausibility of recommendations against alpha."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt.plots._axes import get_axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from edaopt.optimize import Recommendation

_SIMILAR = "paid under similar conditions"
_IMPLAUSIBLE = 0.05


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
