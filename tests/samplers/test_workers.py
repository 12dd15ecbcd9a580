"""Four worker processes on one stored study; one is killed and another joins."""

import multiprocessing
import os
import signal
from contextlib import nullcontext

import optuna
import pytest
from optuna.trial import TrialState

from edaopt.samplers import EDASampler
from tests.samplers.postgres import postgres_url
from tests.samplers.studies import n_distinct, open_storage, run

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]


def objective(trial):
    # Integers only, so that workers with one seed would readily pick the same point.
    return sum((trial.suggest_int(f"k{i}", 0, 30) - 5 - 7 * i) ** 2 for i in range(4))


def load(url, folder):
    storage = url or open_storage("journal", folder)
    return optuna.load_study(study_name="s", storage=storage, sampler=EDASampler(seed=0))


def work(url, folder, n_trials, dies):
    def log(study, trial):
        (folder / f"finished-{trial.number}").write_text(str(trial.value))

    study = load(url, folder)
    study.optimize(objective, n_trials=n_trials, callbacks=[log])
    if dies:
        objective(study.ask())
        os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize("server", [postgres_url, nullcontext], ids=["postgresql", "journal"])
def test_study_survives_losing_a_worker(server, tmp_path):
    def start(n_trials, dies=False):
        arguments = url, tmp_path, n_trials, dies
        worker = multiprocessing.get_context("fork").Process(target=work, args=arguments)
        worker.start()
        return worker

    with server() as url:
        optuna.create_study(study_name="s", storage=url or open_storage("journal", tmp_path))
        workers, doomed = [start(14) for _ in range(3)], start(4, dies=True)
        doomed.join()
        workers.append(start(10))
        for worker in workers:
            worker.join()
        assert [worker.exitcode for worker in (doomed, *workers)] == [-signal.SIGKILL, 0, 0, 0, 0]

        study = load(url, tmp_path)
        logged = {int(p.name[9:]): float(p.read_text()) for p in tmp_path.glob("finished-*")}
        complete = study.get_trials(states=[TrialState.COMPLETE])
        assert {trial.number: trial.value for trial in complete} == logged
        assert (len(logged), len(study.trials), n_distinct(study)) == (56, 57, 57)
        assert study.best_value <= run(EDASampler(seed=0), objective, 56).best_value + 2
