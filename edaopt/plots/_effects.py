"""How the response moves with each feature: a panel for each, on one scale."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._validation import check_integer, check_names
from edaopt.plots._axes import (
    add_panel,
    apply_style,
    choose_names,
    get_axes,
    label_ticks,
    looks_logarithmic,
    plain_text,
    shorten,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_PANELS = 36
MAX_LEVELS = 12
_PANEL_WIDTH, _PANEL_HEIGHT = 3.5, 3.2  # in inches, with the labels
_PANEL_BOX = (0.22, 0.28, 0.75, 0.6)
# The bars of rows fill this share of a panel's height, beneath the responses.
_BAR_SHARE = 0.16
# Characters that fit side by side above or below a panel.
_ROOM = 32
# A level with fewer rows than both of these is drawn hollow.
_THIN_ROWS, _THIN_SHARE = 30, 0.01
_NOTE: dict[str, Any] = {"ha": "center", "va": "bottom", "size": "small", "color": "dimgrey"}
_LEGEND: dict[str, Any] = {"loc": "upper center", "borderaxespad": 0, "frameon": False}


def plot_effects(
    model: Any,
    X: Any = None,
    *,
    features: Iterable[Any] | None = None,
    max_features: int = 6,
    pos_label: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how the response moves with each feature, and the rows behind each level.

    Parameters
    ----------
    model : fitted estimator, or DataFrame
        As in `edaopt.inspection.effects`, or a table from it in place of ``model`` and ``X``.
        The title of a `KrigingRegressor` gives its cross-validated R².
    X, pos_label
        As in `edaopt.inspection.effects`.
    features : list of names, optional
        Draw these, in this order. A panel shows at most its 12 commonest labels.
    max_features : int, default=6
        Without ``features``, draw this many, those with the largest effects.
    ax : Axes, optional

    Returns
    -------
    Axes
        The panels are its ``child_axes``.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from edaopt.estimators import PolytreeClassifier
    >>> from edaopt.plots import plot_effects
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> len(plot_effects(PolytreeClassifier().fit(X, y), X).child_axes)
    4
    """
    table = _read_effects(model, X, pos_label)
    totals = table.groupby(["feature", "outcome"], sort=False)["rows"].transform("sum")
    table = table.assign(thin=table["rows"] < np.minimum(_THIN_ROWS, _THIN_SHARE * totals))
    by_feature = dict(list(table.groupby("feature", sort=False)))
    if features is None:
        shown = list(by_feature)[: check_integer("max_features", max_features, 1)]
    else:
        shown = choose_names("features", features, by_feature, "a feature that the model uses")
    if not 0 < len(shown) <= MAX_PANELS:
        raise ValueError(f"A figure holds 1 to {MAX_PANELS} features, got {len(shown)}.")

    across = len(shown) if len(shown) <= 3 else math.ceil(math.sqrt(len(shown)))
    down = math.ceil(len(shown) / across)
    ax = get_axes(ax, (max(across, 2) * _PANEL_WIDTH, down * _PANEL_HEIGHT))
    ax.set_axis_off()
    drawn = table[table["feature"].isin(shown)]
    responses = drawn.filter(["response", "mean_score"]).to_numpy()
    responses = responses if table["outcome"].nunique() == 1 else responses[:, 0]
    of_classes = table.attrs.get("probability", False)
    for i, name in enumerate(shown):
        row, column = divmod(i, across)
        panel = add_panel(ax, (down, across), row, column, _PANEL_BOX)
        _draw_panel(panel, name, by_feature[name])
        _set_scale(panel, responses, of_classes)
        if column == 0:
            panel.set_ylabel("Probability" if of_classes else "Prediction")
    _add_titles(ax, drawn, len(by_feature) if features is None else 0)
    return ax


def _read_effects(model: Any, X: Any, pos_label: Any) -> pd.DataFrame:
    from edaopt.inspection import effects  # loads scikit-learn

    if X is not None:
        return effects(model, X, pos_label=pos_label)
    if "effect" not in getattr(model, "columns", ()):
        raise TypeError("plot_effects needs a model and X, or a table from inspection.effects.")
    if pos_label is None:
        return model
    check_names("pos_label", [pos_label], model["outcome"].unique().tolist(), "in the table")
    return model[model["outcome"] == pos_label]


