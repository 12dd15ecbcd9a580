"""scikit-learn estimators: Bayesian networks as classifiers and as density models."""

from edaopt.estimators._blend import NetworkBlendClassifier
from edaopt.estimators._classifiers import HEPClassifier, PolytreeClassifier
from edaopt.estimators._gaussian import GaussianNetwork, GaussianPolytree
from edaopt.estimators._networks import HEPNetwork, PolytreeNetwork

__all__ = [
    "GaussianNetwork",
    "GaussianPolytree",
    "HEPClassifier",
    "HEPNetwork",
    "NetworkBlendClassifier",
    "PolytreeClassifier",
    "PolytreeNetwork",
]
