"""Plots of runs, models and designs. Each takes ``ax=`` and returns the axes."""

from edaopt.plots._design import plot_design

__all__ = [
    "plot_design",
]
