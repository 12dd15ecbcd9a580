"""The default sampler."""

from __future__ import annotations

from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc


class EDASampler(AlgorithmSampler):
    """The sampler to pick: no tuning, any search space, any number of trials.

    Distributions learned from the best trials propose a few hundred points, and kriging models
    of the objectives, the constraints and the failures pick one. It handles conditional
    parameters, pruning, parallel workers and one to four objectives, and it learns from
    whatever trials the study already holds.

    Parameters
    ----------
    seed : int, optional
        Makes the study repeatable, also across a restart.
    constraints_func : callable, optional
        Maps a trial to values that are at most 0 when it is feasible. From Optuna 5 on, call
        ``trial.set_constraint`` instead.

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import EDASampler
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", -5, 5) - 2) ** 2 + trial.suggest_int("k", 0, 5)
    >>> study = optuna.create_study(sampler=EDASampler(seed=0))
    >>> study.optimize(objective, n_trials=30)
    >>> round(study.best_params["x"], 1), study.best_params["k"]
    (2.0, 0)
    """

    _algorithm_type = ScreenedEDA

    def __init__(
        self, *, seed: int | None = None, constraints_func: ConstraintsFunc | None = None
    ) -> None:
        options = self._algorithm_type.options_type()
        super().__init__(options, seed=seed, n_trials=None, constraints_func=constraints_func)
