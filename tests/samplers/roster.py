"""The samplers that must pass the contract suite. A new sampler adds itself here."""

from edaopt import samplers

LEARNING_SAMPLERS = [
    samplers.EDASampler,
    samplers.HistogramSampler,
    samplers.CulturalSampler,
    samplers.EMNASampler,
    samplers.GBNSampler,
    samplers.PolytreeSampler,
    samplers.SelfAdaptiveSampler,
]
