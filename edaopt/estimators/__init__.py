"""scikit-learn estimators: Bayesian networks as classifiers and density models, and kriging."""

from edaopt._stored._state import publish
from edaopt.estimators._classifiers import HEPClassifier, NetworkBlendClassifier, PolytreeClassifier
from edaopt.estimators._gaussian import GaussianNetwork, GaussianPolytree
from edaopt.estimators._kriging import KrigingRegressor
from edaopt.estimators._networks import HEPNetwork, PolytreeNetwork

__all__ = [
    "GaussianNetwork",
    "GaussianPolytree",
    "HEPClassifier",
    "HEPNetwork",
    "KrigingRegressor",
    "NetworkBlendClassifier",
    "PolytreeClassifier",
    "PolytreeNetwork",
]
publish(__name__, map(globals().get, __all__))
