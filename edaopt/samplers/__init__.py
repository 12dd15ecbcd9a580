"""Optuna samplers. `EDASampler` is the one to pick; the others are the papers' algorithms."""

from edaopt.samplers._histogram import HistogramSampler

__all__ = [
    "HistogramSampler",
]
