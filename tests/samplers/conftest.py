import optuna
import pytest

from tests.samplers.roster import LEARNING_SAMPLERS

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.fixture(params=LEARNING_SAMPLERS, ids=lambda sampler: sampler.__name__)
def make_sampler(request):
    return request.param
