import warnings
from types import SimpleNamespace

import pytest
from matplotlib import pyplot

import edaopt
from edaopt.plots import plot_convergence, plot_gains, plot_profit, plot_tradeoff

PLOTS = {
    "convergence": lambda label: plot_convergence(
        {label: edaopt.minimize(sum, [(0, 1)], method="emna", max_evals=20, rng=0)}
    ),
    "gains": lambda label: plot_gains([0, 1] * 10, range(20), label=label),
    "profit": lambda label: plot_profit([0, 1] * 10, range(20), cost=1, value=3, label=label),
    "tradeoff": lambda label: plot_tradeoff(
        [SimpleNamespace(alpha=0.5, cost=1.0, plausibility=0.5, similar_cost=2.0)], label=label
    ),
}


@pytest.mark.parametrize("plot", PLOTS)
def test_a_label_that_starts_with_an_underscore_is_in_the_legend(plot):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        ax = PLOTS[plot]("_baseline")
        ax.figure.canvas.draw()
    assert any("_baseline" in text.get_text() for text in ax.get_legend().get_texts())
    pyplot.close(ax.figure)
