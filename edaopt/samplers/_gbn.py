"""The Gaussian network EDA as an Optuna sampler, and the records that may guide it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._sheets._records import (
    read_decisions,
    read_environment,
    read_records,
)
from edaopt._studies._columns import Columns
from edaopt._studies._outcomes import Outcomes
from edaopt._studies._parameters import to_param, to_variable
from edaopt._studies._storage import all_trials
from edaopt._studies._study_model import StudyModel
from edaopt._tables._table import read_table
from edaopt._validation import check_names, check_number, did_you_mean, warn
from edaopt.algorithms._base import Algorithm
from edaopt.algorithms._ranking import rank_order, total_violation
from edaopt.algorithms.papers._gaussian import GBN, GBNOptions
from edaopt.algorithms.recommend._evolution import GuidedGBN, Rules
from edaopt.algorithms.recommend._likelihood import FEWEST_DRAWS, LikelihoodModel, ValidSettings
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc
from edaopt.space._space import Space
from edaopt.space._variables import Categorical, Real, Variable

_TRIALS_TO_SHOW_NAMES = 20

# A study has tens of generations at most, so the similar records give way sooner.
_FADE = 0.6
_SELECTION_SHARE = 0.5


class GBNSampler(AlgorithmSampler):
    """A Gaussian Bayesian network over the numeric parameters, learned as the study goes on.

    The arcs come from hill climbing on the BIC, and ``learned_model(study).arcs`` lists them.
    Each categorical parameter has a histogram.

    With ``records`` it does what `edaopt.recommend` does, with the objective as the cost. Every
    parameter must then be a numeric column of the records. Read the answer from
    `recommended_trial`: ``study.best_trial`` is the cheapest trial, however implausible.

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
    required_arcs, forbidden_arcs : list of (str, str), optional
        Arcs that the network must have or may not have, as (parent, child) parameter names.
        An arc applies once the study has suggested both. A name that the first 20 trials
        never suggest gives a warning.
    max_parents : int, optional
        The most parents that a parameter may have.
    restarts : bool, default True
        Start afresh when the search has stalled.
    records : table, optional
        Past settings, with a column for each parameter. With them, ``estimate``, ``restarts``
        and ``n_trials`` play no part, and arcs may also name the environment and ``"cost"``.
    environment : dict, optional
        Today's value of each column of the records that cannot be chosen.
    alpha : float, default 0.5
        From 0 (the objective alone) to 1 (the most typical setting).
    decisions : list of str, optional
        The objective's parameters. Needed only with ``total``.
    total : float, optional
        What the decisions must sum to.

    Examples
    --------
    >>> import optuna
    >>> from edaopt.samplers import GBNSampler
    >>> def objective(trial):
    ...     x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -5, 5)
    ...     return (x - 1) ** 2 + 100 * (y - x) ** 2
    >>> study = optuna.create_study(sampler=GBNSampler(seed=0, forbidden_arcs=[("y", "x")]))
    >>> study.optimize(objective, n_trials=200)
    >>> study.sampler.learned_model(study).arcs
    [('x', 'y')]
    """

    _algorithm_type = GBN
    _rebuilt = ("_guide",)

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_trials: int | None = None,
        constraints_func: ConstraintsFunc | None = None,
        population_size: int | None = None,
        estimate: str = "adaptive",
        selection_share: float | None = None,
        required_arcs: Sequence[tuple[str, str]] = (),
        forbidden_arcs: Sequence[tuple[str, str]] = (),
        max_parents: int | None = None,
        restarts: bool = True,
        records: Any = None,
        environment: Mapping[Any, Any] | None = None,
        alpha: float = 0.5,
        decisions: Sequence[str] | None = None,
        total: float | None = None,
    ) -> None:
        options = GBNOptions(
            population_size=population_size,
            estimate=estimate,
            selection_share=selection_share,
            required_arcs=required_arcs,
            forbidden_arcs=forbidden_arcs,
            max_parents=max_parents,
            restarts=restarts,
        )
        super().__init__(options, seed=seed, n_trials=n_trials, constraints_func=constraints_func)
        self._guide = None
        if records is not None:
            self._guide = Guide(records, environment, alpha, decisions, total)
        elif alpha != 0.5 or any(given is not None for given in (environment, decisions, total)):
            raise ValueError("environment, alpha, decisions and total need records; pass them too.")

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | ({} if self._guide is None else self._guide.arguments())

    def recommended_trial(self, study: Study) -> FrozenTrial:
        """The feasible trial that ranks best by its value and its likelihood in the records.

        Parameters
        ----------
        study : optuna.Study

        Returns
        -------
        optuna.trial.FrozenTrial

        Examples
        --------
        >>> import numpy as np, optuna
        >>> from edaopt.samplers import GBNSampler
        >>> dirt, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> records = {"dirt": dirt, "soap": 20 + 5 * dirt + 2 * noise}
        >>> sampler = GBNSampler(records=records, environment={"dirt": 1.0}, seed=0)
        >>> study = optuna.create_study(sampler=sampler)
        >>> study.optimize(lambda trial: 0.1 * trial.suggest_float("soap", 0, 50), n_trials=30)
        >>> round(sampler.recommended_trial(study).params["soap"])
        24
        """
        if self._guide is None:
            raise ValueError("This sampler has no records to rank by; use study.best_trial.")
        with self._lock:
            model = self._read(study, None)
        evolution = model.algorithm.evolution if isinstance(model.algorithm, GuidedGBN) else None
        if evolution is None:
            raise ValueError("Too few trials have a value to rank them yet; run more trials.")
        outcomes = Outcomes(study.directions)
        for trial in study.get_trials(states=[TrialState.COMPLETE]):
            outcomes.add(trial)
        names = model.parameters.space.names
        settings = [[trial.params.get(name, np.nan) for name in names] for trial in outcomes.trials]
        scores = evolution.ranking.scores(
            np.reshape(settings, (-1, len(names))), outcomes.values(0)
        )
        violations = total_violation(outcomes.constraints(0))
        if not ((violations == 0) & ~np.isnan(scores)).any():
            raise ValueError("No complete trial is feasible yet; run more trials.")
        return outcomes.trials[rank_order(scores, violations)[0]]

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        super().after_trial(study, trial, state, values)
        if state == TrialState.COMPLETE:
            self._check_total(trial)
        if trial.number != _TRIALS_TO_SHOW_NAMES - 1:
            return
        suggested = {name for earlier in all_trials(study) for name in earlier.params}
        if self._guide is not None:
            suggested |= {*map(str, self._guide.environment), "cost"}
        for name in cast(GBNOptions, self._options).arc_names:
            if name not in suggested:
                warn(
                    f"required_arcs or forbidden_arcs names {name!r}, which no trial has "
                    f"suggested, so its arcs have no effect yet.{did_you_mean(name, suggested)}",
                )

    def _check_total(self, trial: FrozenTrial) -> None:
        if self._guide is None or self._guide.total is None:
            return
        reached = sum(trial.params.get(str(name), 0) for name in self._guide.decisions)
        if not math.isclose(reached, self._guide.total, rel_tol=1e-6):
            warn(
                f"The decisions of trial {trial.number} sum to {reached:g}, not total="
                f"{self._guide.total:g}. Suggest every decision, fix none, and let their ranges "
                "cover the records.",
            )

    def _draw_one(
        self, model: StudyModel, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        if self._guide is None:
            return super()._draw_one(model, trial, name, distribution)
        rng = np.random.default_rng([self._seed, trial.number, 1 + len(trial.params)])
        number = self._guide.draw_one(name, to_variable(name, distribution), trial.params, rng)
        return to_param(distribution, number)

    def _build_algorithm(self, columns: Columns) -> Algorithm:
        space = columns.space
        options, names = cast(GBNOptions, self._options), set(space.names)
        if self._guide is not None:
            return self._guide.algorithm(space, options, self._seed)
        options = replace(
            options,
            required_arcs=[arc for arc in options.required_arcs if names.issuperset(arc)],
            forbidden_arcs=[arc for arc in options.forbidden_arcs if names.issuperset(arc)],
        )
        return GBN(space, options, budget=self._budget, seed=self._seed)


class Guide:
    """A copy of the records, with a likelihood model for each set of decisions asked about."""

    def __init__(
        self, records: Any, environment: Any, alpha: float, decisions: Any, total: float | None
    ) -> None:
        table = read_table("records", records, named=True)
        self._columns = {name: np.array(cells.source) for name, cells in table.columns.items()}
        self.environment = read_environment(environment)
        self._alpha = check_number("alpha", alpha, 0, 1)
        self.total = None if total is None else check_number("total", total, 0, strict=True)
        if decisions is None and total is not None:
            raise TypeError("total needs decisions: list the parameters that sum to it.")
        self.decisions = [] if decisions is None else read_decisions(decisions)
        self._fitted: dict[tuple[Hashable, ...], LikelihoodModel] = {}
        self._whole = None
        if self.decisions or self.environment:
            self._whole = read_records(self._columns, self.decisions, self.environment, self.total)

    def arguments(self) -> dict[str, Any]:
        """The sampler's arguments that give this guide."""
        return {
            "records": self._columns,
            "environment": self.environment,
            "alpha": self._alpha,
            "decisions": self.decisions or None,
            "total": self.total,
        }

    def algorithm(self, space: Space, options: GBNOptions, seed: int) -> GuidedGBN:
        patterns = self._fit(space.names, space.variables)
        conditions = self._whole.environment_names if self._whole else []
        size = options.population_size or max(12, 2 * space.dim + 4)
        rules = Rules(
            alpha=self._alpha,
            n_selected=max(round((options.selection_share or _SELECTION_SHARE) * size), 2),
            fade=_FADE,
            arcs=options.arc_rules([*space.names, *conditions, "cost"]),
        )
        total = self.total if space.dim == len(self.decisions) else None
        region = ValidSettings(patterns, space, total)
        region.check_reachable()
        return GuidedGBN(region, rules, size, seed=seed)

    def draw_one(
        self, name: str, variable: Variable, decided: Mapping[str, Any], rng: np.random.Generator
    ) -> float:
        """A typical value, given those already chosen, for a parameter that is not modelled yet."""
        known = self.decisions or self._columns
        decided = {k: v for k, v in decided.items() if k in known and k != name}
        names: list[Any] = sorted({name, *decided, *self.decisions}, key=str)
        patterns = self._fit(names, [variable if k == name else None for k in names])
        j, given = names.index(name), [names.index(k) for k in decided]
        variables: list[Variable] = [Real(x.min(), x.max()) for x in patterns.decisions.T]
        variables[j] = variable
        ValidSettings(patterns, Space(variables, names), None).check_reachable()
        for k, value in zip(given, decided.values(), strict=True):
            variables[k] = Real(value, value)
        space = Space(variables)
        model = patterns.model.condition(given, space.low[given])
        settings = ValidSettings(patterns, space, self.total).draw(model, FEWEST_DRAWS, rng)
        # Earlier choices may have put the total out of reach; the sampler then warns.
        settings = settings if len(settings) else np.clip(model.mean, space.low, space.high)[None]
        return float(space.to_numbers(space.to_unit(settings[0]))[j])

    def _fit(
        self, names: Sequence[Hashable], variables: Sequence[Variable | None]
    ) -> LikelihoodModel:
        what = "one of the decisions" if self.decisions else "a column of records"
        check_names("The objective", names, self.decisions or self._columns, what)
        for name, variable in zip(names, variables, strict=True):
            if isinstance(variable, Categorical):
                raise ValueError(
                    f"Parameter {name!r} is categorical, but with records every parameter must be "
                    "numeric. Fix its label in environment, and run a study for each."
                )
        if (key := tuple(names)) not in self._fitted:
            table = self._whole
            if table is None or not self.decisions:
                table = read_records(self._columns, list(names), self.environment)
            amounts = table.decisions[:, [table.decision_names.index(name) for name in names]]
            self._fitted[key] = LikelihoodModel(amounts, table.environment, table.today)
        return self._fitted[key]
