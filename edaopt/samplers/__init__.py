"""Optuna samplers. `EDASampler` is the one to pick; the others are the papers' algorithms."""

from edaopt._stored._state import publish
from edaopt.samplers._cultural import CulturalSampler
from edaopt.samplers._default import EDASampler
from edaopt.samplers._emna import EMNASampler
from edaopt.samplers._gbn import GBNSampler
from edaopt.samplers._histogram import HistogramSampler
from edaopt.samplers._offline import OfflineSampler
from edaopt.samplers._oss import OSSSampler
from edaopt.samplers._polytree import PolytreeSampler
from edaopt.samplers._self_adaptive import SelfAdaptiveSampler

__all__ = [
    "CulturalSampler",
    "EDASampler",
    "EMNASampler",
    "GBNSampler",
    "HistogramSampler",
    "OSSSampler",
    "OfflineSampler",
    "PolytreeSampler",
    "SelfAdaptiveSampler",
]
publish(__name__, map(globals().get, __all__))
