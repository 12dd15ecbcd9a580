"""Every sampler judges what it has tried by the record, which the objective has a say in."""

import math

import numpy as np
import optuna
import pytest

from edaopt._studies._tried import SuggestTree
from edaopt.samplers import EDASampler, EMNASampler
from tests.samplers.random_objectives import RandomObjective, as_point
from tests.samplers.roster import LEARNING_SAMPLERS
from tests.samplers.studies import column, n_distinct, params_of, run, share

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def reject(how):
    if how == "raise":
        raise ArithmeticError
    if how == "prune":
        raise optuna.TrialPruned
    return {"nan": math.nan, "penalty": 1e9, "inf": math.inf}[how]


@pytest.mark.parametrize("seed", [*range(35), 67, 449, 513, 550, 1190, 2110])
def test_random_objective_is_covered_without_a_repeat(seed):
    objective, sampler = RandomObjective(seed), LEARNING_SAMPLERS[seed % len(LEARNING_SAMPLERS)]
    n_points = objective.n_points()
    study = run(sampler(seed=seed), objective, n_points + 2, catch=ArithmeticError)
    points = [as_point(params) for params in params_of(study)]
    assert len(set(points[:n_points])) == len(set(points)) == n_points


@pytest.mark.parametrize("seed", range(100, 107))
def test_work_does_not_grow_once_every_point_is_tried(seed, monkeypatch):
    objective, sampler = RandomObjective(seed), LEARNING_SAMPLERS[seed % len(LEARNING_SAMPLERS)]
    study = run(sampler(seed=seed), objective, objective.n_points() + 1, catch=ArithmeticError)
    tried = type(study.sampler._model.limits(study.trials[0], {}).tried)
    holds, checked = tried.holds, []
    monkeypatch.setattr(tried, "holds", lambda *given: checked.append(1) or holds(*given))
    monkeypatch.setattr(SuggestTree, "openings", lambda *_: pytest.fail("searched in vain"))
    for _ in range(30):
        checked.clear()
        study.optimize(objective, n_trials=1, catch=ArithmeticError)
        # No more than the algorithm's own candidates, and never a scan of the space.
        assert 0 < len(checked) <= 3 * objective.n_points() + 200


@pytest.mark.parametrize("seed", range(200, 207))
def test_random_objective_resumes_exactly(seed):
    objective, sampler = RandomObjective(seed), LEARNING_SAMPLERS[seed % len(LEARNING_SAMPLERS)]
    study = optuna.create_study()
    for _ in range(10):
        study.sampler = sampler(seed=0)
        study.optimize(objective, n_trials=3, catch=ArithmeticError)
    assert params_of(study) == params_of(run(sampler(seed=0), objective, 30, catch=ArithmeticError))


def attention(how, rate_first=False):
    def objective(trial):
        if rate_first:
            trial.suggest_float("rate", 0, 1)
        width, heads = trial.suggest_int("width", 8, 20), trial.suggest_int("heads", 2, 6)
        if width % heads:
            return reject(how)
        rest = trial.suggest_float("rate", 0, 1) + trial.suggest_float("drop", 0, 1)
        return (width - 13) ** 2 + (heads - 4) ** 2 + rest

    return objective


@pytest.mark.parametrize("how", ["prune", "raise", "nan", "penalty", "inf"])
@pytest.mark.parametrize("sampler", [EDASampler, EMNASampler])
def test_rejected_pair_is_not_proposed_again(sampler, how):
    study = run(sampler(seed=0), attention(how), 50, catch=ArithmeticError)
    assert n_distinct(study) == 50


@pytest.mark.parametrize("how", ["prune", "penalty"])
def test_rejected_pair_is_avoided_after_a_continuous_parameter(how):
    study = run(EMNASampler(seed=0), attention(how, rate_first=True), 60)
    rejected = [(p["width"], p["heads"]) for p in params_of(study) if "drop" not in p]
    assert len(rejected) - len(set(rejected)) <= 2 < len(rejected)


def test_one_crash_does_not_write_off_a_branch(any_sampler):
    crashes = [OSError]

    def objective(trial):
        kind = trial.suggest_categorical("kind", ["poor", "good"])
        if kind == "good" and trial.number and crashes:
            raise crashes.pop()
        return (kind == "poor") + trial.suggest_float("x", 0, 1)

    study = optuna.create_study(sampler=any_sampler(seed=0))
    study.enqueue_trial({"kind": "poor"})
    study.optimize(objective, n_trials=40, catch=OSError)
    assert not crashes
    assert study.best_params["kind"] == "good"


def test_branch_is_tried_again_once_its_bug_is_mended():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["poor", "good"])
        if kind == "good" and trial.number < 20:
            raise NameError
        return (kind == "poor") + trial.suggest_float("x", 0, 1)

    study = run(EMNASampler(seed=0), objective, 80, catch=NameError)
    assert column(study, "kind", 80)[:20].count("good") <= 2
    assert study.best_params["kind"] == "good"


