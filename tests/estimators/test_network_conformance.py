import pytest
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from edaopt.estimators import (
    GaussianNetwork,
    GaussianPolytree,
    HEPClassifier,
    HEPNetwork,
    NetworkBlendClassifier,
    PolytreeClassifier,
    PolytreeNetwork,
)

# Many checks fit on noise.
pytestmark = pytest.mark.filterwarnings("ignore:No predictor was linked")

ESTIMATORS = [
    GaussianNetwork(),
    GaussianPolytree(),
    HEPClassifier(patience=1),
    HEPNetwork(patience=1),
    NetworkBlendClassifier(),
    PolytreeClassifier(),
    PolytreeNetwork(),
]


@parametrize_with_checks(ESTIMATORS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
