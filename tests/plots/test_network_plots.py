from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.patches import ArrowStyle, FancyArrowPatch
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from edaopt.estimators import PolytreeClassifier
from edaopt.metrics import gains_table
from edaopt.models._dag import arcs_of
from edaopt.plots import plot_gains, plot_network
from tests.estimators.customers import customers
from tests.models.discrete.networks import random_network

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def labels(ax):
    return [text.get_text() for text in ax.texts]


def n_heads(ax):
    arcs = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    return sum(isinstance(arc.get_arrowstyle(), ArrowStyle.CurveFilledB) for arc in arcs)


@pytest.mark.parametrize("own_axes", [False, True])
def test_forty_awkward_names_stay_apart_with_parents_above(own_axes):
    stems = ["Größe des Haushalts in Personen", "$5 to $^9", "x", "Доход_" * 30]
    names = [f"{stems[j % 4]} {j}" for j in range(40)]
    arcs = arcs_of(random_network(38, np.random.default_rng(0), max_parents=2).parents)
    model = SimpleNamespace(edges_=[(names[a], names[b]) for a, b in arcs], feature_names_in_=names)
    ax = plot_network(model, ax=pyplot.subplots()[1] if own_axes else None)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(set(labels(ax))) == 40
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(boxes[parent].y0 > boxes[child].y1 for parent, child in arcs)
    assert n_heads(ax) == len(arcs)


def test_a_classifier_shows_its_class_and_best_features():
    pipeline = make_pipeline(PolytreeClassifier()).fit(*customers())
    ax = plot_network(pipeline, max_features=3)
    assert set(labels(ax)) == {"responded", "member", "spend", "region"}
    assert ax.get_title() == "The 3 most important of 6 features"
    assert labels(plot_network(pipeline, nodes=["spend", "joined"])) == ["spend", "joined"]
    with pytest.raises(ValueError, match="Did you mean 'spend'"):
        plot_network(pipeline, nodes=["spent"])


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_ignored_columns_are_left_out_and_the_legend_covers_no_node():
    model = PolytreeClassifier().fit(*customers())
    ax = plot_network(model)
    assert set(labels(ax)) == set(model.nodes_) - {"customer_id"}
    assert not ax.get_title()
    assert {"the response", f"importance {model.feature_importances_.max():.0%}"} < set(keys(ax))
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert not any(legend.overlaps(text.get_window_extent()) for text in ax.texts)
    assert labels(plot_network(model, nodes=["customer_id"])) == ["customer_id"]


def test_the_equivalence_class_drops_heads():
    model = SimpleNamespace(edges_=[("a", "b"), ("c", "d")], undirected_edges_=[("a", "b")])
    assert n_heads(plot_network(model, equivalence_class=True)) == 1
    assert keys(plot_network(model, equivalence_class=True))[-1] == "direction unknown"
    assert keys(plot_network(model)) == ["parent to child"]


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="pass a fitted network"):
        plot_network(PolytreeClassifier())
    with pytest.raises(ValueError, match="cycle"):
        plot_network(SimpleNamespace(edges_=[("a", "b"), ("b", "a")]))


def test_gains_curves_share_one_baseline():
    y, scores = [1, 0, 1, 0, 0], [5, 4, 3, 2, 1]
    table = gains_table(y, scores)
    ax = plot_gains(table, label="$a$ or $^", ax=plot_gains(y, scores))
    ax.figure.draw_without_rendering()
    assert len(ax.lines) == 3
    for line in ax.lines[1:]:
        assert_allclose(line.get_ydata(), [0, *table["cumulative_gain"]])
    assert_allclose(
        plot_gains(y, scores, kind="lift").lines[1].get_ydata(), table["cumulative_lift"]
    )
