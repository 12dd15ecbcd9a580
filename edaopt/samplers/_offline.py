"""The sampler that proposes from past data alone."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._offline._past_data import Column, PastData
from edaopt._offline._problem import OfflineProblem, Setting
from edaopt._offline._reading import direction_of, read_past
from edaopt._offline._screening import credible
from edaopt._stored._state import Stored
from edaopt._studies._parameters import to_variable
from edaopt._studies._storage import all_trials, identity
from edaopt._validation import check_names, is_number, warn
from edaopt.algorithms.offline._surrogate import OfflineOptions
from edaopt.samplers._adapter import Seed
from edaopt.space._variables import Categorical, Integer, Real, Variable, level_key


class _Plan(NamedTuple):
    """A whole setting for a running trial, and the ranges that it was found in."""

    setting: Setting
    variables: dict[Hashable, Variable]

    def serves(self, wanted: dict[str, Variable], decided: dict[Any, Any]) -> bool:
        return all(self.variables[name] == v for name, v in wanted.items()) and all(
            level_key(self.setting[name]) == level_key(value) for name, value in decided.items()
        )


class OfflineSampler(Stored, BaseSampler):
    """Proposes the best points that past data suggest, without learning from new trials.

    The first trial gets the point that `edaopt.minimize_offline` would propose. Each later one
    gets the best point that is not close to an earlier trial, so a study of ten trials is a
    shortlist of ten. To learn from the new results as well, add the past trials to the study
    and use `EDASampler`.

    Parameters
    ----------
    X : table or optuna.Study
        Past points, with a column for each parameter of the objective. The columns of a plain
        array are named ``x0``, ``x1`` and so on.
    y : array_like of shape (n,) or str
        Their values, or the name of that column of ``X``. The study's direction says whether
        low or high is good. Omit it with a study.
    kriging, guard, omega
        As in `edaopt.minimize_offline`.
    seed : int, optional

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import OfflineSampler
    >>> past = {"heat": [150.0, 160.0, 170.0, 190.0, 200.0, 210.0, 220.0]}
    >>> waste = [(heat - 183) ** 2 for heat in past["heat"]]
    >>> study = optuna.create_study(sampler=OfflineSampler(past, waste, seed=0))
    >>> round(study.ask().suggest_float("heat", 150, 220))
    183
    """

    _rebuilt = ("_seed", "_options", "_data", "_problems", "_lock", "_plans")

    def __init__(
        self,
        X: Any,
        y: Any = None,
        *,
        kriging: str = "auto",
        guard: bool = True,
        omega: float | None = None,
        seed: int | None = None,
    ) -> None:
        options = OfflineOptions(kriging=kriging, guard=guard, omega=omega)
        self._start(credible(read_past(X, y, None), guard), options, Seed.of(seed))

    def _start(self, data: PastData, options: OfflineOptions, seed: Seed) -> None:
        self._data, self._options, self._seed = data, options, seed
        self._problems = {sign: OfflineProblem(self._data, options, sign) for sign in (1, -1)}
        self._lock = threading.Lock()
        self._plans: dict[tuple[Any, int], _Plan] = {}

    def _to_plain(self) -> dict[str, Any]:
        columns = {name: vars(column) for name, column in self._data.columns.items()}
        data = vars(self._data) | {"columns": columns, "row_names": ()}
        return {"options": vars(self._options), "data": data, **self._seed.to_plain()}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        columns = {name: Column(**fields) for name, fields in plain["data"]["columns"].items()}
        data = PastData(**plain["data"] | {"columns": columns})
        self._start(data, OfflineOptions(**plain["options"]), Seed.from_plain(plain))

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # The data name every parameter, so even single requests are served from a joint plan.
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        problem = self._problem_for(study)
        check_names("The objective", search_space, self._data.columns, "a column of the past data")
        if not search_space:
            return {}
        wanted = {name: to_variable(name, d) for name, d in search_space.items()}
        decided = {**trial.system_attrs.get("fixed_params", {}), **trial.params}
        decided = {k: v for k, v in decided.items() if k in self._data.columns and k not in wanted}
        key = identity(study), trial.number
        with self._lock:
            if key not in self._plans or not self._plans[key].serves(wanted, decided):
                self._plans[key] = self._make_plan(problem, study, trial, wanted, decided)
            return {name: self._plans[key].setting[name] for name in wanted}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self.sample_relative(study, trial, {param_name: param_distribution})[param_name]

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        with self._lock:
            self._plans.pop((identity(study), trial.number), None)

    def _problem_for(self, study: Study) -> OfflineProblem:
        direction = direction_of(study)
        if self._data.direction not in (None, direction):
            past = "minimize" if self._data.direction == 1 else "maximize"
            raise ValueError(
                f"The past study's direction is {past!r} and this one's is not; create this study "
                f"with direction={past!r}."
            )
        return self._problems[direction]

    def _make_plan(
        self,
        problem: OfflineProblem,
        study: Study,
        trial: FrozenTrial,
        wanted: dict[str, Variable],
        decided: dict[Any, Any],
    ) -> _Plan:
        others = [other for other in all_trials(study) if other.number != trial.number]
        shown = {name: d for seen in (*others, trial) for name, d in seen.distributions.items()}
        variables = dict(self._data.variables)
        variables.update({k: to_variable(k, d) for k, d in shown.items() if k in variables})
        variables.update(wanted.items())
        pinned = {name: _pin(variables[name], value) for name, value in decided.items()}
        taken = [setting for other in others if (setting := self._setting_of(study, other))]
        self._seed.use_for(study, all_trials(study))
        rng = np.random.default_rng([self._seed.number, trial.number])
        found = problem.solve(variables | pinned, rng, taken)
        if doubt := found.doubt():
            warn(doubt)
        return _Plan(found.setting | decided, variables)

    def _setting_of(self, study: Study, trial: FrozenTrial) -> Setting:
        plan = self._plans.get((identity(study), trial.number))
        setting: Setting = dict(plan.setting) if plan else {}
        setting.update(trial.params.items())
        return setting


def _pin(variable: Variable, value: Any) -> Variable:
    """A variable that the model reads like this one, but that has a single value."""
    if not isinstance(variable, (Real, Integer)) or not is_number(value):
        return Categorical([value])
    return Real(value, value, log=variable.log and value > 0)
