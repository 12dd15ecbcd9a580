"""The gains chart of a response model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._validation import check_choice
from edaopt.plots._axes import get_axes, label_depth_axis, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHANCE = "random mailing"


def plot_gains(
    y_true: Any,
    y_score: Any = None,
    *,
    kind: str = "gain",
    pos_label: Any = None,
    sample_weight: Any = None,
    label: str = "model",
    ax: Axes | None = None,
) -> Axes:
    """Plot what each depth of a ranked list yields. Call it again on the axes to compare models.

    Parameters
    ----------
    y_true : array of shape (n_samples,), or DataFrame
        The outcomes, or a table from `edaopt.metrics.gains_table` in place of both arrays.
    y_score, pos_label, sample_weight
        As in `edaopt.metrics.gains_table`.
    kind : {"gain", "lift"}, default="gain"
        The share of responders reached, or the cumulative lift.
    label : str, default="model"
        The curve's name in the legend.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from edaopt.plots import plot_gains
    >>> plot_gains([1, 0, 1, 0, 0], [0.9, 0.6, 0.5, 0.2, 0.1]).get_ylabel()
    'Share of responders reached'
    """
    from edaopt.metrics import gains_table

    is_gain = check_choice("kind", kind, ("gain", "lift")) == "gain"
    if y_score is not None:
        table = gains_table(y_true, y_score, pos_label=pos_label, sample_weight=sample_weight)
    elif "cumulative_gain" in getattr(y_true, "columns", ()):
        table = y_true
    else:
        raise TypeError("plot_gains needs y_true and y_score, or a table from gains_table.")
    ax = get_axes(ax)
    from matplotlib.ticker import PercentFormatter

    if not any(line.get_label() == _CHANCE for line in ax.lines):
        ax.plot([0, 1], [0, 1] if is_gain else [1, 1], "--", color="0.6", label=_CHANCE)
    depth, height = table["depth"].to_numpy(), table[f"cumulative_{kind}"].to_numpy()
    if is_gain:
        depth, height = np.append(0, depth), np.append(0, height)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.plot(depth, height, marker="o", markersize=4, label=plain_text(label))
    ax.set_ylabel("Share of responders reached" if is_gain else "Cumulative lift")
    label_depth_axis(ax)
    return ax
