"""The Gaussian polytree EDA as an Optuna sampler."""

from __future__ import annotations

from edaopt.algorithms.papers._polytree import PolytreeEDA, PolytreeOptions
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc


class PolytreeSampler(AlgorithmSampler):
    """A Gaussian polytree over the numeric parameters, fitted to the better-than-average trials.

    This is the algorithm of Segovia Dominguez et al., "Global Optimization with the Gaussian
    Polytree EDA". Each categorical parameter has a histogram.

    Parameters
    ----------
    seed : int, optional
        Makes the study repeatable, also across a restart.
    n_trials : int, optional
        The planned length of the study; 200 by default. The sampler goes on past it.
    constraints_func : callable, optional
        Maps a trial to values that are at most 0 when it is feasible. From Optuna 5 on, call
        ``trial.set_constraint`` instead.
    population_size : int, optional
        The paper's 2 (10 d^0.7 + 10) for d parameters, or as few as 12 if ``n_trials`` is too
        small for that. A smaller one doubles at each restart.
    orientation : {"ratio", "bootstrap"}
        How a parameter is found to have two parents: by ``ratio``, or by the paper's much slower
        bootstrap test at the 5% level.
    ratio : float, default 3
        The least ratio of the parents' conditional to their plain mutual information.
    widen : bool, optional
        Add the mean's recent drift to the variances, against shrinking too early. By default,
        a population of the paper's size or more adds only the drift that chance cannot
        explain. False is the paper's rule.
    restarts : bool, default True
        Start afresh when the search has stalled.

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import PolytreeSampler
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", -5, 5) - 2) ** 2 + trial.suggest_int("k", 0, 5)
    >>> study = optuna.create_study(sampler=PolytreeSampler(seed=0))
    >>> study.optimize(objective, n_trials=200)
    >>> round(study.best_params["x"], 1), study.best_params["k"]
    (2.0, 0)
    """

    _algorithm_type = PolytreeEDA

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
        population_size: int | None = None,
        orientation: str = "ratio",
        ratio: float = 3.0,
        widen: bool | None = None,
        restarts: bool = True,
    ) -> None:
        options = PolytreeOptions(
            population_size=population_size,
            orientation=orientation,
            ratio=ratio,
            widen=widen,
            restarts=restarts,
        )
        super().__init__(options, seed=seed, n_trials=n_trials, constraints_func=constraints_func)
