"""Drawing a network in layers, with every arc pointing down.

No library does the layout for a plain ``pip install``: Graphviz is a separate program, and
networkx's layouts neither know the labels' widths nor lead long arcs around the nodes between.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import isotonic_regression

from edaopt._validation import check_integer
from edaopt.plots._axes import choose_names, get_axes, plain_text, require_matplotlib, wrap
from edaopt.space._space import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NODE_COLOR, _CLASS_COLOR = "#e8f0f8", "#ffd9a0"
_ARC_COLOR, _FAINT_COLOR = "#44546a", "#c9ced6"
Arc = tuple[Any, Any]

MAX_NODES = 500
# Lengths are in points, at the full font size.
_FONT_SIZE = 9.0
_LINE_HEIGHT = 11.0
_PADDING = 5.0
_NODE_GAP = 12.0
_LAYER_GAP = 30.0
_LEGEND_ROW = 16.0
_LEAST_INCHES, _MAX_INCHES = (4, 2), 30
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

    shown = used if nodes is None else choose_names("nodes", nodes, names, "a node")
    if nodes is None and importances and max_features is not None:
        ranked = sorted(importances, key=importances.__getitem__, reverse=True)
        shown = classes + ranked[: check_integer("max_features", max_features, 1)]
    arcs = [(parent, child) for parent, child in arcs if parent in shown and child in shown]

    # Arcs from the class to every feature would bury the others, so they are pale.
    from_class = [arc for arc in arcs if arc[0] in classes]
    faint = set(from_class if len(from_class) >= max(len(shown) / 2, 2) else ())
    undirected = set(getattr(model, "undirected_edges_", ()) if equivalence_class else ())
    require_matplotlib()
    colors, keys = _paint_nodes(shown, classes, importances)
    ax = draw_graph(
        ax, colors, arcs, undirected, faint, keys + _arc_keys(set(arcs), faint, undirected)
    )
    if nodes is None and len(shown) < len(used):
        title = f"The {len(shown) - len(classes)} most important of {len(importances)} features"
        ax.set_title(title, size="medium")
    return ax


def _paint_nodes(
    shown: list[Any], classes: list[Any], importances: dict[Any, float]
) -> tuple[dict[Any, Any], list[Any]]:
    """Each node's colour, and keys for the class and the two ends of the features' scale."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    colors: dict[Any, Any] = {n: _CLASS_COLOR if n in classes else NODE_COLOR for n in shown}
    fills: dict[str, Any] = {"the response": _CLASS_COLOR} if set(classes) & set(shown) else {}
    if features := sorted(importances.keys() & set(shown), key=importances.__getitem__):
        top = max(importances.values()) or 1.0
        # Black text stays legible on the paler half of the map.
        colors |= {name: colormaps["Blues"](0.5 * importances[name] / top) for name in features}
        for name in (features[-1], features[0]):
            fills[f"importance {importances[name]:.0%}"] = colors[name]
    return colors, [Patch(fc=fill, ec=_ARC_COLOR, label=label) for label, fill in fills.items()]


def _arc_keys(arcs: set[Any], faint: set[Any], undirected: set[Any]) -> list[Any]:
    from matplotlib.lines import Line2D

    kinds = [
        ("parent to child", arcs - faint - undirected, _ARC_COLOR, ">"),
        ("from the response", faint, _FAINT_COLOR, ">"),
        ("direction unknown", (arcs - faint) & undirected, _ARC_COLOR, ""),
    ]
    return [
        Line2D([], [], color=color, lw=1, marker=head, label=label)
        for label, members, color, head in kinds
        if members
    ]


def draw_graph(
    ax: Axes | None,
    colors: Mapping[Any, Any],
    arcs: Sequence[Arc],
    undirected: Collection[Arc] = (),
    faint: Collection[Arc] = (),
    legend: Sequence[Any] = (),
) -> Axes:
    """Draw the nodes that ``colors`` fills in layers, with (parent, child) ``arcs`` pointing down.

    Without ``ax`` a figure of the size that the graph needs is made; on given axes the text
    shrinks to fit. Arcs in ``undirected`` have no head, and those in ``faint`` are pale. The
    labelled artists in ``legend`` stand beneath.
    """
    names = list(colors)
    if len(names) > MAX_NODES:
        raise ValueError(
            f"A drawing holds at most {MAX_NODES} nodes, got {len(names)}; draw a part of it."
        )
    resize, ax = ax is None, get_axes(ax)
    ax.set_axis_off()
    if not names:
        return ax
    labels = [wrap(name) for name in names]
    sizes = np.array([_box_size(label) for label in labels])
    widths, heights = sizes.T
    layer, routes = _route(len(names), [(names.index(p), names.index(c)) for p, c in arcs])
    room = np.pad(widths + _NODE_GAP, (0, len(layer) - len(names)), constant_values=_NODE_GAP / 2)
    x = _place(layer, routes, room)

    bands = np.zeros(max(layer) + 1)
    np.maximum.at(bands, layer[: len(names)], heights)
    y = _centres(bands + _LAYER_GAP)[layer]
    width = np.max(x + room / 2)
    height = np.sum(bands + _LAYER_GAP) + _LEGEND_ROW * math.ceil(len(legend) / 2)
    scale = _fit_axes(ax, width, height, resize)
    if legend:
        style = {"frameon": False, "borderaxespad": 0, "fontsize": _FONT_SIZE * scale}
        ax.legend(handles=legend, loc="lower center", ncols=2, **style)

    for i, name in enumerate(names):
        _draw_node(ax, labels[i], np.array([x[i], y[i]]), sizes[i], colors[name], scale)
    for arc, route, (start, end) in zip(arcs, routes, _ports(routes, x, widths), strict=True):
        points = [(start, y[route[0]] + heights[route[0]] / 2)]
        for bend in route[1:-1]:
            half = bands[layer[bend]] / 2
            points += [(x[bend], y[bend] - half), (x[bend], y[bend] + half)]
        points.append((end, y[route[-1]] - heights[route[-1]] / 2))
        _draw_arc(ax, points, arc not in undirected, arc in faint, scale)
    return ax


