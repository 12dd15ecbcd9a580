"""Optuna pruners, which stop unpromising trials early."""

from edaopt._stored._state import publish
from edaopt.pruners._pruners import CurvePruner, FoldPruner

__all__ = ["CurvePruner", "FoldPruner"]
publish(__name__, map(globals().get, __all__))
