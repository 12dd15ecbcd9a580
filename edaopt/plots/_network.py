"""The graph of a fitted network."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from edaopt._validation import check_integer, did_you_mean
from edaopt.plots._axes import require_matplotlib
from edaopt.plots._graph import ARC_COLOR, FAINT_COLOR, draw_graph

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLASS_COLOR = "#ffd9a0"
_BLUE = np.array([0.45, 0.68, 0.9])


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
    from edaopt.estimators._base import unwrap  # loads scikit-learn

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
    for name in shown:
        if name not in names:
            raise ValueError(
                f"nodes names {name!r}, which is not a node.{did_you_mean(name, names)}"
            )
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
