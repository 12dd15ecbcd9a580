"""The two samplers that work from past records."""

import pickle
import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers as cases
from scipy.spatial.distance import pdist

from edaopt.samplers import GBNSampler, OfflineSampler
from tests.optimize.washing import PRICES, TODAY, make_mixtures, make_records, miss

RECORDS = make_records()
_rng = np.random.default_rng(0)
PAST = {
    "x": _rng.uniform(-5, 5, 40),
    "k": _rng.integers(0, 9, 40),
    "c": _rng.choice(["a", "b"], 40),
}


def bowl(x, k, c):
    return (x - k / 3) ** 2 + (k - 6) ** 2 + 4 * (c == "a")


def bowl_objective(trial, top=8):
    x, k = trial.suggest_float("x", -5, 5), trial.suggest_int("k", 0, top)
    return bowl(x, k, trial.suggest_categorical("c", ["a", "b"]))


def washing_cost(trial):
    return sum(price * trial.suggest_float(name, 0, 100) for name, price in PRICES.items())


def offline(sign=1):
    return OfflineSampler(PAST, sign * bowl(**PAST), kriging="blind", seed=0)


def guided(**options):
    return GBNSampler(**{"records": RECORDS, "environment": TODAY, "seed": 0, **options})


def run(sampler, objective, n, **options):
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(objective, n_trials=n)
    return study


@pytest.mark.parametrize(("sign", "direction"), [(1, "minimize"), (-1, "maximize")])
def test_offline_proposes_the_optimum_and_then_distinct_runners_up(sign, direction):
    study = run(offline(sign), lambda trial: sign * bowl_objective(trial), 5, direction=direction)
    assert study.trials[0].params == {"x": pytest.approx(2, abs=0.01), "k": 6, "c": "b"}
    assert pdist([[t.params["x"], t.params["k"]] for t in study.trials]).min() > 0.2
    assert max(abs(trial.value) for trial in study.trials) < 1.5


def test_offline_fits_the_rest_around_enqueued_values_and_narrow_ranges():
    study = optuna.create_study(sampler=offline())
    study.enqueue_trial({"k": 3})
    study.optimize(lambda trial: bowl_objective(trial, top=4), n_trials=2)
    assert [t.params["x"] for t in study.trials] == pytest.approx([1, 4 / 3], abs=0.01)


def test_offline_trials_asked_together_differ():
    study = optuna.create_study(sampler=offline())
    trials = [study.ask() for _ in range(3)]
    for trial in trials:
        trial.suggest_float("x", -5, 5)
    assert len({round(bowl_objective(trial), 3) for trial in trials}) > 1
    assert pdist([[t.params["x"], t.params["k"]] for t in trials]).min() > 0.2


def test_offline_without_a_seed_draws_afresh_for_each_study():
    sampler = OfflineSampler(PAST, bowl(**PAST), kriging="blind", guard=False)
    first, second = (run(sampler, bowl_objective, 1).best_params["x"] for _ in range(2))
    assert first != second


def test_offline_reads_a_study_and_checks_names_and_direction():
    past = run(optuna.samplers.RandomSampler(0), bowl_objective, 40)
    sampler = OfflineSampler(past, seed=0)
    assert run(sampler, bowl_objective, 1).best_value < 0.01
    with pytest.raises(ValueError, match="direction='minimize'"):
        run(sampler, bowl_objective, 1, direction="maximize")
    with pytest.raises(ValueError, match=r"'xx'.*Did you mean 'x'"):
        run(sampler, lambda trial: trial.suggest_float("xx", 0, 1), 1)


@pytest.mark.filterwarnings("ignore:The (point|model)")
class TestOfflineConformance(cases.SingleOnlySamplerTestCase):
    """Those of Optuna's cases whose parameters one table can hold."""

    test_int = cases.BasicSamplerTestCase.test_int
    test_nan_objective_value = cases.BasicSamplerTestCase.test_nan_objective_value
    test_partial_fixed_sampling = cases.BasicSamplerTestCase.test_partial_fixed_sampling
    test_dynamic_range_objective = cases.BasicSamplerTestCase.test_dynamic_range_objective
    test_single_parameter_objective = cases.BasicSamplerTestCase.test_single_parameter_objective

    @pytest.fixture
    def sampler(self, monkeypatch):
        # These cases check types and ranges, for which a short search is as good.
        monkeypatch.setattr("edaopt.algorithms.offline._search._N_CLIMBS", 1)
        past = dict(zip("xyz", np.random.default_rng(0).uniform(1, 10, (3, 6)), strict=True))
        return lambda: OfflineSampler(past, past["x"], kriging="polynomial", seed=0)


