"""How the response moves with each feature: a panel for each, on one scale."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._validation import check_integer, check_names
from edaopt.plots._axes import get_axes, plain_text, shorten

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_PANELS = 36
MAX_LEVELS = 12
# In inches: a panel with its labels, and what those take at its left, bottom and top.
_PANEL = (3.5, 2.9)
_LEFT, _BOTTOM, _TOP = 0.75, 0.8, 0.32
# The bars of rows fill this share of a panel's height, beneath the responses.
_BAR_SHARE = 0.16
_BAR_COLOR, _NOTE_COLOR = "#d5d9e0", "#59616e"
# Characters of tick labels that fit side by side under a panel, and in one slanted label.
_TICK_ROOM, _TICK_LENGTH = 32, 22
_NAME_LENGTH = 40
# A positive column gets a logarithmic axis if its median lies within this share of its range.
_CROWDED = 0.15
# A level with fewer rows than both of these is drawn hollow.
_THIN_ROWS, _THIN_SHARE = 30, 0.01
_STEPS = [1, 2, 5, 10]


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
    by_feature = dict(list(table.groupby("feature", sort=False)))
    if features is None:
        shown = list(by_feature)[: check_integer("max_features", max_features, 1)]
    else:
        shown = [features] if isinstance(features, str) else list(features)
        check_names("features", shown, by_feature, "a feature that the model uses")
    if not 0 < len(shown) <= MAX_PANELS:
        raise ValueError(f"A figure holds 1 to {MAX_PANELS} features, got {len(shown)}.")

    across = len(shown) if len(shown) <= 3 else math.ceil(math.sqrt(len(shown)))
    down = math.ceil(len(shown) / across)
    ax = get_axes(ax, (max(across * _PANEL[0], 6.0), down * _PANEL[1] + 0.6))
    ax.set_axis_off()
    drawn = table[table["feature"].isin(shown)].filter(["response", "mean_score"])
    responses = drawn.to_numpy()[:, : 2 if table["outcome"].nunique() == 1 else 1]
    of_classes = table.attrs.get("probability", False)
    for i, name in enumerate(shown):
        panel = ax.inset_axes(_place(i, across, down))
        _draw_panel(panel, name, by_feature[name])
        _set_scale(panel, responses, of_classes)
        if i % across == 0:
            panel.set_ylabel("Probability" if of_classes else "Prediction", size=9)
    _add_titles(ax, table, shown, features is None)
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


def _place(i: int, across: int, down: int) -> tuple[float, float, float, float]:
    """The bounds of panel ``i``, as shares of the whole."""
    width, height = _PANEL
    left, bottom = i % across + _LEFT / width, down - 1 - i // across + _BOTTOM / height
    inner = 0.97 - _LEFT / width, 1 - (_BOTTOM + _TOP) / height
    return left / across, bottom / down, inner[0] / across, inner[1] / down


def _draw_panel(panel: Axes, name: Any, table: pd.DataFrame) -> None:
    title = shorten(name, _NAME_LENGTH)
    panel.tick_params(labelsize=9)
    outcomes = [part for _, part in table.groupby("outcome", sort=False)]
    first = outcomes[0]
    on_scale = first["value"].notna().to_numpy()
    if on_scale.any():
        picks, x = np.flatnonzero(on_scale), np.array(first["value"][on_scale].tolist())
        _set_number_axis(panel, x)
        _draw_levels_off_scale(panel, [part[~on_scale] for part in outcomes])
    else:
        picks = np.sort(np.argsort(-first["rows"].to_numpy(), kind="stable")[:MAX_LEVELS])
        x = np.arange(len(picks))
        _set_label_axis(panel, first["level"].iloc[picks].tolist())
        title += f" ({len(picks)} of {len(first)} levels)" * (len(picks) < len(first))
    for k, part in enumerate(outcomes):
        line = "-" if on_scale.any() else ""
        label = plain_text(part["outcome"].iloc[0])
        panel.plot(x, part["response"].iloc[picks], f"o{line}", color=f"C{k}", ms=5, label=label)
        if "mean_score" in part and len(outcomes) == 1:
            panel.scatter(x, part["mean_score"].iloc[picks], 28, "C1", marker="x", lw=1.2)
        thin = _is_thin(first).to_numpy()[picks]
        panel.scatter(x[thin], part["response"].iloc[picks][thin], s=12, c="white", lw=0, zorder=3)
    if len(outcomes) == 1:
        mean = (first["response"] - first["effect"]).iloc[0]
        panel.axhline(mean, color="0.6", lw=0.8, ls="--", zorder=1)
    _draw_rows(panel, x, first["rows"].to_numpy()[picks], not on_scale.any())
    panel.set_title(plain_text(title), size=11 if len(title) <= _TICK_ROOM else 7, weight="bold")
    panel.spines[["top", "right"]].set_visible(False)


def _is_thin(table: pd.DataFrame) -> pd.Series:
    totals = table.groupby(["feature", "outcome"], sort=False)["rows"].transform("sum")
    return (table["rows"] < _THIN_ROWS) & (table["rows"] < _THIN_SHARE * totals)


def _set_number_axis(panel: Axes, x: np.ndarray) -> None:
    from matplotlib import dates, ticker

    panel.margins(x=0.08)
    if x.dtype == object:
        locator = dates.AutoDateLocator(minticks=2, maxticks=5)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return
    if x[0] > 0 and x[-1] > 10 * x[0] and np.median(x) - x[0] < _CROWDED * (x[-1] - x[0]):
        panel.set_xscale("log")
        steps = (1, 3) if x[-1] < 1000 * x[0] else (1,)
        panel.xaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
        panel.xaxis.set_minor_locator(ticker.NullLocator())
    elif len(x) <= 4 and np.diff(x).min(initial=np.inf) > _CROWDED * (x[-1] - x[0]):
        panel.set_xticks(x)
    else:
        panel.xaxis.set_major_locator(
            ticker.MaxNLocator(5, steps=_STEPS, integer=not (x % 1).any())
        )
    panel.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))


def _set_label_axis(panel: Axes, levels: list[Any]) -> None:
    whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]
    labels = [shorten(level, _TICK_ROOM) for level in whole]
    style: dict[str, Any] = {}
    if max(map(len, labels)) * len(labels) > _TICK_ROOM:
        labels = [shorten(label, _TICK_LENGTH) for label in labels]
        style = {"size": 7, "rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    panel.set_xticks(range(len(labels)), list(map(plain_text, labels)), **style)
    panel.set_xlim(-0.6, len(labels) - 0.4)


def _draw_levels_off_scale(panel: Axes, outcomes: list[pd.DataFrame]) -> None:
    """Gaps and special codes have no place among the numbers, so each is a line across them."""
    styles, keys = [":", "-.", (0, (5, 1)), (0, (1, 3))], []
    for k, part in enumerate(outcomes):
        for i, row in enumerate(part.itertuples()):
            color, label = f"C{k + (len(outcomes) == 1)}", f"{row.level}: {row.rows:,} rows"
            line = panel.axhline(row.response, color=color, ls=styles[i % len(styles)], lw=1.3)
            keys += [(line, plain_text(label))] * (k == 0)
    if keys:
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12), "borderaxespad": 0}
        panel.legend(*zip(*keys, strict=True), fontsize=8, frameon=False, labelspacing=0.2, **place)


def _draw_rows(panel: Axes, x: np.ndarray, rows: np.ndarray, are_labels: bool) -> None:
    """Bars along the bottom. Numbers may crowd, so among them only the tallest shows its count."""
    heights, across = _BAR_SHARE * rows / rows.max(), panel.get_xaxis_transform()
    width = min(20, 110 / len(x)) if are_labels else 4
    panel.vlines(x, 0, heights, color=_BAR_COLOR, lw=width, transform=across, zorder=0)
    counted = are_labels and len(x) * len(f"{rows.max():,} ") <= _TICK_ROOM + 4
    for i in range(len(x)) if counted else [len(x) - 1 - rows[::-1].argmax()]:
        style: Any = {"ha": "center", "va": "bottom", "size": 8, "color": _NOTE_COLOR}
        panel.text(x[i], heights[i], f"{rows[i]:,}", transform=across, **style)


def _set_scale(panel: Axes, responses: np.ndarray, of_classes: bool) -> None:
    from matplotlib import ticker

    low, high = responses.min(), responses.max()
    span = high - low or abs(high) or 1.0
    ticks = ticker.MaxNLocator(6, steps=_STEPS).tick_values(low, low + span)
    ticks = ticks[(ticks >= low - 0.15 * span) & (ticks <= low + 1.1 * span)]
    panel.set_yticks(ticks)
    panel.set_ylim(low - 2.5 * _BAR_SHARE * span, low + 1.1 * span)
    panel.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.8g}%" if of_classes else f"{y:,.8g}")
    panel.grid(True, axis="y", alpha=0.25)


def _add_titles(ax: Axes, table: pd.DataFrame, shown: list[Any], are_largest: bool) -> None:
    outcomes, n_features = table["outcome"].unique().tolist(), table["feature"].nunique()
    subject = shorten(table.attrs.get("target", "the response"), _NAME_LENGTH)
    if table.attrs.get("probability") and len(outcomes) == 1:
        subject = f"the chance that {subject} is {shorten(outcomes[0], _NAME_LENGTH)}"
    title = f"What moves {subject}"
    if are_largest and len(shown) < n_features:
        title += f": the {len(shown)} largest effects of {n_features}"
    notes = ["Grey bars count the rows."]
    if _is_thin(table[table["feature"].isin(shown)]).any():
        notes.append("Hollow points have few.")
    if len(outcomes) == 1:
        notes.append("Dashes mark the mean, and crosses that of a level's own rows.")
    else:
        keys = [line for line in ax.child_axes[0].lines if line.get_marker() == "o"]
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
        ax.legend(handles=keys, ncols=min(len(keys), 5), frameon=False, **place)
    if not math.isnan(score := table.attrs.get("cv_score", math.nan)):
        caution = ": do not rely on this" if score <= 0 else ""
        notes.append(f"The cross-validated R² is {score:.2f}{caution}.")
    ax.set_title(plain_text(title), size=13, pad=18)
    style: Any = {"ha": "center", "va": "bottom", "size": 9, "color": _NOTE_COLOR}
    ax.text(0.5, 1.0, " ".join(notes), transform=ax.transAxes, **style)
