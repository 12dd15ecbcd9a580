"""SciPy-style calls, and the types that they return."""

from edaopt.algorithms._learned import LearnedModel
from edaopt.models._marginal import Marginal
from edaopt.optimize._minimize import minimize

__all__ = ["LearnedModel", "Marginal", "minimize"]