@pytest.mark.parametrize(("alpha", "sign"), [(0.2, 1), (0.5, -1), (1, 1)])
def test_guided_study_finds_the_known_answer(alpha, sign):
    direction = "minimize" if sign > 0 else "maximize"
    study = run(guided(alpha=alpha), lambda t: sign * washing_cost(t), 80, direction=direction)
    assert miss(study.sampler.recommended_trial(study).params, alpha) < 0.3
    assert miss(study.trials[0].params, 1) < 4


def test_guided_study_keeps_a_total_from_its_first_trial():
    def objective(trial):
        return sum(k * trial.suggest_float(name, 0, 1) for k, name in enumerate("dcba"))

    options = {"environment": {"grade": 0.5}, "decisions": list("abcd"), "total": 1}
    study = run(guided(records=make_mixtures(), **options), objective, 30)
    np.testing.assert_allclose([sum(trial.params.values()) for trial in study.trials], 1)
    study.enqueue_trial({"a": 0.99})
    with pytest.warns(UserWarning, match="not total=1"):
        study.optimize(objective, n_trials=1)


def test_guided_study_handles_integers_constraints_failures_and_arcs():
    def objective(trial):
        cost = 3 * trial.suggest_int("soap", 0, 50) + trial.suggest_float("heat", 1, 99, log=True)
        return np.nan if trial.number % 7 == 0 else cost

    sampler = guided(
        constraints_func=lambda trial: [24 - trial.params["soap"]],
        required_arcs=[("heat", "soap"), ("dirt", "cost")],
    )
    study = run(sampler, objective, 60)
    assert sampler.recommended_trial(study).params["soap"] == 24
    assert sampler.learned_model(study).arcs == [("heat", "soap")]


@pytest.mark.parametrize(
    ("make", "objective", "n"), [(offline, bowl_objective, 2), (guided, washing_cost, 15)]
)
def test_a_resumed_study_equals_a_straight_one(make, objective, n):
    straight, resumed = run(make(), objective, 2 * n), run(make(), objective, n)
    resumed.sampler = pickle.loads(pickle.dumps(resumed.sampler))
    resumed.optimize(objective, n_trials=n)
    assert [t.params for t in resumed.trials] == [t.params for t in straight.trials]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: GBNSampler(environment=TODAY), "need records"),
        (lambda: guided(environment={"drit": 0}), "Did you mean 'dirt'"),
        (lambda: guided(total=1), "total needs decisions"),
        (lambda: run(guided(), lambda t: t.suggest_float("sop", 0, 9), 1), "Did you mean 'soap'"),
        (lambda: run(guided(), lambda t: t.suggest_float("dirt", 0, 9), 1), "both a decision"),
        (lambda: run(guided(), lambda t: t.suggest_float("soap", 99, 999), 1), "No valid sample"),
        (lambda: run(guided(), lambda t: t.suggest_categorical("soap", [1, 2]), 1), "categorical"),
        (lambda: guided().recommended_trial(run(guided(), washing_cost, 3)), "run more trials"),
        (lambda: GBNSampler().recommended_trial(optuna.create_study()), "no records"),
    ],
)
def test_bad_input_is_named(act, message):
    with pytest.raises((TypeError, ValueError), match=message):
        act()


def test_neither_sampler_needs_pandas_or_scikit_learn():
    code = (
        "import sys, edaopt.samplers as s; past = {'x': list(range(12))};"
        "s.OfflineSampler(past, past['x']); s.GBNSampler(records=past, decisions=['x']);"
        "sys.exit(bool({'pandas', 'sklearn'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
