import numpy as np
import pytest
from distributed import Client

import edaopt
from edaopt.problems import F6


@pytest.mark.parametrize("n_workers", [1, 3])
def test_result_does_not_depend_on_the_cluster(n_workers):
    def solve(method, workers):
        return edaopt.minimize(
            F6.fun,
            F6.bounds,
            constraints=F6.constraints,
            method=method,
            max_evals=30,
            workers=workers,
            rng=0,
        )

    local = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with Client(n_workers=n_workers, threads_per_worker=1, **local) as client:
        for method, workers in (("auto", client.get_executor().map), ("histogram", client.map)):
            ours, alone = solve(method, workers), solve(method, 1)
            np.testing.assert_array_equal(ours.x, alone.x)
            assert ours.nfev == alone.nfev
