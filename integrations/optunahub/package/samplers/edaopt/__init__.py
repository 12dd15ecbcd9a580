"""edaopt's default sampler and its pruner, for OptunaHub."""

from edaopt.pruners import CurvePruner
from edaopt.samplers import EDASampler

__all__ = ["CurvePruner", "EDASampler"]
