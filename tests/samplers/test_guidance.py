"""EDASampler's earlier=, prior= and cost=, and its other options."""

import math
import pickle
import re
from datetime import timedelta

import numpy as np
import optuna
import pytest
from optuna.samplers import RandomSampler
from optuna.trial import TrialState

from edaopt._studies._outcomes import WholeCosts
from edaopt.samplers import EDASampler
from tests.samplers.studies import column, n_distinct, params_of, run

TARGET = np.array([0.8, 0.15, 0.6, 0.3, 0.9])
PRIOR = {f"x{j}": float(x) for j, x in enumerate(TARGET + 0.07)}


def bowl(trial, shift=0.0, high=1.0):
    x = np.array([trial.suggest_float(f"x{j}", 0, high) for j in range(5)])
    return float(np.sqrt(((x - TARGET - shift) ** 2).sum()))


def branching(trial):
    rate = trial.suggest_float("rate", 1e-4, 1, log=True)
    loss = (math.log10(rate) + 2) ** 2
    if trial.suggest_categorical("model", ["linear", "tree", None]) == "tree":
        return loss + abs(trial.suggest_int("depth", 2, 20, step=2) - 8) / 10
    return loss + 1


def mean_best(objective, n_trials, **options):
    studies = [run(EDASampler(seed=seed, **options), objective, n_trials) for seed in range(4)]
    return np.mean([study.best_value for study in studies])


@pytest.fixture(scope="module")
def related():
    """Another scale and direction, other ranges, and a parameter that the new study lacks."""

    def score(trial):
        return 90 - 40 * bowl(trial, 0.03, high=1.2) - trial.suggest_float("gone", 0, 1)

    return [
        run(EDASampler(seed=0), score, 40, direction="maximize"),
        run(RandomSampler(0), lambda trial: bowl(trial, -0.04), 150),
    ]


def test_earlier_studies_give_a_head_start(related):
    assert mean_best(bowl, 8, earlier=related) < 0.4 * mean_best(bowl, 8)


def test_one_earlier_study_is_opened_at_its_best_trial(related):
    study = run(EDASampler(seed=0, earlier=related[1:]), bowl, 1)
    assert study.trials[0].params == related[1].best_params


def test_a_misleading_earlier_study_fades():
    reversed_study = run(RandomSampler(0), bowl, 80, direction="maximize")
    assert mean_best(bowl, 40, earlier=[reversed_study]) < 2 * mean_best(bowl, 40)


def test_earlier_settings_move_into_the_new_ranges():
    def narrow(trial):
        trial.suggest_categorical("model", ["forest", "linear"])
        return trial.suggest_int("depth", 11, 15) + trial.suggest_float("rate", 0.1, 0.3)

    earlier = run(EDASampler(seed=0), branching, 30)
    study = run(EDASampler(seed=0, earlier=[earlier]), narrow, 12)
    assert (study.trials[0].params["depth"], study.trials[0].params["rate"]) == (11, 0.1)
    assert n_distinct(study) == 12


def test_useless_earlier_studies_are_named(related):
    with pytest.warns(UserWarning, match="'empty' has no results"):
        EDASampler(earlier=[optuna.create_study(study_name="empty")])
    with pytest.warns(UserWarning, match="shares no parameter") as caught:
        run(EDASampler(seed=0, earlier=related[:1]), branching, 8)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_prior_is_tried_first_and_once_after_what_was_enqueued():
    prior = {"rate": 0.03, "model": "tree", "depth": 6}
    study = optuna.create_study(sampler=EDASampler(seed=0, prior=prior))
    study.enqueue_trial({"rate": 0.2, "model": None})
    study.optimize(branching, n_trials=12)
    assert [trial.number for trial in study.trials if trial.params == prior] == [1]


def test_a_good_prior_helps_beyond_its_own_trial_and_a_bad_one_fades():
    def enqueued(seed):
        study = optuna.create_study(sampler=EDASampler(seed=seed))
        study.enqueue_trial(PRIOR)
        study.optimize(bowl, n_trials=15)
        return np.median([trial.value for trial in study.trials])

    def leaning(seed):
        return np.median(
            [t.value for t in run(EDASampler(seed=seed, prior=PRIOR), bowl, 15).trials]
        )

    assert sum(map(leaning, range(4))) < 0.8 * sum(map(enqueued, range(4)))
    worst = {name: float(x < 0.5) for name, x in PRIOR.items()}
    assert mean_best(bowl, 40, prior=worst) < 2 * mean_best(bowl, 40)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"rat": 0.1}, "names 'rat'.*Did you mean 'rate'"),
        ({"rate": 7.0}, "gives 'rate' the value 7.0"),
        ({"rate": "0.1"}, "gives 'rate' the value '0.1'"),
        ({"rate": math.nan}, "gives 'rate' the value nan"),
        ({"model": "forest"}, "gives 'model' the value 'forest'"),
        ({"model": "tree", "depth": 7}, "gives 'depth' the value 7"),
    ],
)
def test_a_prior_that_cannot_be_used_warns_once(prior, message):
    with pytest.warns(UserWarning, match=message) as caught:
        study = run(EDASampler(seed=0, prior=prior), branching, 8)
    assert len(caught) == 1
    assert n_distinct(study) == 8


def test_running_trials_share_out_the_openings(related):
    study = optuna.create_study(sampler=EDASampler(seed=0, prior=PRIOR, earlier=related))
    for trial in [study.ask() for _ in range(6)]:
        bowl(trial)
    assert study.trials[0].params == PRIOR
    assert n_distinct(study) == 6


def rounds(trial):
    return 10 ** (3 * trial.params["x0"])


