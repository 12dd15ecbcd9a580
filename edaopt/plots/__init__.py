"""Plots of runs, models and designs. Each takes ``ax=`` and returns the axes."""

from edaopt.plots._convergence import plot_convergence
from edaopt.plots._design import plot_design
from edaopt.plots._gains import plot_gains
from edaopt.plots._network import plot_network

__all__ = [
    "plot_convergence",
    "plot_design",
    "plot_gains",
    "plot_network",
]
