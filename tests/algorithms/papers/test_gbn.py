import optuna
import pytest

import edaopt
from edaopt.samplers import GBNSampler


def valley(x):
    return (x[1] - 0.3) ** 2 + 1e3 * (x[3] - x[1]) ** 2 + (x[2] - 0.5) ** 2 + (x[0] == "a")


def arcs_with(**options):
    bounds = [edaopt.Categorical(["a", "b"]), (0, 1), (0, 1), (0, 1)]
    result = edaopt.minimize(valley, bounds, method="gbn", max_evals=300, rng=0, options=options)
    return result.model.arcs


def test_the_interaction_is_learned_by_name():
    assert {"x1", "x3"} in map(set, arcs_with())


def test_rules_are_kept():
    pair = [("x1", "x3"), ("x3", "x1")]
    arcs = arcs_with(required_arcs=[("x2", "x1")], forbidden_arcs=pair)
    assert ("x2", "x1") in arcs and not set(pair) & set(arcs)
    assert arcs_with(max_parents=0) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"required_arcs": [("x1", "x9")]}, "required_arcs names 'x9'"),
        ({"required_arcs": [("x0", "x1")]}, "'x0', which is categorical"),
        ({"required_arcs": [("x1", "x2"), ("x2", "x1")]}, "cycle through 'x1', 'x2'"),
        ({"forbidden_arcs": ("x1", "x2")}, "forbidden_arcs must be a list of"),
        ({"max_parents": -1}, "max_parents"),
    ],
    ids=str,
)
def test_bad_rule_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        arcs_with(**options)


def test_a_sampler_waits_for_names_and_warns_of_those_that_never_come():
    def objective(trial):
        late = trial.suggest_float("late", 0, 1) if trial.number > 3 else 0
        return trial.suggest_float("rate", 0, 1) + late

    sampler = GBNSampler(seed=0, required_arcs=[("late", "rate"), ("raet", "late")])
    study = optuna.create_study(sampler=sampler)
    with pytest.warns(UserWarning, match="'raet'.*Did you mean 'rate'"):
        study.optimize(objective, n_trials=20)
    assert sampler.learned_model(study).arcs == [("late", "rate")]
