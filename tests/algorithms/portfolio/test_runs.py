import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, minimize
from threadpoolctl import ThreadpoolController

import edaopt
from edaopt import Categorical, Integer, Ordinal, Real
from edaopt.algorithms._base import Algorithm
from edaopt.algorithms.portfolio import _algorithm

MIXED = [
    Real(1e-3, 10, log=True),
    Real(0, 1, step=0.25),
    Integer(0, 90, 15),
    Integer(1, 10**12, log=True),
    Ordinal([1, 2, 5, 9, 11]),
    Categorical([3, 1, 2]),
    Real(2, 2),
    Real(-1, 1),
]


def bowl(x):
    return ((x - 0.3) ** 2).sum(axis=0)


def points_seen(fun, bounds, **arguments):
    seen = []

    def recorded(x):
        seen.extend(x.T)
        return fun(x)

    result = edaopt.minimize(recorded, bounds, vectorized=True, rng=0, **arguments)
    return np.array(seen), result


@pytest.fixture
def unscreened(monkeypatch):
    monkeypatch.setattr(_algorithm, "screened_evaluations", lambda dim, budget: 0)


def test_every_evaluation_is_valid_and_counted():
    limit = NonlinearConstraint(lambda x: x[0] + x[1] + x[4], 3.1, np.inf)
    seen, result = points_seen(
        lambda x: bowl(np.log1p(x + 1)), MIXED, constraints=limit, max_evals=1500
    )
    assert len(seen) == result.nfev == 1500
    for column, levels in ((1, np.arange(5) / 4), (2, range(0, 91, 15)), (4, [1, 2, 5, 9, 11])):
        assert set(seen[:, column]) <= set(levels)
    assert (seen[:, 3] % 1 == 0).all()
    assert (seen.min(axis=0) >= [1e-3, 0, 0, 1, 1, 1, 2, -1]).all()
    assert (seen.max(axis=0) <= [10, 1, 90, 1e12, 11, 3, 2, 1]).all()


@pytest.mark.parametrize("budget", [20, 1001])
def test_workers_change_nothing_and_no_thread_is_left(budget):
    def run(**arguments):
        bounds = [(-2, 2), (-2, 2), Integer(-3, 3)]
        return edaopt.minimize(bowl, bounds, max_evals=budget, rng=3, **arguments)

    def threads():
        return {thread for thread in threading.enumerate() if "tqdm" not in type(thread).__module__}

    before = threads()
    alone = run()
    assert threads() <= before
    with ThreadPoolExecutor(3) as pool:
        for other in (run(workers=pool.map), run(vectorized=True)):
            assert (other.fun, other.nit, other.x.tolist()) == (
                alone.fun,
                alone.nit,
                alone.x.tolist(),
            )


def test_every_starting_point_leads_to_its_basin():
    def needle(x):
        return min(1 + bowl(x), 0.5 + 1e8 * ((x - 0.81) ** 2).sum())

    starts = [[0.3, 0.3, 0.3], [0.81005, 0.80995, 0.81005]]
    assert needle(np.array(starts[0])) < needle(np.array(starts[1]))
    result = edaopt.minimize(needle, [(0, 1)] * 3, x0=starts, target=0.501, max_evals=1500, rng=0)
    assert result.message == "Reached the target."


def test_the_objective_runs_under_the_callers_settings():
    seen = set()

    def fun(x):
        seen.add((np.geterr()["divide"], *(pool["num_threads"] for pool in blas.info())))
        return bowl(x)

    blas = ThreadpoolController().select(user_api="blas")
    with np.errstate(divide="raise"), blas.limit(limits=2):
        fun(np.zeros(1))
        edaopt.minimize(fun, [(0, 1)] * 21, max_evals=1001, vectorized=True, rng=0)
        fun(np.zeros(1))
    assert len(seen) == 1


def test_the_objective_may_run_slsqp_itself():
    def inner_minimum(x):
        return minimize(
            lambda y: (y[0] - x[0]) ** 2 + bowl(x), [0.0], method="SLSQP", tol=1e-14
        ).fun

    assert edaopt.minimize(inner_minimum, [(0, 1)] * 2, target=1e-8, rng=0).nfev < 100


