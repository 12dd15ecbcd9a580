"""Drawing a network in layers, with every arc pointing down.

No library does the layout for a plain ``pip install``: Graphviz is a separate program, and
networkx's layouts neither know the labels' widths nor lead long arcs around the nodes between.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import isotonic_regression

from edaopt._validation import check_integer, check_names
from edaopt.plots._axes import get_axes, plain_text, require_matplotlib, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLASS_COLOR = "#ffd9a0"
_BLUE = np.array([0.45, 0.68, 0.9])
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
_SWEEPS = 12


def plot_network(
    model: Any,
    *,
    nodes: Iterable[Any] | None = None,
    max_features: int | None = 20,
    equivalence_class: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a fitted network, with parents above their children.

    A classifier's class is orange, and its features are darker the more they matter. Columns
    that the model ignores are left out, and a legend explains the rest.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        Any object with ``edges_``.
    nodes : list of names, optional
        Draw only these, and the arcs among them.
    max_features : int or None, default=20
        Without ``nodes``, draw only this many of a classifier's features, the most important.
    equivalence_class : bool, default=False
        Draw no head on arcs whose direction the data cannot tell.
    ax : Axes, optional
        By default a figure of the size that the graph needs.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from edaopt.estimators import GaussianNetwork
    >>> from edaopt.plots import plot_network
    >>> model = GaussianNetwork().fit(load_iris(as_frame=True).data)
    >>> len(plot_network(model).texts)
    4
    """
    from edaopt.inspection import unwrap  # loads scikit-learn

    model = unwrap(model)[0]
    if not hasattr(model, "edges_"):
        raise ValueError(f"This {type(model).__name__} has no edges_; pass a fitted network.")
    arcs = [(parent, child) for parent, child in model.edges_]
    listed = getattr(model, "nodes_", getattr(model, "feature_names_in_", ()))
    names = list(dict.fromkeys([*listed, *(name for arc in arcs for name in arc)]))
    importances = dict(zip(names, getattr(model, "feature_importances_", ()), strict=False))
    classes = [name for name in names if name not in importances] if importances else []

    kinds = getattr(model, "column_kinds_", {})
    used = [name for name in names if kinds.get(name) != "ignored"]
    importances = {name: importances[name] for name in used if name in importances}

    shown = used if nodes is None else list(nodes)
    check_names("nodes", shown, names, "a node")
    if nodes is None and importances and max_features is not None:
        ranked = sorted(importances, key=importances.__getitem__, reverse=True)
        shown = classes + ranked[: check_integer("max_features", max_features, 1)]
    arcs = [(parent, child) for parent, child in arcs if parent in shown and child in shown]

    # Arcs from the class to every feature would bury the others, so they are pale.
    from_class = [arc for arc in arcs if arc[0] in classes]
    faint = set(from_class if len(from_class) >= max(len(shown) / 2, 2) else ())
    undirected = set(getattr(model, "undirected_edges_", ()) if equivalence_class else ())
    colors = _shades(importances) | dict.fromkeys(classes, _CLASS_COLOR)
    require_matplotlib()
    legend = _node_keys(shown, classes, importances) + _arc_keys(set(arcs), faint, undirected)
    ax = draw_graph(
        ax, shown, arcs, undirected=undirected, faint=faint, colors=colors, legend=legend
    )
    if nodes is None and len(shown) < len(used):
        title = f"The {len(shown) - len(classes)} most important of {len(importances)} features"
        ax.set_title(title, size=10)
    return ax


def _shades(importances: dict[Any, float]) -> dict[Any, Any]:
    top = max(importances.values(), default=0.0) or 1.0
    return {name: tuple(1 - value / top * (1 - _BLUE)) for name, value in importances.items()}


def _node_keys(shown: list[Any], classes: list[Any], importances: dict[Any, float]) -> list[Any]:
    """The class's colour, and the two ends of the features' scale."""
    from matplotlib.patches import Patch

    fills: dict[str, Any] = {"the response": _CLASS_COLOR} if set(classes) & set(shown) else {}
    if features := sorted(importances.keys() & set(shown), key=importances.__getitem__):
        shades = _shades(importances)
        for name in (features[-1], features[0]):
            fills[f"importance {importances[name]:.0%}"] = shades[name]
    return [Patch(fc=fill, ec=ARC_COLOR, lw=0.8, label=label) for label, fill in fills.items()]


