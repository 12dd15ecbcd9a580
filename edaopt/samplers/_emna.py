"""EMNA as an Optuna sampler."""

from __future__ import annotations

from edaopt.algorithms.papers._emna import EMNA, EMNAOptions
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc


class EMNASampler(AlgorithmSampler):
    """A Gaussian with a full covariance matrix, for numeric parameters that interact.

    This is the estimation of multivariate normal algorithm. Each categorical parameter has a
    histogram.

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
        Trials in a generation. By default it grows with the parameters and ``n_trials``, and
        doubles at each of the first four restarts.
    estimate : {"adaptive", "weighted", "textbook"}
        "textbook" is maximum likelihood on the selected trials, which shrinks too early on a
        slope. "weighted" weights them by rank and measures their spread about the whole
        generation's mean. "adaptive" adds a memory of past generations and control of the scale.
    selection_share : float, optional
        The share of each generation that is selected: 0.5, or 0.2 for "weighted".
    restarts : bool, default True
        Start afresh when the search has stalled.

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import EMNASampler
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", -5, 5) - 2) ** 2 + trial.suggest_int("k", 0, 5)
    >>> study = optuna.create_study(sampler=EMNASampler(seed=0))
    >>> study.optimize(objective, n_trials=200)
    >>> round(study.best_params["x"], 1), study.best_params["k"]
    (2.0, 0)
    """

    _algorithm_type = EMNA

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
        population_size: int | None = None,
        estimate: str = "adaptive",
        selection_share: float | None = None,
        restarts: bool = True,
    ) -> None:
        options = EMNAOptions(
            population_size=population_size,
            estimate=estimate,
            selection_share=selection_share,
            restarts=restarts,
        )
        super().__init__(options, seed=seed, n_trials=n_trials, constraints_func=constraints_func)
