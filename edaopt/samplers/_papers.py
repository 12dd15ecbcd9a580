"""The papers' optimizers as Optuna samplers, each a documented list of its options."""

from __future__ import annotations

from edaopt.algorithms.papers._cultural import CulturalAlgorithm, CulturalOptions
from edaopt.algorithms.papers._gaussian import EMNA, EMNAOptions
from edaopt.algorithms.papers._histogram import HistogramEDA, HistogramOptions
from edaopt.algorithms.papers._polytree import PolytreeEDA, PolytreeOptions
from edaopt.algorithms.papers._self_adaptive import SelfAdaptiveOptions, SelfAdaptiveSearch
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
