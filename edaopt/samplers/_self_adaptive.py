"""The self-adaptive (1, M) search as an Optuna sampler."""

from __future__ import annotations

from edaopt.algorithms.papers._self_adaptive import SelfAdaptiveOptions, SelfAdaptiveSearch
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc


class SelfAdaptiveSampler(AlgorithmSampler):
    """A local search whose step size evolves along with the point.

    This is the (1, M) algorithm of Semenov, "Convergence velocity of an evolutionary algorithm
    with self-adaptation". Each trial's step is stored in one system attribute.

    Parameters
    ----------
    seed : int, optional
        Makes the study repeatable, also across a restart.
    n_trials : int, optional
        Has no effect, since this search has no schedule to scale. It is accepted so that the
        papers' samplers can be swapped for one another.
    constraints_func : callable, optional
        Maps a trial to values that are at most 0 when it is feasible. From Optuna 5 on, call
        ``trial.set_constraint`` instead.
    population_size : int, optional
        The children of each parent, M. By default 5 + floor(2 ln d) for d parameters.
    initial_step : float, default 0.25
        The first step, as a share of each parameter's range.
    step_spread : float, optional
        A child's step is its parent's times exp(u), with u uniform within this distance of 0.
        By default 2 / sqrt(d) for d numeric parameters.
    restarts : bool, default True
        Start afresh when the search has stalled.

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import SelfAdaptiveSampler
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", -5, 5) - 2) ** 2 + trial.suggest_int("k", 0, 5)
    >>> study = optuna.create_study(sampler=SelfAdaptiveSampler(seed=0))
    >>> study.optimize(objective, n_trials=200)
    >>> round(study.best_params["x"], 1), study.best_params["k"]
    (2.0, 0)
    """

    _algorithm_type = SelfAdaptiveSearch

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
        population_size: int | None = None,
        initial_step: float = 0.25,
        step_spread: float | None = None,
        restarts: bool = True,
    ) -> None:
        options = SelfAdaptiveOptions(
            population_size=population_size,
            initial_step=initial_step,
            step_spread=step_spread,
            restarts=restarts,
        )
        super().__init__(options, seed=seed, n_trials=n_trials, constraints_func=constraints_func)
