"""The cost of recommendations against alpha."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt.plots._axes import get_axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from edaopt.optimize import Recommendation

_SIMILAR = "paid under similar conditions"


def plot_tradeoff(
    results: Iterable[Recommendation], *, label: str = "recommended", ax: Axes | None = None
) -> Axes:
    """Draw the recommended cost against alpha, and what similar records cost as a dashed line.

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
    alphas, costs, similar = _read(results)
    ax, levels = get_axes(ax), np.unique(alphas)
    groups = [costs[alphas == level] for level in levels]
    means = [group.mean() for group in groups]
    (curve,) = ax.plot(levels, means, marker="o", markersize=5, label=plain_text(label))
    if len(levels) < len(alphas):
        spreads = [group.std() for group in groups]
        ax.errorbar(levels, means, spreads, fmt="none", capsize=3, color=curve.get_color())
    drawn = [np.ravel(line.get_ydata())[0] for line in ax.lines if line.get_gid() == _SIMILAR]
    if not np.isclose(drawn, similar, atol=0).any():
        name = f"{_SIMILAR} ({plain_text(label)})" if drawn else _SIMILAR
        ax.axhline(similar, ls="--", lw=1.2, color=curve.get_color(), label=name, gid=_SIMILAR)
    ax.set_xlim(-0.03, 1.03)
    ax.set_xlabel("alpha (0: the cost alone, 1: the most typical setting)")
    ax.set_ylabel("Cost")
    ax.grid(True, alpha=0.3)
    ax.legend()
    return ax


def _read(results: Any) -> tuple[Any, Any, float]:
    results = list(results) if isinstance(results, Iterable) else [results]
    if not results or not all(hasattr(result, "similar_cost") for result in results):
        raise TypeError(
            "results must be a list of results of edaopt.recommend, one or more for each alpha."
        )
    alphas, costs, similar = np.array([(r.alpha, r.cost, r.similar_cost) for r in results]).T
    if not np.allclose(similar, similar[0], atol=0):
        raise ValueError(
            "results mixes environments, prices or records; draw each group with its own call "
            "and the same ax."
        )
    return alphas, costs, float(similar[0])
