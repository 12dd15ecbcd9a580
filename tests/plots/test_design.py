import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from edaopt import Ordinal
from edaopt.plots import plot_design
from edaopt.qmc import design

RUNS = pd.DataFrame(
    {
        "cost $a^$": [1.0, 2.0, 3.0, 4.0],
        "rate": [1e-3, 1e-2, 1e-1, 1],
        "alloy": ["$b^$", None, "$b^$", None],
        "passes": [1, 2, 1, 2],
    }
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_two_factors_go_on_the_given_axes():
    ax = pyplot.subplots()[1]
    points = np.array([[0.1, 0.7], [0.5, 0.2], [0.9, 0.4]])
    assert plot_design(points, ax=ax) is ax
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), points)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x0", "x1")


def test_levels_are_drawn_in_their_order():
    levels = ["low", "mid", "high"]
    factors = {"x": (0, 1), "grade": Ordinal(levels)}
    runs = design(factors, 3, existing=design(factors, 3, rng=0), rng=0)
    plain = pd.DataFrame(runs.to_dict("list"))
    typed = plain.astype({"grade": pd.CategoricalDtype(levels, ordered=True)})
    for ax in (plot_design(runs), plot_design(plain, columns=factors), plot_design(typed)):
        assert [tick.get_text() for tick in ax.get_yticklabels()] == levels
        drawn = dict(ax.collections[0].get_offsets().tolist())
        assert [levels[int(drawn[x])] for x in runs.x] == runs.grade.tolist()


def test_a_panel_for_each_pair_with_labels_as_text():
    ax = plot_design(RUNS, n_existing=1)
    ax.figure.canvas.draw()
    panels = {(panel.get_xlabel(), panel.get_ylabel()): panel for panel in ax.child_axes}
    assert len(panels) == 6
    assert panels["rate", "alloy"].get_xscale() == "log"
    assert [len(c.get_offsets()) for c in panels["rate", "alloy"].collections] == [4, 1]
    single, double = (panels[x, "passes"].collections[0].get_sizes() for x in ("rate", "alloy"))
    assert double.tolist() == [2 * single[0]] * 2
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["existing", "new"]


def test_one_factor_no_runs_and_many_factors():
    assert plot_design(RUNS, columns=["rate"]).get_ylabel() == "run"
    assert not plot_design(np.empty((0, 2))).collections
    assert plot_design(np.eye(9)).get_title() == "The first 8 of 9 factors"


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (RUNS, {"columns": ["rat"]}, "Did you mean 'rate'"),
        (RUNS, {"columns": []}, "Choose 1 to 8"),
        (RUNS, {"n_existing": 5}, "only 4 rows"),
        ([1, 2], {}, r"shape \(n, d\)"),
    ],
)
def test_bad_input(design, options, message):
    with pytest.raises(ValueError, match=message):
        plot_design(design, **options)


def test_long_names_do_not_overlap():
    runs = pd.DataFrame(
        {f"the cost in $ of part {j} before any discount": np.arange(4.0) for j in range(3)}
        | {"the finish of the outer surface": [f"brushed stainless steel no. {k}" for k in "1234"]}
    )
    ax = plot_design(runs)
    ax.figure.canvas.draw()
    labels = [axis.label for panel in ax.child_axes for axis in (panel.xaxis, panel.yaxis)]
    boxes = [label.get_window_extent() for label in labels if label.get_visible()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 6
    assert len({tick.get_text() for tick in ax.child_axes[-3].get_yticklabels()}) == 4
    pyplot.close(ax.figure)
