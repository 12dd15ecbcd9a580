"""The default sampler."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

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
from edaopt.space._space import Space
from edaopt.space._variables import Ordinal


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
        already holds count. The model needs one result in any case.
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
    _state_version = 3
    # The parameters whose choices are in a meaningful order. `EDASearchCV` knows of such.
    _ordered: tuple[str, ...] = ()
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
        with warnings.catch_warnings(action="ignore"):  # Optuna has warned of odd choices before.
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
        from edaopt.optimize._reviewed_study import ReviewedStudy  # Few studies need it loaded.

        reviewed = ReviewedStudy(study, "likely_best_trial")
        return study.best_trial if reviewed.shortfall else copy.deepcopy(reviewed.best_trial)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        space = super().infer_relative_search_space(study, trial)
        if not self._guidance:
            return space
        with self._lock:
            openings = self._openings_of(study, trial)
            if not openings.done:
                openings.assign(trial, all_trials(study))
            # Only `sample_independent` is told the range that the objective really asks for.
            left_out = openings.unasked if openings.of(trial) is None else space
            return {name: d for name, d in space.items() if name not in left_out}

    def _answer(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        if self._guidance:
            value = self._openings_of(study, trial).answer(trial, name, distribution)
            if value is not UNUSABLE:
                return value
        return super()._answer(study, trial, name, distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        super().after_trial(study, trial, state, values)
        # Optuna stores the trial even if this raises, so nothing is lost.
        if callable(self._cost) and state == TrialState.COMPLETE:
            check_cost_of_ending(self._cost, trial, values)

    def _openings_of(self, study: Study, trial: FrozenTrial) -> Openings:
        model = self._current(study, trial)
        if self._openings is None or self._openings[0] is not model:
            self._openings = model, Openings(self._guidance, all_trials(study))
        return self._openings[1]

    def _build_algorithm(self, columns: Columns) -> ScreenedEDA:
        self._whole_costs = None if self._cost is None else WholeCosts(self._cost)
        prior_models = self._guidance.prior_models(columns)
        variables = [
            Ordinal(range(len(v.values))) if name in self._ordered else v  # type: ignore[union-attr]
            for name, v in zip(columns.space.names, columns.space.variables, strict=True)
        ]
        return ScreenedEDA(
            Space(variables, columns.space.names),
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
