"""The variables that a search space is made of."""

from edaopt.space._variables import Categorical, Integer, Ordinal, Real

__all__ = ["Categorical", "Integer", "Ordinal", "Real"]
