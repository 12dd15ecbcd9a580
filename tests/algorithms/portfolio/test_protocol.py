import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import edaopt
from edaopt import Categorical, Integer, Ordinal, Real
from edaopt.algorithms.portfolio import _algorithm
from edaopt.algorithms.portfolio._algorithm import Auto
from edaopt.space._space import Space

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


def drive(tell):
    space, rng = Space([Real(0, 1), Real(0, 1), Integer(0, 9)]), np.random.default_rng(0)
    algorithm, asked = Auto(space, budget=2000, seed=1), []
    for _ in range(40):
        asked.append(algorithm.ask(algorithm.batch_size, rng))
        tell(algorithm, asked[-1])
    return np.concatenate(asked)


def test_points_may_be_told_singly_and_in_any_order():
    def backwards(algorithm, points):
        for point in points[::-1]:
            algorithm.tell(point[None], [bowl(point)])

    at_once = drive(lambda algorithm, points: algorithm.tell(points, bowl(points.T)))
    np.testing.assert_array_equal(drive(backwards), at_once)


def test_a_foreign_point_leads_to_its_basin():
    def needle(points):
        return np.minimum(1.0, 1e8 * ((points - 0.81) ** 2).sum(axis=1))

    algorithm, rng = Auto(Space([Real(0, 1)] * 3), budget=5000), np.random.default_rng(0)
    hint, lowest = np.array([[0.81003, 0.80998, 0.81], [0.1, np.nan, 0.1]]), 1.0
    for turn in range(150):
        if turn == 20:
            algorithm.tell(hint, [needle(hint)[0], 1.0])
        points = algorithm.ask(algorithm.batch_size + turn % 2, rng)
        algorithm.tell(points, needle(points))
        lowest = min(lowest, needle(points).min())
    assert lowest < 1e-6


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
    assert len(seen) == result.nfev <= min(budget - 1, 12)  # the opening sample may repeat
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

    class Counter(_algorithm.ScreenedEDA):
        def ask_with_notes(self, n, rng):
            counts.append(n)
            return self.space.sample(n, rng), np.ones(n)

        def _learn(self, told, constraints):
            pass

        def draw(self, n, rng):
            return self.space.sample(n, rng)

    monkeypatch.setattr(_algorithm, "ScreenedEDA", Counter)
    return counts


@pytest.mark.parametrize(("budget", "expected"), [(40, 40), (200, 100), (1000, 200), (1001, 0)])
def test_the_screen_serves_small_budgets_only(screened, budget, expected):
    points_seen(bowl, [(0, 1)] * 2, max_evals=budget)
    assert sum(screened) == expected


def test_the_screen_keeps_a_small_budget_when_slopes_are_useless(screened):
    rng = np.random.default_rng(0)
    points_seen(lambda x: bowl(x) + rng.normal(size=x.shape[1]), [(0, 1)] * 2, max_evals=200)
    assert sum(screened) == 200 - 22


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
