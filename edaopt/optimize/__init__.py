"""SciPy-style calls, and the types that they return."""

from edaopt._stored._state import publish
from edaopt.algorithms._learned_model import LearnedModel, Marginal
from edaopt.optimize._minimize import minimize
from edaopt.optimize._offline import minimize_offline
from edaopt.optimize._recommend import Recommendation, recommend
from edaopt.optimize._review import Review, review, review_study
from edaopt.optimize._suggest import suggest

__all__ = [
    "LearnedModel",
    "Marginal",
    "Recommendation",
    "Review",
    "minimize",
    "minimize_offline",
    "recommend",
    "review",
    "review_study",
    "suggest",
]
publish(__name__, map(globals().get, __all__))
