"""Tuning scikit-learn estimators by cross-validation."""

from edaopt._stored._state import publish
from edaopt.model_selection._search import EDASearchCV

__all__ = ["EDASearchCV"]
publish(__name__, [EDASearchCV])