def test_random_crashes_between_suggest_calls_write_nothing_off():
    def objective(trial):
        loss = abs(trial.suggest_int("a", 0, 3) - 1) + abs(trial.suggest_int("b", 0, 4) - 2)
        if trial.number % 5 == 0:
            raise OSError
        return loss + trial.suggest_float("x", 0, 1)

    study = optuna.create_study(sampler=EDASampler(seed=0))
    study.enqueue_trial({"a": 1, "b": 2})
    study.optimize(objective, n_trials=50, catch=OSError)
    assert study.best_value < 1


def test_rejected_region_of_continuous_parameters_is_left():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        if x + y > 1:
            raise optuna.TrialPruned
        return (x - 0.5) ** 2 + (y - 0.45) ** 2 + (trial.suggest_float("z", 0, 1) - 0.2) ** 2

    studies = [run(EDASampler(seed=seed), objective, 40) for seed in range(3)]
    assert share("z" in params for study in studies for params in params_of(study)[20:]) > 0.5


def test_rejection_that_is_added_later_is_learned():
    def objective(trial):
        k = trial.suggest_int("k", 0, 9)
        if k == 4 and trial.number >= 40:
            raise optuna.TrialPruned
        return abs(k - 4) + trial.suggest_float("x", 0, 1)

    assert column(run(EMNASampler(seed=0), objective, 100), "k", 60).count(4) <= 4


def test_ordered_integers_do_not_repeat_in_batches(any_sampler):
    def objective(trial):
        a = trial.suggest_int("a", 1, 10)
        b = trial.suggest_int("b", a, 10)
        return (a - 3) ** 2 + (b - 5) ** 2 + (trial.suggest_int("c", b, 11) - 8) ** 2

    study = run(any_sampler(seed=0), objective, 1)
    for _ in range(10):
        trials = [study.ask() for _ in range(4)]
        for trial, value in [(trial, objective(trial)) for trial in trials]:
            study.tell(trial, value)
    assert n_distinct(study) == 41


@pytest.mark.parametrize("room", [lambda x, y: 1 - x - y, lambda x, y: math.sqrt(1 - x * x)])
def test_optimum_on_a_bound_that_depends_on_other_parameters(room):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        y = trial.suggest_float("y", 0, 1 - x)
        z = trial.suggest_float("z", 0, max(room(x, y), 0))
        return (x - 0.2) ** 2 + (y - 0.3) ** 2 + (room(x, y) - z) / 2

    assert run(EDASampler(seed=0), objective, 50).best_value < 2e-3


def test_name_with_a_range_for_each_branch_is_learned_in_each(make_sampler):
    def objective(trial):
        if trial.suggest_categorical("model", ["forest", "boost"]) == "forest":
            return 1 + trial.suggest_float("size", 100, 5000) / 5000
        return abs(trial.suggest_float("size", 0, 1) - 0.7)

    study = run(make_sampler(seed=0), objective, 70)
    assert study.best_value < 0.03
    assert len(study.sampler.learned_model(study).histograms) == 3


def test_redrawn_values_do_not_repeat(any_sampler):
    def objective(trial):
        for attempt in range(3):
            if (k := trial.suggest_int(f"k{attempt}", 0, 3)) % 2:
                break
        return k

    assert n_distinct(run(any_sampler(seed=0), objective, 2 + 4 + 16)) == 22


def test_parameters_may_come_in_any_order():
    def objective(trial):
        return sum(trial.suggest_int(str(name), 0, 2) for name in rng.permutation(list("abc")))

    rng = np.random.default_rng(0)
    assert n_distinct(run(EMNASampler(seed=0), objective, 27)) == 27


def test_value_that_optuna_refuses_is_still_the_models():
    def objective(trial):
        # So far from 0, rounding errors put most values off the grid by Optuna's test.
        return abs(trial.suggest_float("x", 1e9, 1e9 + 1, step=0.001) - 1e9 - 0.3)

    study = run(EMNASampler(seed=0), objective, 100)
    assert n_distinct(study) == 100
    assert share(abs(x - 1e9 - 0.3) < 0.1 for x in column(study, "x", 40)) > 0.8


@pytest.mark.parametrize("ending", ["pruned", "failed"])
def test_a_branch_that_never_completes_causes_no_repeat_in_another(any_sampler, ending):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        if trial.suggest_categorical("branch", ["good", "bad"]) == "good":
            return x
        trial.report(5 + trial.suggest_float("only_here", 0, 1), 0)
        if ending == "pruned":
            raise optuna.TrialPruned
        return float("nan")

    assert n_distinct(run(any_sampler(seed=0), objective, 40)) == 40