@pytest.mark.parametrize("stop", [1, 2, 11])
def test_all_together_resume_exactly_from_a_pickle(related, stop):
    sampler = EDASampler(seed=0, prior=PRIOR, earlier=related, cost=rounds, n_startup_trials=3)
    study = run(sampler, bowl, stop)
    study.sampler = pickle.loads(pickle.dumps(sampler))
    study.optimize(bowl, n_trials=18 - stop)
    assert params_of(study) == params_of(run(sampler, bowl, 18))


def test_cost_saves_where_it_buys_nothing_and_still_reaches_a_dear_optimum():
    def indifferent(trial):
        trial.suggest_float("x0", 0, 1)
        return (trial.suggest_float("y", 0, 1) - 0.3) ** 2 + trial.suggest_float("z", 0, 1)

    def spent(**options):
        studies = [run(EDASampler(seed=seed, **options), indifferent, 25) for seed in range(3)]
        return sum(rounds(trial) for study in studies for trial in study.trials)

    assert spent(cost=rounds) < 0.4 * spent()
    assert mean_best(bowl, 60, cost=rounds) < 0.05


def test_duration_is_the_cost_in_seconds():
    def seconds(trial):
        return trial.duration.total_seconds()

    history = run(RandomSampler(0), bowl, 12).trials
    for trial in history:
        trial.datetime_start = trial.datetime_complete - timedelta(seconds=rounds(trial))

    def next_params(cost):
        study = optuna.create_study(sampler=EDASampler(seed=0, cost=cost))
        study.add_trials(history)
        study.optimize(bowl, n_trials=1)
        return study.trials[-1].params

    assert next_params("duration") == next_params(seconds) != next_params(None)


@pytest.mark.parametrize(
    ("amount", "error"), [(-1, ValueError), (math.nan, ValueError), ("3", TypeError)]
)
def test_a_bad_cost_raises_and_loses_no_trial(amount, error):
    sampler = EDASampler(seed=0, cost=lambda trial: amount if trial.number == 7 else trial.value)
    study = optuna.create_study(sampler=sampler)
    with pytest.raises(error, match=r"cost returned .* for trial 7"):
        study.optimize(bowl, n_trials=10)
    with pytest.warns(UserWarning, match="cost of trial 7 is unknown"):
        study.optimize(bowl, n_trials=3)
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 11


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cost": "time"}, ValueError, "cost must be 'duration' or a function"),
        ({"cost": 3}, TypeError, "cost must be"),
        ({"prior": [0.1]}, TypeError, "prior must be a dict"),
        ({"earlier": "last month"}, TypeError, "earlier must be a list"),
        ({"earlier": [{"x": 1}]}, TypeError, r"earlier\[0\] must be an Optuna study"),
        ({"n_startup_trials": -1}, ValueError, "n_startup_trials"),
    ],
)
def test_wrong_arguments(options, error, message):
    with pytest.raises(error, match=message):
        EDASampler(**options)


def test_startup_trials_are_a_latin_hypercube_that_ignores_the_values():
    rising, falling = (
        run(EDASampler(seed=0, n_startup_trials=16), bowl, 17, direction=direction)
        for direction in ("minimize", "maximize")
    )
    assert params_of(rising)[:16] == params_of(falling)[:16]
    assert params_of(rising)[16] != params_of(falling)[16]
    assert sorted(int(16 * x) for x in column(rising, "x0", 17)[:16]) == list(range(16))


@pytest.mark.parametrize("sign", [1, -1])
def test_likely_best_trial_discounts_luck(sign):
    ours = luckiest = 0.0
    for seed in range(6):
        noise = np.random.default_rng(seed)

        def objective(trial, noise=noise):
            trial.set_user_attr("true", (trial.suggest_float("x", 0, 1) - 0.7) ** 2)
            return sign * (trial.user_attrs["true"] + noise.normal(0, 0.05))

        direction = "minimize" if sign == 1 else "maximize"
        study = run(RandomSampler(seed), objective, 80, direction=direction)
        ours += EDASampler().likely_best_trial(study).user_attrs["true"]
        luckiest += study.best_trial.user_attrs["true"]
    assert ours < 0.4 * luckiest


def test_likely_best_trial_is_the_best_feasible_one_without_noise():
    sampler = EDASampler(seed=0, constraints_func=lambda trial: [trial.params["x0"] - 0.5])
    study = run(sampler, bowl, 30)
    assert sampler.likely_best_trial(study).number == study.best_trial.number
    with pytest.raises(ValueError, match="No trials are completed"):
        sampler.likely_best_trial(optuna.create_study())
    with pytest.raises(ValueError, match="one objective"):
        sampler.likely_best_trial(optuna.create_study(directions=["minimize"] * 2))


def test_a_pickle_with_earlier_studies_names_no_private_class(related):
    stored = pickle.dumps(EDASampler(earlier=related, prior=PRIOR, cost="duration"))
    assert re.findall(rb"edaopt\.[\w.]+|optuna", stored) == [b"edaopt.samplers"]


def test_a_pruned_trial_costs_what_a_whole_run_would():
    def trial(state, n_steps):
        reports = dict.fromkeys(range(n_steps), 1.0)
        return optuna.trial.create_trial(state=state, value=1.0, intermediate_values=reports)

    costs = WholeCosts(lambda trial: 3.0 * len(trial.intermediate_values))
    assert math.isnan(costs.of(trial(TrialState.PRUNED, 2)))
    assert costs.of(trial(TrialState.COMPLETE, 10)) == 30
    assert costs.of(trial(TrialState.PRUNED, 2)) == 30
