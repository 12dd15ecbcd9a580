import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import pdist, squareform
from scipy.stats import qmc

from edaopt.qmc import OptimizedStratified

every_criterion = pytest.mark.parametrize(
    "criterion", ["wraparound", "maximin", "maxpro", "spacing"]
)


def quick(d, **options):
    return OptimizedStratified(d, **{"effort": 200, "rng": 0, **options})


def is_latin(points):
    n = len(points)
    return (np.sort(np.floor(points * n), axis=0) == np.arange(n)[:, None]).all()


def maxpro(points):
    products = np.prod([pdist(column[:, None], "sqeuclidean") for column in points.T], axis=0)
    return np.mean(1 / products) ** (1 / points.shape[1])


@every_criterion
@pytest.mark.parametrize("scramble", [True, False])
def test_every_design_is_latin(criterion, scramble):
    sizes = [(n, d) for n in range(4) for d in range(3)] + [(9, 2), (30, 3), (6, 40), (530, 2)]
    for n, d in sizes:
        points = quick(d, criterion=criterion, scramble=scramble).random(n)
        assert points.shape == (n, d)
        assert is_latin(points)
        assert ((points > 0) & (points < 1)).all()
        if 3 < n < 100:
            assert np.allclose(points * n % 1, 0.5) != scramble


@every_criterion
@pytest.mark.parametrize("rng", [None, 3, np.random.default_rng(3), np.random.RandomState(3)])
def test_reset_and_fast_forward_replay(criterion, rng):
    engine = quick(3, criterion=criterion, rng=rng)
    first, second = engine.random(8), engine.random(8)
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(engine.reset().random(8), first)
    np.testing.assert_array_equal(engine.reset().fast_forward(8).random(8), second)
    assert engine.num_generated == 16
    copy = pickle.loads(pickle.dumps(engine))
    np.testing.assert_array_equal(copy.extend(first, 4), engine.extend(first, 4))


def test_two_engines_from_one_generator_differ():
    rng = np.random.default_rng(0)
    assert not np.array_equal(quick(2, rng=rng).random(5), quick(2, rng=rng).random(5))


