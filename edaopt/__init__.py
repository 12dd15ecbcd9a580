"""Estimation-of-distribution algorithms for Optuna, scikit-learn and SciPy."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edaopt._stored._old_names import answer_for_old_names
from edaopt._stored._state import publish
from edaopt.space import Categorical, Integer, Ordinal, Real

if TYPE_CHECKING:
    from edaopt.optimize import minimize, minimize_offline, recommend, review, review_study, suggest

__version__ = "0.3.0"
__all__ = [
    "Categorical",
    "Integer",
    "Ordinal",
    "Real",
    "minimize",
    "minimize_offline",
    "recommend",
    "review",
    "review_study",
    "suggest",
]

# Loaded on first use, so that `import edaopt` costs no more than NumPy.
_SUBMODULES = (
    "estimators",
    "inspection",
    "metrics",
    "model_selection",
    "optimize",
    "plots",
    "problems",
    "pruners",
    "qmc",
    "samplers",
)

publish(__name__, [Categorical, Integer, Ordinal, Real])
answer_for_old_names()


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"edaopt.{name}")
    if name in __all__:
        return getattr(import_module("edaopt.optimize"), name)
    raise AttributeError(f"module 'edaopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBMODULES])
