"""Optuna pruners, which stop unpromising trials early."""

from edaopt._stored._state import publish
from edaopt.pruners._curve import CurvePruner

__all__ = ["CurvePruner"]
publish(__name__, map(globals().get, __all__))
