"""Optimized Latin hypercubes: a `scipy.stats.qmc` engine, tables of runs, and estimates."""

from edaopt._stored._state import publish
from edaopt.qmc._design import design
from edaopt.qmc._engine import OptimizedStratified
from edaopt.qmc._estimate import MeanEstimate, estimate_mean

__all__ = ["MeanEstimate", "OptimizedStratified", "design", "estimate_mean"]
publish(__name__, map(globals().get, __all__))