def test_another_process_gets_the_same_design_without_global_state_or_pandas():
    program = (
        "import sys, numpy as np; from edaopt.qmc import OptimizedStratified as Engine\n"
        "state = str(np.random.get_state())\n"
        "print(Engine(3, criterion='maximin', rng=5).random(12).tolist())\n"
        "assert str(np.random.get_state()) == state and 'pandas' not in sys.modules"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    here = OptimizedStratified(3, criterion="maximin", rng=5).random(12)
    assert printed.strip() == str(here.tolist())


def test_scipy_consumers():
    scaled = qmc.scale(quick(2).random(10), [0, 10], [1, 20])
    assert is_latin(scaled[:, 1:] / 10 - 1)
    normal = qmc.MultivariateNormalQMC([1, -1], engine=quick(2)).random(512)
    np.testing.assert_allclose(normal.mean(axis=0), [1, -1], atol=0.01)
    assert qmc.MultinomialQMC([0.25, 0.75], 8, engine=quick(1)).random(1).tolist() == [[2, 6]]
    assert is_latin(stats.norm.cdf(stats.Normal().sample((50, 2), rng=quick(1))))
    result = integrate.qmc_quad(lambda x: x.prod(axis=0), [0] * 3, [2] * 3, qrng=quick(3))
    assert abs(result.integral - 8) < 5 * result.standard_error < 0.1


def test_qmc_quad_keeps_the_options():
    built = []

    class Spy(OptimizedStratified):
        def __init__(self, d, **options):
            built.append((options["criterion"], options["effort"]))
            super().__init__(d, **options)

    engine = Spy(2, criterion="maxpro", effort=50, rng=0)
    integrate.qmc_quad(lambda x: x[0], [0, 0], [1, 1], n_points=8, n_estimates=3, qrng=engine)
    assert built == [("maxpro", 50)] * 4


def test_integers_are_balanced():
    engine = quick(2)
    for _ in range(30):
        values = engine.integers([-3, 10], u_bounds=[3, 12], n=10, endpoint=True)
        assert set(np.bincount(values[:, 0] + 3, minlength=7)) == {1, 2}
        assert sorted(np.bincount(values[:, 1] - 10)) == [3, 3, 4]
    assert engine.integers(4, n=0).shape == (0, 2)


@every_criterion
@pytest.mark.parametrize("scramble", [True, False])
def test_doubling_a_design_keeps_it_latin(criterion, scramble):
    engine = quick(3, criterion=criterion, scramble=scramble)
    old = engine.random(10)
    points = engine.extend(old, 10)
    np.testing.assert_array_equal(points[:10], old)
    assert is_latin(points)


@every_criterion
@pytest.mark.parametrize("n", [0, 1, 2, 5])
def test_extension_of_any_points_uses_empty_strata(criterion, n):
    old = np.vstack([np.random.default_rng(n).random((4, 3)), np.zeros((2, 3)), np.ones(3)])
    points = quick(3, criterion=criterion).extend(old.tolist(), n)
    for column in np.minimum(np.floor(points * (7 + n)), 6 + n).T:
        assert len(set(column[7:]) - set(column[:7])) == n


def test_extension_keeps_away_from_the_old_points():
    old = quick(4, criterion="maximin", effort="low").random(20)
    extended = [quick(4, criterion="maximin", effort=e).extend(old, 20) for e in ("normal", 0)]
    assert pdist(extended[0]).min() > max(0.38, 1.5 * pdist(extended[1]).min())


@pytest.mark.parametrize(("n", "d", "published"), [(50, 5, 834), (10, 7, 112), (100, 3, 554)])
def test_maximin_is_near_published_designs(n, d, published):
    centres, placed = (
        quick(d, criterion="maximin", effort="normal", scramble=scramble).random(n)
        for scramble in (False, True)
    )
    assert pdist(centres * n, "sqeuclidean").min() >= 0.94 * published
    assert pdist(placed).min() >= pdist(centres).min()


@pytest.mark.parametrize(("n", "d"), [(20, 4), (200, 5)])
def test_each_criterion_wins_its_own_measure(n, d):
    measures = {
        "maximin": lambda points: -pdist(points).min(),
        "maxpro": maxpro,
        "wraparound": lambda points: qmc.discrepancy((np.floor(points * n) + 0.5) / n, method="WD"),
    }
    designs = {name: quick(d, criterion=name, effort=20_000).random(n) for name in measures}
    designs["sobol"] = qmc.Sobol(d, rng=0).random(256)[:n]
    for name, measure in measures.items():
        assert min(designs, key=lambda key: measure(designs[key])) == name


def test_default_avoids_a_clustered_lattice():
    assert pdist(quick(5, effort="normal").random(50)).min() > 0.26


def test_default_avoids_a_lattice_with_correlated_columns():
    points = quick(60, effort=50_000).random(131)
    assert np.abs(np.corrcoef(points.T) - np.eye(60)).max() < 0.35


def test_spacing_reproduces_the_papers_coefficient_of_variation():
    engine = quick(7, criterion="spacing", effort="normal", scramble=False)
    nearest = [np.sort(squareform(pdist(engine.random(10))))[:, 1] for _ in range(3)]
    assert np.median(stats.variation(nearest, axis=1, ddof=1)) <= 0.016


def test_default_has_no_hollow_centre_and_no_correlated_columns():
    engine = quick(7, effort=2000)
    designs = np.array([engine.random(100) for _ in range(80)])
    central = np.linalg.norm(designs - 0.5, axis=2) < 0.5
    assert central.mean() == pytest.approx(0.0369, abs=0.006)
    assert max(np.abs(np.corrcoef(points.T) - np.eye(7)).max() for points in designs) < 0.3


def test_default_points_are_jointly_uniform():
    engine = quick(2, effort=20)
    first_points = np.array([engine.random(3)[0] for _ in range(540)])
    counts = np.histogram2d(*first_points.T, bins=6, range=[[0, 1]] * 2)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 0.001


def test_large_designs_finish_in_little_memory_or_are_refused():
    tracemalloc.start()
    points = OptimizedStratified(10, rng=0).random(100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert is_latin(points)
    assert peak < 20 * points.nbytes
    for criterion in ("maximin", "maxpro", "spacing"):
        with pytest.raises(ValueError, match=r"10,000 points.*wraparound"):
            quick(10, criterion=criterion).random(100_000)
    with pytest.raises(ValueError, match="coordinates"):
        quick(10).random(10**9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quick(-1), "d must be at least 0"),
        (lambda: quick(2.5), "d must be a whole number"),
        (lambda: quick(2).random(-1), "n must be at least 0"),
        (lambda: quick(2).random(2.5), "n must be a whole number"),
        (lambda: quick(2, criterion="maxmin"), "Did you mean 'maximin'"),
        (lambda: quick(2, effort="hard"), "effort must be one of"),
        (lambda: quick(2, effort=-5), "effort must be at least 0"),
        (lambda: quick(2, scramble="no"), "scramble must be True or False"),
        (lambda: quick(2, optimization="lloyd"), "optimization must be None"),
        (lambda: quick(2, seed=1), "pass only rng"),
        (lambda: quick(2, rng="x"), "rng must be"),
        (lambda: quick(2).extend([[0.5, 7]], 1), r"points\[0, 1\] is 7.*reverse=True"),
        (lambda: quick(2).extend([[0.5, np.nan]], 1), "is nan"),
        (lambda: quick(2).extend([0.5, 0.5], 1), r"shape \(m, 2\)"),
        (lambda: quick(2).integers(2.5), "must be integers"),
        (lambda: quick(2).integers(3, u_bounds=3), "No integer lies"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
