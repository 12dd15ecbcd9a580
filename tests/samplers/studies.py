"""Small objectives and helpers for the sampler tests."""

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend

needs_set_constraint = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="set_constraint came with Optuna 5"
)


def run(sampler, objective, n_trials, *, catch=(), n_jobs=1, **study_options):
    study = optuna.create_study(sampler=sampler, **study_options)
    study.optimize(objective, n_trials=n_trials, catch=catch, n_jobs=n_jobs)
    return study


def params_of(study):
    return [trial.params for trial in study.get_trials(deepcopy=False)]


def column(study, name, last):
    return [params[name] for params in params_of(study)[-last:] if name in params]


def n_distinct(study):
    return len({tuple(sorted(params.items())) for params in params_of(study)})


def share(flags):
    return np.mean(list(flags))


def open_storage(kind, folder):
    if kind == "sqlite":
        return f"sqlite:///{folder}/study.db"
    return optuna.storages.JournalStorage(JournalFileBackend(f"{folder}/study.log"))


def bowl(trial):
    return sum((trial.suggest_float(f"x{i}", -5, 5) - 1.5 + i) ** 2 for i in range(3))


def mixed(trial):
    return (
        (trial.suggest_float("x", -5, 5) - 2) ** 2
        + np.log10(trial.suggest_float("rate", 1e-5, 1, log=True) / 1e-3) ** 2
        + abs(trial.suggest_int("depth", 1, 12) - 9)
        + trial.suggest_float("drop", 0, 0.5, step=0.1)
        + (trial.suggest_categorical("kind", ["a", "b", "c"]) != "c")
    )


def grid(trial):
    return sum((trial.suggest_int(f"k{i}", 0, 9) - 2 - 3 * i) ** 2 for i in range(3))


def branching(trial):
    branch = trial.suggest_categorical("branch", ["flat", "deep", "wide"])
    if branch == "flat":
        return 2.0 + trial.suggest_int("flat_k", 0, 3)
    if branch == "wide":
        return 1.0 + trial.suggest_float("wide_x", 0, 1)
    return 4 * abs(trial.suggest_float("deep_x", 0, 1) - 0.8)


def eventful(trial):
    """Conditional, constrained, pruned and failing: everything that a resume must replay."""
    value = branching(trial) + (y := trial.suggest_float("y", -1, 1)) ** 2
    trial.set_user_attr("excess", y - 0.5)
    trial.report(2 * value, 0)
    if y < -0.8:
        return float("nan")
    if value > 2.5:
        raise optuna.TrialPruned
    return value


def excess(trial):
    return [trial.user_attrs["excess"]]
