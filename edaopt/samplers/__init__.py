"""Optuna samplers. `EDASampler` is the one to pick; the others are the papers' algorithms."""

from edaopt._stored._state import publish
from edaopt.samplers._default import EDASampler
from edaopt.samplers._gbn import GBNSampler
from edaopt.samplers._offline import OfflineSampler
from edaopt.samplers._oss import OSSSampler
from edaopt.samplers._papers import (
    CulturalSampler,
    EMNASampler,
    HistogramSampler,
    PolytreeSampler,
    SelfAdaptiveSampler,
)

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
