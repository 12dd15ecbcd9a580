"""The Gaussian network EDA as an Optuna sampler."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._validation import did_you_mean
from edaopt.algorithms._base import Algorithm
from edaopt.algorithms._gbn import GBN, GBNOptions
from edaopt.samplers._adapter import AlgorithmSampler, ConstraintsFunc
from edaopt.samplers._storage import all_trials
from edaopt.space._space import Space

_TRIALS_TO_SHOW_NAMES = 20


class GBNSampler(AlgorithmSampler):
    """A Gaussian Bayesian network over the numeric parameters, learned as the study goes on.

    The arcs come from hill climbing on the BIC, and ``learned_model(study).arcs`` lists them.
    Each categorical parameter has a histogram.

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

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        super().after_trial(study, trial, state, values)
        if trial.number != _TRIALS_TO_SHOW_NAMES - 1:
            return
        suggested = {name for earlier in all_trials(study) for name in earlier.params}
        for name in cast(GBNOptions, self._options).arc_names:
            if name not in suggested:
                warnings.warn(
                    f"required_arcs or forbidden_arcs names {name!r}, which no trial has "
                    f"suggested, so its arcs have no effect yet.{did_you_mean(name, suggested)}",
                    stacklevel=2,
                )

    def _build_algorithm(self, space: Space) -> Algorithm:
        options, names = cast(GBNOptions, self._options), set(space.names)
        options = replace(
            options,
            required_arcs=[arc for arc in options.required_arcs if names.issuperset(arc)],
            forbidden_arcs=[arc for arc in options.forbidden_arcs if names.issuperset(arc)],
        )
        return GBN(space, options, budget=self._budget, seed=self._seed)
