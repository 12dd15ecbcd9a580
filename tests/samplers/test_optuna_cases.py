"""Optuna's own conformance cases."""

import pytest
from optuna.testing import pytest_samplers as cases


@pytest.fixture
def factory(make_sampler):
    return lambda: make_sampler(seed=0)


class TestSampling(cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase):
    @pytest.fixture
    def sampler(self, factory):
        return factory


class TestSingleObjectiveOnly(cases.SingleOnlySamplerTestCase):
    @pytest.fixture
    def sampler(self, factory):
        if type(factory()).__name__ == "EDASampler":
            pytest.skip("takes several objectives")
        return factory
