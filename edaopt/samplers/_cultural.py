"""The cultural algorithm as an Optuna sampler."""

from __future__ import annotations

from edaopt.algorithms.papers._cultural import CulturalAlgorithm, CulturalOptions
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc


class CulturalSampler(AlgorithmSampler):
    """Evolutionary programming that keeps a map of the feasible region.

    This is CAEP of Coello Coello and Landa Becerra, "Adding Knowledge and Efficient Data
    Structures to Evolutionary Programming: A Cultural Algorithm for Constrained Optimization".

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
        20 from 50,020 trials on, and shrinking with the fourth root of ``n_trials`` to 8.
    update_interval : int, optional
        Generations between updates of the normative intervals and the tree: 20 from 50,020
        trials on, and shrinking with the square root of ``n_trials`` to 2.
    acceptance : float, default 0.25
        The share of the population that sets the intervals; at least three points do.
    n_opponents : int, optional
        Each point's encounters in a tournament; half the population by default.
    max_depth : int, optional
        The depth of the tree of cells; the number of numeric parameters by default.
    rank_infeasible_by : {"violation", "objective"}
        What decides between two infeasible points. With "objective", as the paper reads, nothing
        leads the search to a small feasible region.
    widen : bool, default True
        Give the intervals a margin that follows the best point's travel. Without it they close
        before they reach the optimum. With False and ``rank_infeasible_by="objective"``, the
        algorithm is the paper's, which takes wider steps instead.
    restarts : bool, default True
        Start afresh when the search has stalled.

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import CulturalSampler
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", -5, 5) - 2) ** 2 + trial.suggest_int("k", 0, 5)
    >>> study = optuna.create_study(sampler=CulturalSampler(seed=0))
    >>> study.optimize(objective, n_trials=200)
    >>> round(study.best_params["x"], 1), study.best_params["k"]
    (2.0, 0)
    """

    _algorithm_type = CulturalAlgorithm

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
        population_size: int | None = None,
        update_interval: int | None = None,
        acceptance: float = 0.25,
        n_opponents: int | None = None,
        max_depth: int | None = None,
        rank_infeasible_by: str = "violation",
        widen: bool = True,
        restarts: bool = True,
    ) -> None:
        options = CulturalOptions(
            population_size=population_size,
            update_interval=update_interval,
            acceptance=acceptance,
            n_opponents=n_opponents,
            max_depth=max_depth,
            rank_infeasible_by=rank_infeasible_by,
            widen=widen,
            restarts=restarts,
        )
        super().__init__(options, seed=seed, n_trials=n_trials, constraints_func=constraints_func)
