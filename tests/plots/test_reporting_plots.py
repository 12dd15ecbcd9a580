from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from edaopt.estimators import KrigingRegressor, PolytreeClassifier
from edaopt.inspection import effects
from edaopt.metrics import uplift_table
from edaopt.plots import plot_effects, plot_profit, plot_uplift
from tests.estimators.customers import customers


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("seed", range(3))
def test_the_best_depth_beats_every_other_cutoff(seed):
    rng = np.random.default_rng(seed)
    scores, weights = rng.random(300).round(2 + 3 * seed), rng.integers(1, 4, 300)
    y = rng.random(300) < scores**2
    ax = plot_profit(y, scores, cost=3, value=10, sample_weight=weights)
    earned = weights * (10 * y - 3)
    best = max(earned[scores >= cutoff].sum() for cutoff in scores)
    chosen = scores >= float(ax.get_legend().get_texts()[-1].get_text().split("≥")[1][:-1])
    assert earned[chosen].sum() == best
    assert_allclose(ax.lines[-1].get_xydata(), [[weights[chosen].sum() / weights.sum(), best]])


def test_a_campaign_that_cannot_pay_says_so_beside_one_that_can():
    ax = plot_profit([0, 0, 0, 1], [4, 3, 2, 1], cost=1, value=3)
    assert_allclose(ax.lines[-1].get_xydata(), [[0, 0]])
    plot_profit([0, 0, 0, 1], [1, 2, 3, 4], cost=1, value=3, label="new", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "random mailing",
        "model: no depth makes a profit",
        "new: 2 from the top 25% (score ≥ 4)",
    ]
    with pytest.raises(ValueError, match="cost must be at least 0"):
        plot_profit([0, 1], [0, 1], cost=-1, value=3)


def test_panels_show_the_table_on_one_scale_and_stay_apart():
    X, y = customers(600)
    X.loc[::7, "spend"] = np.nan
    X["region"] = X["region"].replace({"north": "$5 to $^9", "south": "a very long name " * 3})
    table = effects(PolytreeClassifier().fit(X, y), X)
    ax = plot_effects(table)
    ax.figure.draw_without_rendering()
    assert [panel.get_title() for panel in ax.child_axes] == table["feature"].unique().tolist()
    for panel in ax.child_axes:
        drawn = [y for line in panel.lines for y in line.get_ydata()]
        assert set(table[table["feature"] == panel.get_title()]["response"]) <= set(drawn)
    assert len({panel.get_ylim() for panel in ax.child_axes}) == 1
    boxes = [panel.get_tightbbox() for panel in ax.child_axes]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert "the 2 largest effects of 6" in plot_effects(table, max_features=2).get_title()
    with pytest.raises(ValueError, match="Did you mean 'spend'"):
        plot_effects(table, features=["spent"])
    with pytest.raises(TypeError, match="a model and X"):
        plot_effects(X)


def test_an_experiment_shows_its_quality():
    X = pd.DataFrame({"heat": np.linspace(0, 1, 12)})
    model = KrigingRegressor().fit(X, [0, 1] * 6)
    assert f"R² is {model.cv_score_:.2f}: do not rely" in plot_effects(model, X).texts[0].get_text()


def test_profit_counts_each_responders_amount():
    ax = plot_profit([1, 0, 1, 0], [4, 3, 2, 1], cost=2, value=[3, 0, 50, 0])
    assert ax.lines[-1].get_xydata().tolist() == [[0.75, 47.0]]


def test_the_qini_chart_draws_a_table_with_its_interval():
    table = uplift_table([1, 0, 0, 0] * 25, range(100), [1, 0] * 50, n_groups=5)
    ax = plot_uplift(table)
    assert ax.lines[-1].get_ydata().tolist() == [0, *table["qini"]]
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((table["qini"] + 1.96 * table["qini_std"]).max())


def test_each_experiment_has_its_own_line_of_chance():
    y, treated = [1, 0, 0, 0] * 25, [1, 0] * 50
    ax = plot_uplift(y, range(100), treated)
    plot_uplift(y, range(100, 0, -1), treated, ax=ax)
    plot_uplift(treated, range(100), treated, ax=ax)
    assert [line.get_ydata()[-1] for line in ax.lines if line.get_linestyle() == "--"] == [50, 100]
    assert len(ax.get_legend().get_texts()) == 4
