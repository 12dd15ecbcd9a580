"""The ask/tell contract, for every method of the papers."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import edaopt
from edaopt import Categorical, Integer, Ordinal, Real
from edaopt.algorithms._learned_model import describe
from edaopt.optimize._minimize import METHODS
from edaopt.space._space import Space

PAPER_METHODS = ["histogram", "emna", "polytree", "gbn", "cultural", "self-adaptive"]
MIXED = [Real(-5, 5), Categorical(list("abc")), Integer(1, 64, log=True), Ordinal([1, 2, 4])]
SPACES = {
    "mixed": MIXED,
    "one real": [Real(0, 1)],
    "one integer": [Integer(0, 1)],
    "only categoricals": [Categorical(list("abc")), Categorical([True, False])],
    "some single levels": [Real(2, 2), Real(0, 1), Integer(3, 3), Categorical(["only"])],
    "only single levels": [Real(2, 2), Categorical(["only"])],
}


@pytest.fixture(params=PAPER_METHODS)
def method(request):
    return request.param


def build(method, variables=MIXED):
    return METHODS[method](Space(variables), budget=200, seed=1)


def distance(points):
    return ((points - 0.8) ** 2).sum(axis=1)


def drive(algorithm, n, evaluate=distance, *, gaps=0.0):
    """Run for at least n points, checking each, and return the columns that were told."""
    rng, told = np.random.default_rng(0), []
    while algorithm.n_told < n:
        points, step_sizes = algorithm.ask_with_step_sizes(algorithm.batch_size, rng)
        assert points.shape == (algorithm.batch_size, algorithm.space.dim)
        assert np.isfinite(points).all()
        assert_array_equal(points, algorithm.space.snap(points))
        values, excess = evaluate(points), points[:, 0] - 0.7
        points = np.where(rng.random(points.shape) < gaps, np.nan, points)
        told.append((points, values, excess, step_sizes))
        algorithm.tell(*told[-1])
    return [np.concatenate(column) for column in zip(*told, strict=True)]


def next_points(algorithm):
    return algorithm.ask(20, np.random.default_rng(5))


def test_asking_changes_nothing(method):
    algorithm = build(method)
    drive(algorithm, 60)
    twin, rng = copy.deepcopy(algorithm), np.random.default_rng(9)
    for n in (0, 1, 50):
        assert algorithm.ask(n, rng).shape == algorithm.draw(n, rng).shape == (n, 4)
    describe(algorithm)
    assert_array_equal(drive(algorithm, 100)[0], drive(twin, 100)[0])


@pytest.mark.parametrize("chunk", [1, 7, 1000])
def test_the_state_does_not_depend_on_how_points_were_split(method, chunk):
    original, replay = build(method), build(method)
    columns = drive(original, 80, gaps=0.1)
    for start in range(0, original.n_told, chunk):
        replay.tell(*(column[start : start + chunk] for column in columns))
    assert replay.batch_size == original.batch_size
    assert_array_equal(next_points(replay), next_points(original))


def test_a_pickled_algorithm_goes_on_the_same_way(method):
    algorithm = build(method)
    drive(algorithm, 40)
    assert_array_equal(next_points(pickle.loads(pickle.dumps(algorithm))), next_points(algorithm))


@pytest.mark.parametrize("odd", [np.nan, np.inf, 1e308])
def test_a_failing_region_is_left(method, odd):
    algorithm = build(method, [Real(0, 1)] * 2)
    drive(algorithm, 150, lambda points: np.where(points[:, 1] < 0.5, odd, distance(points)))
    assert np.median(next_points(algorithm)[:, 1]) > 0.6


@pytest.mark.parametrize("value", [np.nan, 0.0, -np.inf])
def test_values_that_say_nothing_leave_the_search_alive(method, value):
    algorithm = build(method, [Real(0, 1)] * 2)
    points = drive(algorithm, 100, lambda points: np.full(len(points), value))[0]
    assert len(np.unique(points[-20:], axis=0)) > 10


def test_learning_goes_on_through_gaps(method):
    algorithm = build(method, [Real(0, 1)] * 3)
    values = drive(algorithm, 200, gaps=0.1)[1]
    assert np.median(values[-30:]) < 0.15  # uniform points have a median of 0.5


@pytest.mark.parametrize("space", SPACES)
def test_any_space_gives_valid_points_and_a_model(method, space):
    algorithm = build(method, SPACES[space])
    for n in (0, 60):
        if n:
            drive(algorithm, n)
        model = describe(algorithm)
        totals = [marginal.probabilities.sum() for marginal in model.histograms.values()]
        assert totals == pytest.approx([1] * algorithm.space.dim)


def test_categories_alone_are_learned(method):
    bounds = [Categorical(list("abcd"))] * 5  # 1,024 points
    result = edaopt.minimize(
        lambda x: sum(x != list("dacab")), bounds, method=method, max_evals=300, target=0, rng=0
    )
    assert result.fun == 0


@pytest.mark.parametrize("method", PAPER_METHODS[1:])
def test_settled_discrete_variables_keep_trying_other_levels(method):
    algorithm = build(method, [Real(0, 1), Integer(0, 20), Categorical(list("abc"))])
    drive(algorithm, 250)
    for column in algorithm.ask(1000, np.random.default_rng(0)).T[1:]:
        assert np.unique(column, return_counts=True)[1].max() < 960


@pytest.mark.parametrize("method", PAPER_METHODS[1:])
@pytest.mark.parametrize("restarts", [True, False])
def test_a_stalled_search_starts_again_unless_told_not_to(method, restarts):
    kind = METHODS[method]
    algorithm = kind(Space([Real(0, 1)]), kind.options_type(restarts=restarts), budget=200)
    algorithm.tell(np.full((700, 1), 0.3), np.ones(700))
    assert (algorithm.n_restarts > 0) == restarts
