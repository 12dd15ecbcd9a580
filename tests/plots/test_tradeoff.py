from types import SimpleNamespace

import numpy as np
import pytest

from edaopt.plots import plot_tradeoff

pyplot = pytest.importorskip("matplotlib.pyplot")


def results(*pairs, similar=10.0):
    return [
        SimpleNamespace(alpha=a, cost=cost, plausibility=a**4, similar_cost=similar)
        for a, cost in pairs
    ]


def test_draws_mean_costs_and_one_line_for_each_environment():
    ax = plot_tradeoff(results((1, 10), (0.2, 4), (0.2, 6)), label="$5 or $6")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[0.2, 5], [1, 10]])
    plot_tradeoff(results((1, 9)), ax=ax)
    plot_tradeoff(results((1, 20), similar=21.0), ax=ax)
    assert [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"] == [10, 21]
    assert ax.get_legend().get_texts()[0].get_text() == r"\$5 or \$6"
    pyplot.close(ax.figure)


def test_labels_each_point_with_its_plausibility_and_hollows_the_odd_ones():
    ax = plot_tradeoff(results((1, 10), (0.2, 4), (0.5, 8)))
    labels = [(tuple(text.xy), text.get_text()) for text in ax.texts]
    assert labels == [((0.2, 4), "<1%"), ((0.5, 8), "6%"), ((1, 10), "100%")]
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), [[0.2, 4]])
    pyplot.close(ax.figure)


def test_refuses_what_it_cannot_draw():
    with pytest.raises(TypeError, match="list of results"):
        plot_tradeoff([])
    with pytest.raises(ValueError, match="mixes environments"):
        plot_tradeoff(results((1, 9)) + results((1, 20), similar=21.0))
