"""EDAII_mv as an Optuna sampler."""

from __future__ import annotations

from edaopt.algorithms.papers._histogram import HistogramEDA, HistogramOptions
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc


class HistogramSampler(AlgorithmSampler):
    """A histogram for each parameter, for constrained mixed-integer problems.

    This is EDAII_mv of Molina-Perez et al., "An Improved Estimation of Distribution Algorithm
    for Mixed-Integer Nonlinear Programming Problems". An option left at None takes the paper's
    value for the variant; those of EDAII_mv are given below.

    Parameters
    ----------
    seed : int, optional
        Makes the study repeatable, also across a restart.
    n_trials : int, optional
        The planned length of the study, to which the schedules are scaled; 200 by default.
        The sampler goes on past it.
    constraints_func : callable, optional
        Maps a trial to values that are at most 0 when it is feasible. From Optuna 5 on, call
        ``trial.set_constraint`` instead.
    variant : {"EDAII_mv", "EDA_mv(I)", "EDA_mv"}
        "EDA_mv(I)" has no repulsion or restarts. "EDA_mv" also blends each discrete histogram
        with the previous one instead of the uniform one.
    population_size : int, optional
        50 from 200,000 trials on, and shrinking with the fourth root of ``n_trials`` to 8.
    n_bins : int, optional
        Bins over the population's span (W = 3).
    end_bin_weight : float, optional
        The count given to each bin outside that span (e_b = 2).
    mutation_rate : float, optional
        Share of points whose real parameters come from mutation (r_M = 0.3).
    mutation_range : (float, float), optional
        Range of the mutation's factor beta (0 to 1).
    epsilon_power : float, optional
        How fast the tolerance on constraints falls (cp = 7).
    epsilon_link : float, optional
        Discrete parameters are learned once the tolerance is this small (epsilon_p = 5).
    epsilon_share : float, optional
        Share of the trials after which the tolerance is 0 (0.5); a tenth of it after a restart.
    stall_generations : int, optional
        Generations without progress before a restart: a tenth of all, and at least 20.

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import HistogramSampler
    >>> def objective(trial):
    ...     return (trial.suggest_float("x", -5, 5) - 2) ** 2 + trial.suggest_int("k", 0, 5)
    >>> study = optuna.create_study(sampler=HistogramSampler(seed=0, n_trials=300))
    >>> study.optimize(objective, n_trials=300)
    >>> round(study.best_params["x"], 1), study.best_params["k"]
    (2.0, 0)
    """

    _algorithm_type = HistogramEDA

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
        variant: str = "EDAII_mv",
        population_size: int | None = None,
        n_bins: int | None = None,
        end_bin_weight: float | None = None,
        mutation_rate: float | None = None,
        mutation_range: tuple[float, float] | None = None,
        epsilon_power: float | None = None,
        epsilon_link: float | None = None,
        epsilon_share: float | None = None,
        stall_generations: int | None = None,
    ) -> None:
        options = HistogramOptions(
            variant=variant,
            population_size=population_size,
            n_bins=n_bins,
            end_bin_weight=end_bin_weight,
            mutation_rate=mutation_rate,
            mutation_range=mutation_range,
            epsilon_power=epsilon_power,
            epsilon_link=epsilon_link,
            epsilon_share=epsilon_share,
            stall_generations=stall_generations,
        )
        super().__init__(options, seed=seed, n_trials=n_trials, constraints_func=constraints_func)
