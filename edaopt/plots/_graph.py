"""Drawing a directed acyclic graph with named nodes."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt.plots._axes import get_axes, plain_text, wrap
from edaopt.plots._layers import lay_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Arc = tuple[Any, Any]

MAX_NODES = 500
# Lengths are in points, at the full font size.
_FONT_SIZE = 9.0
_LINE_HEIGHT = 11.0
_PADDING = 5.0
_NODE_GAP = 12.0
_LAYER_GAP = 30.0
_MAX_INCHES = 30.0
_LEGEND_ROW = 16.0
_LEGEND_COLUMN = 135.0
ARC_COLOR, FAINT_COLOR = "#44546a", "#c9ced6"


def draw_graph(
    ax: Axes | None,
    nodes: Iterable[Hashable],
    arcs: Iterable[Arc],
    *,
    undirected: Collection[Arc] = (),
    faint: Collection[Arc] = (),
    colors: Mapping[Any, Any] | None = None,
    arc_labels: Mapping[Arc, str] | None = None,
    legend: Sequence[Any] = (),
) -> Axes:
    """Draw ``nodes`` in layers with the (parent, child) ``arcs`` pointing down.

    Without ``ax`` a figure of the size that the graph needs is made; on given axes the text
    shrinks to fit. Arcs in ``undirected`` have no head, those in ``faint`` are pale, and
    ``colors`` maps nodes to fill colours. The labelled artists in ``legend`` stand beneath.
    """
    arcs = [(parent, child) for parent, child in arcs]
    names = list(dict.fromkeys([*nodes, *(node for arc in arcs for node in arc)]))
    if len(names) > MAX_NODES:
        raise ValueError(
            f"A drawing holds at most {MAX_NODES} nodes, got {len(names)}; draw a part of it."
        )
    if ax is None:
        ax, resize = get_axes(None), True
    else:
        resize = False
    ax.set_axis_off()
    if not names:
        return ax
    labels = [wrap(name) for name in names]
    widths = [_text_width(label) + 2 * _PADDING for label in labels]
    heights = [len(label) * _LINE_HEIGHT + _PADDING for label in labels]
    index = {name: i for i, name in enumerate(names)}
    layout = lay_out(widths, [(index[p], index[c]) for p, c in arcs], _NODE_GAP)

    bands = np.zeros(max(layout.layer) + 1)
    np.maximum.at(bands, layout.layer[: len(names)], heights)
    y = (np.cumsum(bands + _LAYER_GAP) - (bands + _LAYER_GAP) / 2)[layout.layer]
    right = max(layout.x.max(), (layout.x[: len(names)] + np.divide(widths, 2)).max())
    width, height = right + _NODE_GAP / 2, float(np.sum(bands + _LAYER_GAP))
    across = min(max(int(width // _LEGEND_COLUMN), 2), len(legend) or 1)
    height += _LEGEND_ROW * math.ceil(len(legend) / across)
    scale = _fit_axes(ax, width, height, resize)
    if legend:
        style = {"frameon": False, "borderaxespad": 0, "fontsize": _FONT_SIZE * scale}
        ax.legend(handles=legend, loc="lower center", ncols=across, **style)

    for i, name in enumerate(names):
        color = (colors or {}).get(name, "#e8f0f8")
        _draw_node(ax, labels[i], (layout.x[i], y[i]), (widths[i], heights[i]), color, scale)
    ports = _ports(layout.routes, layout.x, widths)
    for arc, route, (start, end) in zip(arcs, layout.routes, ports, strict=True):
        points = [(start, y[route[0]] + heights[route[0]] / 2)]
        for bend in route[1:-1]:
            half = bands[layout.layer[bend]] / 2
            points += [(layout.x[bend], y[bend] - half), (layout.x[bend], y[bend] + half)]
        points.append((end, y[route[-1]] - heights[route[-1]] / 2))
        _draw_arc(ax, points, arc not in undirected, arc in faint, scale)
        if arc_labels and arc in arc_labels:
            _label_arc(ax, arc_labels[arc], np.mean(points[-2:], axis=0), scale)
    return ax


def _text_width(lines: list[str]) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=_FONT_SIZE)
    measure = text_to_path.get_text_width_height_descent
    return max(measure(line or " ", font, ismath=False)[0] for line in lines)


def _fit_axes(ax: Axes, width: float, height: float, resize: bool) -> float:
    """Centre a drawing of that size in points on the axes; return how much it had to shrink."""
    if resize:
        inches = np.clip([width / 72, height / 72], (4.0, 2.0), _MAX_INCHES)
        ax.figure.set_size_inches(inches[0] + 0.1, inches[1] + 0.4)  # type: ignore[union-attr]
        room = inches * 72
    else:
        room = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi
    scale = min(1.0, room[0] / width, room[1] / height)
    # Spare room stretches the drawing a little, and the rest becomes margin.
    shown = np.maximum([width, height], room / scale / 1.3)
    ax.set_xlim((width - shown[0]) / 2, (width + shown[0]) / 2)
    ax.set_ylim((height + shown[1]) / 2, (height - shown[1]) / 2)
    return scale


def _ports(routes: list[list[int]], x: np.ndarray, widths: list[float]) -> np.ndarray:
    """Where each arc leaves its parent and meets its child, spread so that heads stay apart."""
    ports = np.zeros((len(routes), 2))
    for end, towards in ((0, 1), (-1, -2)):
        sharing: dict[int, list[int]] = {}
        for arc, route in enumerate(routes):
            sharing.setdefault(route[end], []).append(arc)
        for node, members in sharing.items():
            ranks = np.argsort(np.argsort([x[routes[arc][towards]] for arc in members]))
            spacing = min(10.0, 0.8 * widths[node] / len(members))
            ports[members, end] = x[node] + spacing * (ranks - (len(members) - 1) / 2)
    return ports


def _draw_node(
    ax: Axes,
    lines: list[str],
    centre: tuple[float, float],
    size: tuple[float, float],
    color: Any,
    scale: float,
) -> None:
    from matplotlib.patches import FancyBboxPatch

    corner = (centre[0] - size[0] / 2, centre[1] - size[1] / 2)
    style = "round,pad=0,rounding_size=4"
    ax.add_patch(
        FancyBboxPatch(corner, *size, boxstyle=style, fc=color, ec=ARC_COLOR, lw=0.8 * scale)
    )
    text = plain_text("\n".join(lines))
    ax.text(*centre, text, ha="center", va="center", size=_FONT_SIZE * scale, color="black")


def _draw_arc(
    ax: Axes, points: list[tuple[float, float]], directed: bool, faint: bool, scale: float
) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    vertices = [points[0]]
    for (x0, y0), (x1, y1) in pairwise(points):
        vertices += [(x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1 - 5 * (y1 == points[-1][1]))]
    codes = [Path.MOVETO, *[Path.CURVE4] * (len(vertices) - 1), Path.LINETO]
    curve = Path([*vertices, points[-1]], codes)
    color, order = (FAINT_COLOR, 0.4) if faint else (ARC_COLOR, 0.5)
    ax.add_patch(
        FancyArrowPatch(
            path=curve, arrowstyle="-", color=color, lw=0.9 * scale, fill=False, zorder=order
        )
    )
    if directed:
        x, y = points[-1]
        ax.fill([x - 2.5, x + 2.5, x], [y - 6, y - 6, y], color=color, lw=0, zorder=order)


def _label_arc(ax: Axes, label: str, at: np.ndarray, scale: float) -> None:
    box = {"fc": "white", "ec": "none", "pad": 0.5, "alpha": 0.85}
    size = 0.8 * _FONT_SIZE * scale
    ax.text(at[0], at[1], plain_text(label), ha="center", va="center", size=size, bbox=box)
