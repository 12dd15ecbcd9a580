"""The default sampler."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._columns import Columns
from edaopt._studies._guidance import (
    UNUSABLE,
    Guidance,
    Openings,
    Summary,
    read_earlier,
    read_prior,
)
from edaopt._studies._outcomes import Cost, WholeCosts, check_cost, check_cost_of_ending
from edaopt._studies._storage import all_trials
from edaopt._studies._study_model import StudyModel
from edaopt._validation import check_integer
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.algorithms.screened._kernels import ScreenedOptions
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc


class EDASampler(AlgorithmSampler):
    """The sampler to pick: no tuning, any search space, any number of trials.

    Distributions learned from the best trials propose a few hundred points, and Gaussian process
    models of the objectives, the constraints and the failures pick one. It handles conditional
    parameters, pruning, parallel workers and any number of objectives, and it learns from
    whatever trials the study already holds.

    Parameters
    ----------
    seed : int, optional
        Makes the study repeatable, also across a restart.
    constraints_func : callable, optional
        Maps a trial to values that are at most 0 when it is feasible. From Optuna 5 on, call
        ``trial.set_constraint`` instead.
    n_startup_trials : int, optional
        Trials that are spread evenly before the model is used; 6 by default. Those that the study
        already holds count. The model needs two results in any case.
    earlier : list of optuna.Study, optional
        Studies of related tasks, from any sampler. They are read once, here, and matched by
        parameter name. Their best settings are tried first, and each study then guides the search
        as far as it predicts the new results.
    prior : dict, optional
        Values that you believe are good, for some or all parameters. They are tried first, and the
        search then leans towards them for a while.
    cost : "duration" or callable, optional
        Seek the most improvement per second, or per unit of what a function of a finished trial
        returns. Durations vary, so with ``"duration"`` a seed no longer makes a study repeatable.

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
    >>> again = optuna.create_study(sampler=EDASampler(seed=0, earlier=[study]))
    >>> again.optimize(objective, n_trials=1)
    >>> again.best_value < 0.1
    True
    """

    _algorithm_type = ScreenedEDA
    _state_version = 2
    _rebuilt = ("_guidance", "_cost", "_openings", "_whole_costs")

    def __init__(
        self,
        *,
        seed: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
        n_startup_trials: int | None = None,
        earlier: Iterable[Study] = (),
        prior: Mapping[str, Any] | None = None,
        cost: Cost | None = None,
    ) -> None:
        if n_startup_trials is not None:
            n_startup_trials = check_integer("n_startup_trials", n_startup_trials, 0)
        options = ScreenedOptions(n_startup_trials=n_startup_trials)
        super().__init__(options, seed=seed, n_trials=None, constraints_func=constraints_func)
        self._cost = check_cost(cost)
        self._guidance = Guidance(read_prior(prior), read_earlier(earlier))
        self._openings: tuple[StudyModel, Openings] | None = None
        self._whole_costs: WholeCosts | None = None

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"prior": self._guidance.prior, "cost": self._cost}

    def _to_plain(self) -> dict[str, Any]:
        earlier = [summary.to_plain() for summary in self._guidance.earlier]
        return super()._to_plain() | {"earlier": earlier}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        super()._from_plain(plain)
        earlier = [Summary.from_plain(summary) for summary in plain.get("earlier", ())]
        self._guidance = Guidance(self._guidance.prior, earlier)

    def likely_best_trial(self, study: Study) -> FrozenTrial:
        """The best trial once luck is discounted.

        Under noise, ``study.best_trial`` is often just the luckiest. This is the complete, feasible
        trial of which a model of all the results expects the most. Where the model finds no noise,
        the two are the same.

        Parameters
        ----------
        study : optuna.Study
            A study with one objective, made by any sampler.

        Returns
        -------
        optuna.trial.FrozenTrial

        Examples
        --------
        >>> import numpy as np, optuna
        >>> from edaopt.samplers import EDASampler
        >>> noise = np.random.default_rng(0)
        >>> def objective(trial):
        ...     return (trial.suggest_float("x", 0, 1) - 0.7) ** 2 + noise.normal(0, 0.03)
        >>> study = optuna.create_study(sampler=EDASampler(seed=0))
        >>> study.optimize(objective, n_trials=60)
        >>> abs(study.sampler.likely_best_trial(study).params["x"] - 0.7) < 0.1
        True
        """
        if not isinstance(study, Study):
            raise TypeError(f"study must be an Optuna study, got {study!r}.")
        if len(study.directions) > 1:
            raise ValueError(
                "likely_best_trial needs a study with one objective, and this one has "
                f"{len(study.directions)}. Use study.best_trials for the trade-off."
            )
        # A model of its own, so that looking at one study leaves the search in another alone.
        model = StudyModel(study, lambda columns: ScreenedEDA(columns.space, budget=1))
        model.update(all_trials(study), {})
        complete = np.array([trial.state == TrialState.COMPLETE for trial in model.told], bool)
        algorithm = cast(ScreenedEDA | None, model.algorithm)
        if algorithm is None or (row := algorithm.likely_best(complete)) is None:
            return study.best_trial
        return copy.deepcopy(model.told[row])

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        space = super().infer_relative_search_space(study, trial)
        # Only `sample_independent` is told the range that the objective really asks for.
        return space if self._opening(study, trial, assign=True) is None else {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        if (opening := self._opening(study, trial, assign=False)) is not None:
            value = self._guidance.value_for(opening, param_name, param_distribution)
            if value is not UNUSABLE:
                return value
        return super().sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        super().after_trial(study, trial, state, values)
        # Optuna stores the trial even if this raises, so nothing is lost.
        if callable(self._cost) and state == TrialState.COMPLETE:
            check_cost_of_ending(self._cost, trial, values)

    def _opening(
        self, study: Study, trial: FrozenTrial, *, assign: bool
    ) -> Mapping[str, Any] | None:
        """The prior or the earlier setting that a trial runs, if it is one of the first."""
        if not self._guidance:
            return None
        with self._lock:
            model = self._current(study, trial)
            if self._openings is None or self._openings[0] is not model:
                self._openings = model, Openings(self._guidance)
            openings = self._openings[1]
            if assign and not openings.done:
                openings.assign(trial, all_trials(study))
            return openings.of(trial)

    def _build_algorithm(self, columns: Columns) -> ScreenedEDA:
        self._whole_costs = None if self._cost is None else WholeCosts(self._cost)
        prior_models = self._guidance.prior_models(columns)
        return ScreenedEDA(
            columns.space,
            self._options,
            budget=self._budget,
            seed=self._seed,
            prior_models=prior_models,
        )

    def _read(self, study: Study, trial: FrozenTrial | None) -> StudyModel:
        model = super()._read(study, trial)
        if self._whole_costs is not None and isinstance(model.algorithm, ScreenedEDA):
            costs = model.algorithm.costs
            costs.extend(map(self._whole_costs.of, model.told[len(costs) :]))
        return model
