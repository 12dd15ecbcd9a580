import numpy as np
import optuna
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import kstest

from edaopt import Real
from edaopt.algorithms.papers._self_adaptive import SelfAdaptiveOptions, SelfAdaptiveSearch
from edaopt.samplers import SelfAdaptiveSampler
from edaopt.space._space import Space


def settled_at_the_centre(d=1):
    options = SelfAdaptiveOptions(population_size=5, initial_step=0.01)
    search = SelfAdaptiveSearch(Space([Real(0, 1)] * d), options, budget=200)
    search.tell(np.full((5, d), 0.5), np.zeros(5))
    return search


@pytest.mark.parametrize(("d", "spread"), [(1, 2), (4, 1)])
def test_children_follow_equation_3_1(d, spread):
    points, steps = settled_at_the_centre(d).ask_with_step_sizes(2000, np.random.default_rng(0))
    assert kstest(np.log(steps / 0.01), "uniform", (-spread, 2 * spread)).pvalue > 0.01
    assert kstest(((points - 0.5) / steps[:, None]).ravel(), "uniform", (-1, 2)).pvalue > 0.01


def test_the_best_child_takes_over_even_if_it_is_worse():
    search = settled_at_the_centre()
    points, steps = search.ask_with_step_sizes(5, np.random.default_rng(0))
    search.tell(points, [3, 2, 1, 4, 5], None, steps)
    assert_array_equal(search.parent.points, points[2:3])
    assert search.step == steps[2]


@pytest.mark.parametrize(("value", "parent"), [(1.0, 0.5), (-1.0, 0.9), (np.nan, 0.5)])
def test_a_point_from_elsewhere_must_beat_the_parent(value, parent):
    search = settled_at_the_centre()
    search.tell(np.full((5, 1), 0.9), np.full(5, value))
    assert (search.parent.points[0, 0], search.step) == (parent, 0.01)


def test_the_step_adapts_through_a_study():
    study = optuna.create_study(sampler=SelfAdaptiveSampler(seed=0))
    study.optimize(lambda trial: abs(trial.suggest_float("x", -1, 2)), n_trials=150)
    assert study.best_value < 1e-4


@pytest.mark.parametrize("bad", [{"initial_step": 0}, {"step_spread": -1}], ids=str)
def test_bad_option_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        SelfAdaptiveOptions(**bad)