def _box_size(label: str) -> tuple[float, float]:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font, lines = FontProperties(size=_FONT_SIZE), label.split("\n")
    measure = text_to_path.get_text_width_height_descent
    width = max(measure(line or " ", font, ismath=False)[0] for line in lines)
    return width + 2 * _PADDING, len(lines) * _LINE_HEIGHT + _PADDING


def _fit_axes(ax: Axes, width: float, height: float, resize: bool) -> float:
    """Centre a drawing of that size in points on the axes; return how much it had to shrink."""
    if resize:
        inches = np.clip([width / 72, height / 72], _LEAST_INCHES, _MAX_INCHES)
        ax.figure.set_size_inches(inches + 0.4)  # type: ignore[union-attr]
    else:
        inches = np.array(ax.bbox.size) / ax.figure.dpi
    room = inches * 72
    scale = min(1.0, room[0] / width, room[1] / height)
    # Spare room stretches the drawing a little, and the rest becomes margin.
    shown = np.maximum([width, height], room / scale / 1.3)
    ax.set_xlim((width - shown[0]) / 2, (width + shown[0]) / 2)
    ax.set_ylim((height + shown[1]) / 2, (height - shown[1]) / 2)
    return scale


def _ports(routes: list[list[int]], x: Array, widths: Array) -> Array:
    """Where each arc leaves its parent and meets its child, spread so that heads stay apart."""
    ports = np.zeros((len(routes), 2))
    for end, towards in ((0, 1), (-1, -2)):
        for node, width in enumerate(widths):
            members = [arc for arc, route in enumerate(routes) if route[end] == node]
            members.sort(key=lambda arc: x[routes[arc][towards]])
            spacing = min(_NODE_GAP, width / (len(members) + 1))
            ports[members, end] = x[node] + spacing * (
                np.arange(len(members)) - (len(members) - 1) / 2
            )
    return ports


def _draw_node(ax: Axes, label: str, centre: Array, size: Array, color: Any, scale: float) -> None:
    from matplotlib.patches import FancyBboxPatch

    style: dict[str, Any] = {"boxstyle": "round,pad=0,rounding_size=4", "fc": color, "lw": scale}
    ax.add_patch(FancyBboxPatch(tuple(centre - size / 2), *size, ec=_ARC_COLOR, **style))
    text = plain_text(label)
    ax.text(
        centre[0], centre[1], text, ha="center", va="center", size=_FONT_SIZE * scale, color="black"
    )


def _draw_arc(
    ax: Axes, points: list[tuple[float, float]], directed: bool, faint: bool, scale: float
) -> None:
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    # The last piece is straight, so that the head points down.
    x, y = points[-1]
    vertices = [points[0]]
    for (x0, y0), (x1, y1) in pairwise([*points[:-1], (x, y - _PADDING)]):
        vertices += [(x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)]
    codes = [Path.MOVETO, *[Path.CURVE4] * (len(vertices) - 1), Path.LINETO]
    arrow = FancyArrowPatch(
        path=Path([*vertices, (x, y)], codes),
        arrowstyle="-|>" if directed else "-",
        mutation_scale=_FONT_SIZE * scale,
        color=_FAINT_COLOR if faint else _ARC_COLOR,
        lw=scale,
        zorder=0 if faint else 0.5,
    )
    ax.add_patch(arrow)


def _route(n_nodes: int, arcs: Sequence[tuple[int, int]]) -> tuple[list[int], list[list[int]]]:
    """Each item's layer, and the items along each arc.

    The items are the nodes, and after them the bends of arcs that skip layers.
    """
    layer = _assign_layers(n_nodes, arcs)
    routes = []
    for parent, child in arcs:
        crossed = range(layer[parent] + 1, layer[child])
        routes.append([parent, *range(len(layer), len(layer) + len(crossed)), child])
        layer.extend(crossed)
    return layer, routes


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
    return np.unique(layer, return_inverse=True)[1].tolist()


def _place(layer: list[int], routes: list[list[int]], room: Array) -> Array:
    """Pull items towards their neighbours: first those in the layer just passed, then all."""
    rows = [np.flatnonzero(np.equal(layer, level)).tolist() for level in range(max(layer) + 1)]
    neighbours: list[list[int]] = [[] for _ in layer]
    for route in routes:
        for upper, lower in pairwise(route):
            neighbours[upper].append(lower)
            neighbours[lower].append(upper)
    x = np.zeros(len(room))
    for sweep in range(2 * _SWEEPS):
        step = -1 if sweep % 2 else 1
        for row in rows[::step]:
            wanted = np.zeros(len(x))
            for item in row:
                behind = [o for o in neighbours[item] if layer[o] == layer[item] - step]
                pulls = behind if behind and sweep < _SWEEPS else neighbours[item]
                wanted[item] = x[pulls].mean() if pulls else x.mean()
            row.sort(key=wanted.__getitem__)
            packed = _centres(room[row])
            # Damping the gaps keeps the drawing narrow.
            slack = isotonic_regression(wanted[row] - packed).x
            x[row] = packed + slack.mean() + 0.7 * (slack - slack.mean())
    return x - (x - room / 2).min()


def _centres(lengths: Array) -> Array:
    """The middles of these lengths, laid end to end."""
    return np.cumsum(lengths) - lengths / 2
