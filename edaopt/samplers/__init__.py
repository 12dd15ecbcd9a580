"""Optuna samplers. `EDASampler` is the one to pick; the others are the papers' algorithms."""

from edaopt.samplers._default import EDASampler
from edaopt.samplers._histogram import HistogramSampler
from edaopt.samplers._oss import OSSSampler

__all__ = [
    "EDASampler",
    "HistogramSampler",
    "OSSSampler",
]