def test_the_first_descent_starts_from_x0():
    def two_basins(x):
        return min(bowl(x), 1e4 * ((x - 4) ** 2).sum() - 1)

    result = edaopt.minimize(two_basins, [(-5, 5)] * 4, x0=[4.02] * 4, target=-0.999, rng=0)
    assert result.nfev < 100


def test_a_small_discrete_space_is_covered_with_few_repeats():
    seen, _ = points_seen(bowl, [Integer(0, 9)] * 3, max_evals=1010)
    assert len(np.unique(seen, axis=0)) == 1000


@pytest.mark.parametrize("bounds", [[Integer(4, 4)], [Integer(0, 1)], [Categorical([0, 1, 2])]])
@pytest.mark.parametrize("budget", [12, 3000])
def test_a_tiny_space_ends_the_run_early(bounds, budget):
    seen, result = points_seen(bowl, bounds, max_evals=budget)
    assert len(seen) == result.nfev == len(np.unique(seen)) + 2  # two repeats test for noise
    assert (result.x[0], result.success) == (seen.min(), True)
    assert result.message == "Evaluated every point of the space."


OUTPUTS = {
    "constant": lambda x: 0 * x[0],
    "nan": lambda x: np.nan * x[0],
    "infinite": lambda x: np.where(x[0] > 0.35, np.inf, bowl(x)),
    "minus infinite": lambda x: np.where(x[0] > 0.8, -np.inf, bowl(x) - 1),
    "huge": lambda x: 1e300 * (bowl(x) - 0.5),
    "tiny": lambda x: 1e-300 * (bowl(x) - 0.5),
    "cliff": lambda x: np.where(x[0] > 0.3, 1e30, bowl(x) - 0.5),
}


@pytest.mark.parametrize("role", ["objective", "constraint"])
@pytest.mark.parametrize("name", OUTPUTS)
def test_extreme_outputs_never_give_an_invalid_point(name, role, unscreened):
    fun, limit = (
        (OUTPUTS[name], lambda x: x[1] - 0.2) if role == "objective" else (bowl, OUTPUTS[name])
    )
    bounds = [(0, 1), (0, 1), Integer(0, 3), Integer(0, 1), Categorical([0, 1, 2])]
    seen, _ = points_seen(
        fun, bounds, constraints=NonlinearConstraint(limit, -np.inf, 0), max_evals=600
    )
    assert len(seen) == 600
    assert ((seen >= 0) & (seen <= [1, 1, 3, 1, 2])).all()


@pytest.fixture
def screened(monkeypatch):
    """Counts the points that the screen proposes, and makes them random to save its time."""
    counts = []

    class Counter(Algorithm):
        batch_size = 1

        def ask(self, n, rng):
            counts.append(n)
            return self.draw(n, rng)

        def draw(self, n, rng):
            return self.space.sample(n, rng)

        def _learn(self, told, constraints):
            pass

    monkeypatch.setattr(_algorithm, "ScreenedEDA", Counter)
    return counts


@pytest.mark.parametrize(
    ("budget", "expected"), [(9, 9), (40, 39), (200, 99), (1000, 199), (1001, 0)]
)
def test_the_screen_serves_small_budgets_only(screened, budget, expected):
    points_seen(bowl, [(0, 1)] * 2, max_evals=budget)  # from 10 on, one evaluation tests for noise
    assert sum(screened) == expected


def test_the_screen_keeps_a_small_budget_when_slopes_are_useless(screened):
    rng = np.random.default_rng(0)
    points_seen(lambda x: bowl(x) + rng.normal(size=x.shape[1]), [(0, 1)] * 2, max_evals=200)
    assert sum(screened) == 200 - 22 - 10  # less the probe, and the repeats of the answer


def test_a_small_budget_goes_far():
    assert edaopt.minimize(bowl, [(-5, 5)] * 2, max_evals=60, rng=0).fun < 1e-10


def test_the_model_gathers_at_the_optimum():
    _, result = points_seen(bowl, [(-5, 5), Integer(-5, 5)], max_evals=1200)
    real, whole = result.model.histograms.values()
    peak = real.probabilities.argmax()
    assert real.edges[peak : peak + 2].mean() == pytest.approx(0.3, abs=0.2)
    assert whole.levels[whole.probabilities.argmax()] == 0


def test_too_many_variables_are_refused():
    with pytest.raises(ValueError, match=r"2001 variables.*method='histogram'"):
        edaopt.minimize(sum, [(0, 1)] * 2001)
