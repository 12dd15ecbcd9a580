"""Plots of runs, models and designs. Each takes ``ax=`` and returns the axes."""

from edaopt._stored._state import publish
from edaopt.plots._design import plot_design
from edaopt.plots._effects import plot_effects
from edaopt.plots._network import plot_network
from edaopt.plots._optimizer import plot_convergence, plot_model, plot_tradeoff
from edaopt.plots._ranked_list import plot_gains, plot_profit, plot_uplift

__all__ = [
    "plot_convergence",
    "plot_design",
    "plot_effects",
    "plot_gains",
    "plot_model",
    "plot_network",
    "plot_profit",
    "plot_tradeoff",
    "plot_uplift",
]
publish(__name__, map(globals().get, __all__))
