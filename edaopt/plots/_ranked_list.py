"""What a campaign reaches and earns at each depth of a ranked list."""

from __future__ import annotations

from decimal import ROUND_FLOOR, Context, Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._validation import check_choice, check_number
from edaopt.plots._axes import apply_style, get_axes, plain_text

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
    ax = _chart(ax, (0, 1) if is_gain else (1, 1))
    depth, height = table["depth"].to_numpy(), table[f"cumulative_{kind}"].to_numpy()
    if is_gain:
        from matplotlib.ticker import PercentFormatter

        depth, height = np.append(0, depth), np.append(0, height)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.plot(depth, height, marker="o", label=plain_text(label))
    ax.set_ylabel("Share of responders reached" if is_gain else "Cumulative lift")
    ax.legend()
    return ax


def plot_profit(
    y_true: Any,
    y_score: Any,
    *,
    cost: float,
    value: Any,
    pos_label: Any = None,
    sample_weight: Any = None,
    label: str = "model",
    ax: Axes | None = None,
) -> Axes:
    """Plot the profit of contacting a ranked list down to each depth, and mark the best depth.

    The legend gives that depth, its profit and the lowest score to contact. Call it again on the
    axes to compare models.

    Parameters
    ----------
    y_true, y_score, pos_label, sample_weight
        As in `edaopt.metrics.gains_table`. Use rows that the model was not fitted on.
    cost : float
        The cost of one contact.
    value : float or array of shape (n_samples,)
        What a response brings in, before the cost of the contact: one amount, or each responder's.
    label : str, default="model"
        The curve's name in the legend.
    ax : Axes, optional

    Returns
    -------
    Axes
        Its last line is the marker, whose ``get_xydata()`` is the best depth and its profit.

    Examples
    --------
    >>> from edaopt.plots import plot_profit
    >>> ax = plot_profit([1, 0, 1, 0, 0], [0.9, 0.6, 0.5, 0.2, 0.1], cost=2, value=10)
    >>> ax.lines[-1].get_xydata().tolist()
    [[0.6, 14.0]]
    """
    from edaopt.metrics import rank_list  # loads pandas

    cost = check_number("cost", cost, 0.0)
    value = value if np.ndim(value) else check_number("value", value, 0.0, strict=True)
    scores, rows, responders, _, amounts = rank_list(
        y_true, y_score, pos_label, sample_weight, value
    )
    depth, profit = rows / rows[-1], amounts - cost * rows
    brings = (
        f"{_amount(amounts[-1] / responders[-1])} on average"
        if np.ndim(value)
        else f"{value:,.12g}"
    )
    best = int(profit.argmax())
    verdict = "no depth makes a profit"
    if best:
        reach = f"the top {100 * depth[best]:.3g}%" if best < len(scores) else "everyone"
        verdict = f"{_amount(profit[best])} from {reach} (score ≥ {_cutoff(scores, best)})"

    ax = _chart(ax, (0, profit[-1]))
    ax.axhline(0, color="black", lw=0.5)
    (curve,) = ax.plot(depth, profit, label=f"{plain_text(label)}: {verdict}")
    ax.plot(depth[best], profit[best], "o", color=curve.get_color(), mec="black")
    ax.yaxis.set_major_formatter("{x:,.12g}")
    ax.set_ylabel("Profit")
    ax.set_title(f"A contact costs {cost:,.12g}, and a response brings {brings}")
    ax.legend()
    return ax


def plot_uplift(
    y: Any,
    uplift: Any = None,
    treated: Any = None,
    *,
    pos_label: Any = None,
    label: str = "model",
    ax: Axes | None = None,
) -> Axes:
    """Plot the Qini curve: the further responders that a campaign wins at each depth of a list.

    The band is a 95% interval at each depth. Call it again on the axes to compare models.

    Parameters
    ----------
    y : array of shape (n_samples,), or DataFrame
        The outcomes, or a table from `edaopt.metrics.uplift_table` in place of all three arrays.
    uplift, treated, pos_label
        As in `edaopt.metrics.uplift_table`.
    label : str, default="model"
        The curve's name in the legend.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from edaopt.plots import plot_uplift
    >>> plot_uplift([1, 0, 0, 0] * 25, range(100), [1, 0] * 50).get_ylabel()
    'Further responders'
    """
    from edaopt.metrics import uplift_table

    if uplift is None and "qini" not in getattr(y, "columns", ()):
        raise TypeError("plot_uplift needs y, uplift and treated, or a table from uplift_table.")
    table = (
        y if uplift is None else uplift_table(y, uplift, treated, n_groups=20, pos_label=pos_label)
    )
    depth, gain, spread = (np.append(0, table[name]) for name in ("depth", "qini", "qini_std"))
    ax, radius = _chart(ax, (0, gain[-1])), 1.96 * spread
    (curve,) = ax.plot(depth, gain, label=plain_text(label))
    ax.fill_between(depth, gain - radius, gain + radius, color=curve.get_color(), alpha=0.15, lw=0)
    ax.set_ylabel("Further responders")
    ax.legend()
    return ax


def _chart(ax: Axes | None, chance: tuple[float, float]) -> Axes:
    """Axes over the depth of a list, with the line of a random order between these two heights."""
    ax = get_axes(ax)
    from matplotlib.ticker import PercentFormatter

    drawn = [line.get_ydata() for line in ax.lines if line.get_gid() == _CHANCE]
    if not any(np.allclose(ends, chance) for ends in drawn):
        ax.plot([0, 1], chance, "--", color="grey", label=None if drawn else _CHANCE, gid=_CHANCE)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("Share of the list contacted, best first")
    apply_style(ax)
    return ax


def _amount(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def _cutoff(scores: np.ndarray, count: int) -> str:
    """A short number that the first ``count`` of these falling scores reach, and no other."""
    lowest, next_one = float(scores[count - 1]), np.append(scores, -np.inf)[count]
    for digits in range(2, 17):
        short = float(Context(digits, ROUND_FLOOR).create_decimal(Decimal(repr(lowest))))
        if short > next_one:
            return f"{short:.16g}"
    return repr(lowest)
