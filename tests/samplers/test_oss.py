import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.testing import pytest_samplers as cases

from edaopt.samplers import OSSSampler, _oss

SPACE = {
    "x": FloatDistribution(0, 1),
    "rate": FloatDistribution(1e-4, 1, log=True),
    "k": IntDistribution(2, 8, step=2),
    "c": CategoricalDistribution([None, "a", True]),
}


def make(n=12, **options):
    return OSSSampler(SPACE, n, **{"effort": 300, "seed": 0, **options})


def objective(trial):
    trial.suggest_categorical("c", [None, "a", True])
    trial.suggest_float("rate", 1e-4, 1, log=True)
    return trial.suggest_float("x", 0, 1) + trial.suggest_int("k", 2, 8, step=2)


def params_of(sampler, n, **options):
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(objective, n_trials=n)
    return [trial.params for trial in study.trials]


def assert_whole_design(rows):
    n = len(rows)
    assert sorted(int(row["x"] * n) for row in rows) == list(range(n))
    assert sorted(int((np.log10(row["rate"]) / 4 + 1) * n) for row in rows) == list(range(n))
    assert [sum(row["k"] == k for row in rows) for k in (2, 4, 6, 8)] == [n // 4] * 4
    assert [sum(row["c"] == c for row in rows) for c in (None, "a", True)] == [n // 3] * 3


def test_trials_form_a_design_that_doubles_past_its_end():
    rows = params_of(make(), 48)
    for n in (12, 24, 48):
        assert_whole_design(rows[:n])


def test_new_designs_follow_once_doubling_would_pass_the_limit(monkeypatch):
    monkeypatch.setattr(_oss, "MAX_SEARCHED_POINTS", 30)
    rows = params_of(make(), 48)
    for block in (rows[:24], rows[24:36], rows[36:]):
        assert_whole_design(block)
    assert len({row["x"] for row in rows}) == 48


@pytest.mark.parametrize("seed", [0, None])
def test_resuming_with_a_fresh_or_pickled_sampler(tmp_path, seed):
    shared = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "s"}
    first = make(seed=seed)
    params_of(first, 2, **shared)
    params_of(make(seed=seed), 1, load_if_exists=True, **shared)
    resumed = params_of(pickle.loads(pickle.dumps(first)), 1, load_if_exists=True, **shared)
    assert resumed == params_of(make(seed=seed), 4, study_name="s")
    assert resumed != params_of(make(seed=1), 4, study_name="s")


def test_workers_share_one_design():
    shared = {"storage": optuna.storages.InMemoryStorage(), "study_name": "s"}
    studies = [
        optuna.create_study(sampler=make(48, seed=None), load_if_exists=True, **shared)
        for _ in range(4)
    ]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda study: study.optimize(objective, n_trials=12, n_jobs=2), studies))
    assert_whole_design([trial.params for trial in studies[0].trials])


def test_trials_that_start_out_of_order_take_different_rows():
    study = optuna.create_study(sampler=make())
    ids = [study._storage.create_new_trial(study._study_id) for _ in range(12)]
    for trial_id in np.random.default_rng(0).permutation(ids).tolist():
        objective(optuna.Trial(study, trial_id))
    assert_whole_design([trial.params for trial in study.trials])


def test_a_read_that_misses_another_workers_mark_is_repeated(monkeypatch):
    study = optuna.create_study(sampler=make())
    first = objective(study.ask())
    torn = copy.deepcopy(study.trials)
    torn[0].system_attrs.clear()
    reads = iter([torn, study.trials])
    monkeypatch.setattr(_oss, "all_trials", lambda study: next(reads))
    assert objective(study.ask()) != first


def test_foreign_and_enqueued_trials_take_no_row():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=3)
    objective(study.ask())  # never finishes
    study.sampler = make()
    study.optimize(objective, n_trials=5)
    study.enqueue_trial({"x": 0.5})
    study.optimize(objective, n_trials=8)
    rows = [trial.params for trial in study.trials]
    assert rows[9]["x"] == 0.5
    assert_whole_design(rows[4:9] + rows[10:])


def test_a_retry_repeats_its_row_and_takes_no_other():
    study = optuna.create_study(sampler=make())
    failed = study.ask()
    study.tell(failed, state=optuna.trial.TrialState.FAIL)
    study.optimize(objective, n_trials=3)
    waiting = optuna.trial.TrialState.WAITING
    study.add_trial(optuna.create_trial(state=waiting, system_attrs=study.trials[0].system_attrs))
    study.optimize(objective, n_trials=9)
    assert_whole_design([trial.params for trial in study.trials[1:]])


def test_hyperband_does_not_split_the_design():
    assert_whole_design(params_of(make(), 12, pruner=optuna.pruners.HyperbandPruner(1, 9)))


def test_parameters_that_differ_from_the_search_space():
    study = optuna.create_study(sampler=make())
    with pytest.warns(UserWarning, match="stretched to fit"):
        study.optimize(lambda trial: trial.suggest_float("x", 0, 12), n_trials=12)
    assert sorted(int(trial.value) for trial in study.trials) == list(range(12))
    with pytest.warns(UserWarning, match="'other' is not in"):
        assert 3 <= study.ask().suggest_float("other", 3, 4) <= 4


def test_constructing_the_sampler_loads_no_heavy_library():
    program = (
        "import sys; from edaopt.samplers import OSSSampler; OSSSampler({}, 5)\n"
        "assert not {'numba', 'pandas', 'sklearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: OSSSampler([1], 5), "search_space must be a dict"),
        (lambda: OSSSampler({"x": (0, 1)}, 5), "'x' has the unsupported distribution"),
        (lambda: make(0), "n_trials must be at least 1"),
        (lambda: make(criterion="best"), "criterion must be one of"),
        (lambda: make(10**5, criterion="maximin"), "10,000 points"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.filterwarnings("ignore:Parameter .* OSSSampler's search_space")
class TestOptunaCases(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return make