def _arc_keys(arcs: set[Any], faint: set[Any], undirected: set[Any]) -> list[Any]:
    from matplotlib.lines import Line2D

    kinds = [
        ("parent to child", arcs - faint - undirected, ARC_COLOR, ">"),
        ("from the response", faint, FAINT_COLOR, ">"),
        ("direction unknown", (arcs - faint) & undirected, ARC_COLOR, ""),
    ]
    return [
        Line2D([], [], color=color, lw=0.9, marker=head, markersize=4, label=label)
        for label, members, color, head in kinds
        if members
    ]


def draw_graph(
    ax: Axes | None,
    nodes: Iterable[Hashable],
    arcs: Iterable[Arc],
    *,
    undirected: Collection[Arc] = (),
    faint: Collection[Arc] = (),
    colors: Mapping[Any, Any] | None = None,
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
    resize, ax = ax is None, get_axes(ax)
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


@dataclass(frozen=True)
class Layout:
    """Where the nodes stand. Indices past the last node are bends of arcs that skip layers."""

    x: np.ndarray
    layer: list[int]
    routes: list[list[int]]


def lay_out(widths: Sequence[float], arcs: Sequence[tuple[int, int]], gap: float) -> Layout:
    """Place nodes of the given widths in layers, at least ``gap`` apart."""
    layer = _assign_layers(len(widths), arcs)
    routes = []
    for parent, child in arcs:
        crossed = range(layer[parent] + 1, layer[child])
        routes.append([parent, *range(len(layer), len(layer) + len(crossed)), child])
        layer.extend(crossed)
    rows: list[list[int]] = [[] for _ in range(max(layer) + 1)]
    for item, level in enumerate(layer):
        rows[level].append(item)
    neighbours: list[list[int]] = [[] for _ in layer]
    for route in routes:
        for upper, lower in pairwise(route):
            neighbours[upper].append(lower)
            neighbours[lower].append(upper)
    room = np.full(len(layer), gap / 2)
    room[: len(widths)] = np.asarray(widths) + gap
    return Layout(_place(rows, neighbours, room), layer, routes)


def _assign_layers(n_nodes: int, arcs: Sequence[tuple[int, int]]) -> list[int]:
    """A layer for each node below its parents; a full layer spills into the next."""
    parents: dict[int, list[int]] = {node: [] for node in range(n_nodes)}
    children: dict[int, list[int]] = {node: [] for node in range(n_nodes)}
    for parent, child in arcs:
        parents[child].append(parent)
        children[parent].append(child)
    linked = {node: parents[node] for node in parents if parents[node] or children[node]}
    try:
        order = list(TopologicalSorter(linked).static_order())
    except CycleError as error:
        raise ValueError("The arcs form a cycle; only acyclic graphs can be drawn.") from error
    capacity = max(5, math.ceil(1.2 * math.sqrt(n_nodes)))
    layer, filled = [0] * n_nodes, [0] * (n_nodes + 1)

    def settle(node: int, options: range) -> None:
        layer[node] = next(level for level in options if filled[level] < capacity)
        filled[layer[node]] += 1

    for node in order:
        settle(node, range(max((layer[p] + 1 for p in parents[node]), default=0), n_nodes + 1))
    for node in reversed(order):
        # Sinking a node towards its children shortens more arcs than it lengthens.
        if len(children[node]) > len(parents[node]):
            filled[layer[node]] -= 1
            settle(node, range(min(layer[child] for child in children[node]) - 1, -1, -1))
    bottom = max((layer[node] + 1 for node in order), default=0)
    for node in sorted(parents.keys() - linked.keys()):
        settle(node, range(bottom, n_nodes + 1))
    used = sorted(set(layer))
    return [used.index(level) for level in layer]


def _place(rows: list[list[int]], neighbours: list[list[int]], room: np.ndarray) -> np.ndarray:
    """Pull items towards their neighbours: first freely reordering a layer, then in order."""
    x = np.zeros(len(room))
    depth = {item: level for level, row in enumerate(rows) for item in row}
    for sweep in range(2 * _SWEEPS):
        step = -1 if sweep % 2 else 1
        for row in rows[::step]:
            wanted = {}
            for item in row:
                behind = [o for o in neighbours[item] if depth[o] == depth[item] - step]
                pulls = behind if behind and sweep < _SWEEPS else neighbours[item]
                wanted[item] = x[pulls].mean() if pulls else x.mean()
            if sweep <= _SWEEPS:
                row.sort(key=wanted.__getitem__)
            packed = np.cumsum(room[row]) - room[row] / 2
            shifts = np.array([wanted[item] for item in row]) - packed
            # Damping the gaps keeps the drawing narrow.
            slack = isotonic_regression(shifts).x
            x[row] = packed + slack.mean() + 0.7 * (slack - slack.mean())
    return x - (x - room / 2).min()