def _draw_panel(panel: Axes, name: Any, table: pd.DataFrame) -> None:
    title = shorten(name, _ROOM)
    outcomes = [part for _, part in table.groupby("outcome", sort=False)]
    first = outcomes[0]
    on_scale = first["value"].notna().to_numpy()
    if is_numeric := on_scale.any():
        picks, x = np.flatnonzero(on_scale), np.array(first["value"][on_scale].tolist())
        _set_number_axis(panel, x)
        _draw_levels_off_scale(panel, [part[~on_scale] for part in outcomes])
    else:
        picks = np.sort(np.argsort(-first["rows"].to_numpy(), kind="stable")[:MAX_LEVELS])
        x, levels = np.arange(len(picks)), first["level"].iloc[picks]
        whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]
        label_ticks(panel.xaxis, x, whole, _ROOM)
        panel.set_xlim(-0.5, len(x) - 0.5)
        title += f" ({len(picks)} of {len(first)} levels)" * (len(picks) < len(first))
    points = first.iloc[picks]
    thin = points["thin"].to_numpy()
    for part in outcomes:
        y, label = part["response"].iloc[picks], plain_text(part["outcome"].iloc[0])
        panel.plot(x, y, "o-" if is_numeric else "o", label=label)
        panel.plot(x[thin], y[thin], "w.")
    if len(outcomes) == 1:
        mean = (first["response"] - first["effect"]).iloc[0]
        panel.axhline(mean, color="grey", lw=1, ls="--", zorder=1)
        if "mean_score" in points:
            panel.scatter(x, points["mean_score"], color="C1", marker="x")
    _draw_rows(panel, x, points["rows"].to_numpy(), not is_numeric)
    size = "medium" if len(title) <= _ROOM else "x-small"
    panel.set_title(plain_text(title), size=size, weight="bold")
    panel.tick_params(labelsize="small")
    apply_style(panel)


def _set_number_axis(panel: Axes, x: np.ndarray) -> None:
    from matplotlib import dates, ticker

    panel.margins(x=0.08)
    if x.dtype == object:
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return
    if looks_logarithmic(x):
        panel.set_xscale("log")
        steps = (1, 3) if x[-1] < 100 * x[0] else (1,)  # so that two ticks at least are labelled
        panel.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
        panel.minorticks_off()
    else:
        panel.locator_params("x", nbins=5, integer=not (x % 1).any())
    panel.xaxis.set_major_formatter("{x:,.10g}")


def _draw_levels_off_scale(panel: Axes, outcomes: list[pd.DataFrame]) -> None:
    """Gaps and special codes have no place among the numbers, so each is a line across them."""
    for k, part in enumerate(outcomes):
        color = f"C{k + (len(outcomes) == 1)}"
        for i, row in enumerate(part.itertuples()):
            label = plain_text(f"{row.level}: {row.rows:,} rows") if k == 0 else None
            panel.axhline(row.response, color=color, dashes=(1 + 3 * i, 2), label=label)
    if panel.lines:
        panel.legend(bbox_to_anchor=(0.5, -0.12), fontsize="small", labelspacing=0, **_LEGEND)


def _draw_rows(panel: Axes, x: np.ndarray, rows: np.ndarray, are_labels: bool) -> None:
    """Bars along the bottom. Numbers may crowd, so among them only the tallest shows its count."""
    heights, across = _BAR_SHARE * rows / rows.max(), panel.get_xaxis_transform()
    width = min(20, 110 / len(x)) if are_labels else 4
    panel.vlines(x, 0, heights, color="lightgrey", lw=width, transform=across, zorder=0)
    counted = are_labels and len(x) * len(f"{rows.max():,}") <= _ROOM
    for i in range(len(x)) if counted else [rows.argmax()]:
        panel.text(x[i], heights[i], f"{rows[i]:,}", transform=across, **_NOTE)


def _set_scale(panel: Axes, responses: np.ndarray, of_classes: bool) -> None:
    low, high = responses.min(), responses.max()
    room = _BAR_SHARE * (high - low or abs(high) or 1.0)
    # The bars lie below the responses, and no tick stands beside them.
    panel.set_ylim(low - 2.5 * room, high + room)
    ticks = panel.get_yticks()
    panel.set_yticks(ticks[(ticks >= low - room) & (ticks <= high + room)])
    panel.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.8g}%" if of_classes else f"{y:,.8g}")


def _add_titles(ax: Axes, drawn: pd.DataFrame, n_ranked: int) -> None:
    """``n_ranked`` counts the features of which the largest were drawn, or is 0."""
    outcomes = drawn["outcome"].unique().tolist()
    subject = shorten(drawn.attrs.get("target", "the response"), _ROOM)
    if drawn.attrs.get("probability") and len(outcomes) == 1:
        subject = f"the chance that {subject} is {shorten(outcomes[0], _ROOM)}"
    title = f"What moves {subject}"
    if len(ax.child_axes) < n_ranked:
        title += f": the {len(ax.child_axes)} largest effects of {n_ranked}"
    notes = ["Grey bars count the rows."]
    if drawn["thin"].any():
        notes.append("Hollow points have few.")
    if len(outcomes) == 1:
        notes.append("Dashes mark the mean, and crosses that of a level's own rows.")
    else:
        keys = [line for line in ax.child_axes[0].lines if line.get_marker() == "o"]
        ax.legend(handles=keys, ncols=5, bbox_to_anchor=(0.5, 0), **_LEGEND)
    if not math.isnan(score := drawn.attrs.get("cv_score", math.nan)):
        caution = ": do not rely on this" if score <= 0 else ""
        notes.append(f"The cross-validated R² is {score:.2f}{caution}.")
    ax.set_title(plain_text(title), pad=18)
    ax.text(0.5, 1.0, " ".join(notes), transform=ax.transAxes, **_NOTE)
