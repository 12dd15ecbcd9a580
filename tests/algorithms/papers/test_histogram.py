import numpy as np
import pytest

import edaopt
from edaopt import Integer, Real
from edaopt.algorithms.papers._histogram import HistogramEDA, HistogramOptions
from edaopt.problems import F1, F4, F5, F6
from edaopt.space._space import Space

SPACE = Space([Real(0, 1), Integer(0, 2)])


def step(algorithm, rng, violation=lambda x: 0 * x[:, 0]):
    points = algorithm.ask(algorithm.batch_size, rng)
    numbers = algorithm.space.to_numbers(points)
    algorithm.tell(points, numbers[:, 1], violation(numbers))
    return numbers


def test_schedules_equal_the_papers_at_its_budget():
    algorithm, rng = HistogramEDA(SPACE, budget=200_000), np.random.default_rng(0)
    assert algorithm.batch_size == 50
    step(algorithm, rng, lambda x: 1 + 0 * x[:, 0])
    for _ in range(400):
        step(algorithm, rng, lambda x: 1 + 0 * x[:, 0])
    assert algorithm.epsilon == pytest.approx((1 - 400 / 2000) ** 7)
    assert not algorithm.archive

    for _ in range(1 + 1 + 100):  # the restart, the new population, half the fast schedule
        step(algorithm, rng, lambda x: 1 + 0 * x[:, 0])
    assert len(algorithm.archive) == 1
    assert algorithm.epsilon == pytest.approx((1 - 100 / 200) ** 7)


def test_repulsion_moves_on_to_the_next_cell():
    algorithm = HistogramEDA(SPACE, HistogramOptions(stall_generations=3), budget=10_000)
    rng = np.random.default_rng(0)
    while len(algorithm.archive) < 2:
        step(algorithm, rng)
    assert np.ravel(algorithm.archive) == pytest.approx([1 / 6, 1 / 2])


def test_discrete_variables_stay_uniform_while_epsilon_is_large():
    algorithm, rng = HistogramEDA(SPACE, budget=2000), np.random.default_rng(0)
    for _ in range(20):
        step(algorithm, rng, lambda x: 1e9 + 0 * x[:, 0])
    assert algorithm.marginals()[1].probabilities == pytest.approx([1 / 3] * 3)


def test_mutation_steps_past_the_best_point():
    options = HistogramOptions(population_size=2, mutation_rate=1, mutation_range=(0.5, 0.5))
    algorithm = HistogramEDA(Space([Real(0, 1)]), options, budget=100)
    algorithm.tell([[0.2], [0.6]], [1, 0])
    assert sorted(algorithm.ask(2, np.random.default_rng(0))[:, 0]) == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize(
    ("problem", "variant"), [(F1, "EDAII_mv"), (F5, "EDAII_mv"), (F6, "EDA_mv"), (F4, "EDA_mv(I)")]
)
def test_variants_solve_small_problems(problem, variant):
    result = edaopt.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        method="histogram",
        max_evals=60_000,
        target=problem.optimum + 1e-4,
        vectorized=True,
        rng=0,
        options={"variant": variant},
    )
    assert result.message == "Reached the target."


@pytest.mark.parametrize(
    "options",
    [
        {"variant": "EDA"},
        {"population_size": 1},
        {"mutation_rate": 2},
        {"mutation_range": (0.9, 0.1)},
        {"stall_generations": 5, "variant": "EDA_mv"},
    ],
    ids=str,
)
def test_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        HistogramOptions(**options)
