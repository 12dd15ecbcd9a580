"""The translation between Optuna's hooks and an ask/tell algorithm, shared by every sampler."""

from __future__ import annotations

import inspect
import itertools
import math
import threading
import warnings
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._stored._state import Stored, public_class
from edaopt._studies._columns import Columns
from edaopt._studies._outcomes import CONSTRAINTS_KEY
from edaopt._studies._parameters import Grid, ParameterSpace, to_number, to_param
from edaopt._studies._storage import (
    all_trials,
    fixed_by_wrappers,
    identity,
    is_shared,
    keeps_order,
    set_system_attr,
    trial_id,
    write_order,
    write_proposal,
)
from edaopt._studies._study_model import StudyModel
from edaopt._validation import check_integer, warn
from edaopt.algorithms._base import Algorithm, AlgorithmOptions
from edaopt.algorithms._learned_model import LearnedModel, describe
from edaopt.algorithms._untried import find_untried

ConstraintsFunc = Callable[[FrozenTrial], Sequence[float]]

DEFAULT_N_TRIALS = 200
_MODEL_CLAIMS, _MAX_CLAIMS = 3, 30
_VALUES_TO_TRY = 32


@dataclass
class Seed:
    """A number that, with a trial's number, decides the trial's random stream.

    If the user gave no seed, it is drawn anew for each study. ``study`` names the study that it
    was drawn for, so that a copy of a sampler goes on in a copy of its study as the original does.
    """

    number: int
    given: bool = True
    study: str | None = None

    @classmethod
    def of(cls, seed: int | None) -> Seed:
        if seed is None:
            return cls(_spread(None), given=False)
        return cls(_spread(check_integer("seed", seed, 0)))

    def redraw(self) -> None:
        if not self.given:
            self.number = _spread(None)

    def use_for(self, study: Study, trials: list[FrozenTrial], *, anew: bool = False) -> None:
        """Redraw for a study other than the last, which ``anew`` says that this one is."""
        name = f"{study.study_name} {trials[0].datetime_start if trials else None}"
        if not self.given and (anew or name != self.study):
            self.study = name
            self.redraw()

    def to_plain(self) -> dict[str, Any]:
        return {"stream": self.number, "seeded": self.given, "study": self.study}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Seed:
        # The first release did not store whether a seed was given.
        return cls(plain["stream"], plain.get("seeded", True), plain.get("study"))


def _spread(entropy: int | None) -> int:
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])


class AlgorithmSampler(Stored, BaseSampler):
    """A sampler whose proposals are a function of its seed, the trial's number and the study.

    A subclass names its ``_algorithm_type`` and passes that type's options to ``__init__``.
    """

    _algorithm_type: ClassVar[type[Algorithm]]
    _rebuilt: ClassVar[tuple[str, ...]] = (
        "_stream",
        "_budget",
        "_options",
        "_constraints_func",
        "_lock",
        "_model",
        "_asked",
    )

    def __init__(
        self,
        options: AlgorithmOptions,
        *,
        seed: int | None,
        n_trials: int | None,
        constraints_func: ConstraintsFunc | None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(
                f"constraints_func must be a function of a trial, got {constraints_func!r}."
            )
        self._stream = Seed.of(seed)
        self._budget = check_integer(
            "n_trials", DEFAULT_N_TRIALS if n_trials is None else n_trials, 1
        )
        self._options, self._constraints_func = options, constraints_func
        self._lock = threading.Lock()
        self._model: StudyModel | None = None
        self._asked: dict[tuple[Any, ...], list[str]] = {}

    @property
    def _seed(self) -> int:
        return self._stream.number

    def _arguments(self) -> dict[str, Any]:
        """The public constructor's arguments, but for the seed, that give this sampler."""
        known = {"n_trials": self._budget, "constraints_func": self._constraints_func}
        known |= vars(self._options)
        accepted = inspect.signature(public_class(type(self))).parameters
        return {name: value for name, value in known.items() if name in accepted}

    def _to_plain(self) -> dict[str, Any]:
        return {"arguments": self._arguments(), **self._stream.to_plain()}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        with warnings.catch_warnings(action="ignore"):  # They were given when it was first built.
            public_class(type(self)).__init__(self, **plain["arguments"])
        self._stream = Seed.from_plain(plain)

    def reseed_rng(self) -> None:
        """Draw new randomness if no seed was given. Each trial has a stream of its own anyway."""
        self._stream.redraw()

    def learned_model(self, study: Study) -> LearnedModel:
        """What this sampler has learned from a study, by parameter name.

        Parameters
        ----------
        study : optuna.Study

        Returns
        -------
        edaopt.optimize.LearnedModel

        Examples
        --------
        >>> import optuna
        >>> from edaopt.samplers import HistogramSampler
        >>> study = optuna.create_study(sampler=HistogramSampler(seed=0))
        >>> study.optimize(lambda trial: trial.suggest_int("depth", 1, 4), n_trials=20)
        >>> study.sampler.learned_model(study).histograms["depth"].levels
        (1, 2, 3, 4)
        """
        with self._lock:
            algorithm = self._read(study, None).algorithm
            if algorithm is None:
                raise ValueError("The study has no parameters to model yet; run some trials first.")
            return describe(algorithm)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            model = self._read(study, trial)
            self._warn_of_trials_left_out(model)
            # Only `sample_independent` sees the order of asking, which some storages lose.
            return dict(model.parameters.joint) if keeps_order(study) else {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            model = self._current(study, trial)
            known = model.parameters.joint
            # A wrapping sampler withholds the parameters that it sets itself.
            withheld = {
                k: v for k, v in model.last_params().items() if k in known and k not in search_space
            }
            proposal = self._propose(study, trial, model, withheld) if search_space else {}
            return {
                name: proposal[name]
                if name in proposal and (known.get(name) is wanted or known.get(name) == wanted)
                else self._draw_one(model, trial, name, wanted)
                for name, wanted in search_space.items()
            }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        with self._lock:
            if not keeps_order(study):
                self._asked[identity(study), trial_id(trial)] = [*trial.params, param_name]
            return self._answer(study, trial, param_name, param_distribution)

    def _answer(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        model = self._current(study, trial)
        modelled = model.parameters.label_for(name, distribution) is not None
        if modelled and trial_id(trial) not in model.proposals:
            self._propose(study, trial, model, {})
        return self._draw_one(model, trial, name, distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if names := self._asked.pop((identity(study), trial_id(trial)), None):
            write_order(study, trial, names)
        if self._constraints_func is None or state == TrialState.FAIL:
            return
        constraints = None
        try:
            returned = [float(value) for value in np.ravel(self._constraints_func(trial))]
            if any(map(math.isnan, returned)):
                raise ValueError(
                    f"constraints_func returned NaN for trial {trial.number}; return inf for a "
                    "constraint that cannot be computed."
                )
            constraints = returned
        except Exception:
            # A pruned trial often stops before it sets what the function reads.
            if state != TrialState.PRUNED:
                raise
        finally:
            set_system_attr(study, trial, CONSTRAINTS_KEY, constraints)

    def _build_algorithm(self, columns: Columns) -> Algorithm:
        return self._algorithm_type(
            columns.space, self._options, budget=self._budget, seed=self._seed
        )

    def _read(self, study: Study, trial: FrozenTrial | None) -> StudyModel:
        """The model, brought up to date with the storage."""
        self._check_objectives(len(study.directions))
        trials = all_trials(study)
        if self._model is None or not self._model.follows(study, trials):
            self._stream.use_for(study, trials, anew=self._model is not None)
            self._model = StudyModel(study, self._build_algorithm)
        # If the update is interrupted, the next one starts from nothing.
        model, self._model = self._model, None
        model.update(trials, fixed_by_wrappers(study))
        self._model, model.read_for = model, (identity(study), trial and trial_id(trial))
        return model

    def _current(self, study: Study, trial: FrozenTrial) -> StudyModel:
        if self._model is not None and self._model.read_for == (identity(study), trial_id(trial)):
            return self._model
        return self._read(study, trial)

    def _warn_of_trials_left_out(self, model: StudyModel) -> None:
        if model.left_out and not model.has_warned:
            model.has_warned = True
            names = ", ".join(map(repr, sorted(set(model.left_out.values()))))
            warn(
                f"{type(self).__name__} leaves {len(model.left_out)} of the study's trials out of "
                f"its model, because the objective can no longer be given their values of {names}. "
                "They stay in the study, and study.best_trial may be one of them."
            )

    def _check_objectives(self, count: int) -> None:
        if count > self._algorithm_type.max_objectives:
            raise ValueError(
                f"{type(self).__name__} does not support this multi-objective study: it has "
                f"{count} objectives, and the limit is 1. Use EDASampler."
            )

    def _propose(
        self, study: Study, trial: FrozenTrial, model: StudyModel, withheld: dict[str, Any]
    ) -> dict[str, Any]:
        """A value for each of the model's variables, claimed for the trial."""
        rng = np.random.default_rng([self._seed, trial.number])
        decided = {**withheld, **model.enqueued_for(trial), **trial.params}
        proposal: dict[str, Any] = {}
        for attempt in range(_MAX_CLAIMS):
            if model.algorithm is None:
                break
            parameters, limits = model.parameters, model.limits(trial, decided)
            if attempt:
                point = parameters.encode([proposal])[0][0]
                if limits.first_untried(point[None]) is not None:
                    break  # the claim stands
            if attempt < _MODEL_CLAIMS or np.isnan(point).any():
                point, step_size = model.algorithm.ask_untried(limits, rng)
            else:
                # Workers with one model keep wanting the same point; a random neighbour ends that.
                point, step_size = find_untried(limits, point[None], rng), math.nan
            model.proposals[trial_id(trial)] = proposal = parameters.decode(point)
            claim = parameters.numbers_by_name(point) if is_shared(study) else None
            if not write_proposal(study, trial, step_size, claim):
                break
            if limits.first_untried(point[None]) is None:
                break  # nothing untried remains
            # Of two processes that each write and then read, at least one sees the other.
            model = self._read(study, trial)
        return proposal

    def _draw_one(
        self, model: StudyModel, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        """A value for a parameter that is new, or whose range is not the modelled one."""
        stream = [self._seed, trial.number, 1 + zlib.crc32(ascii(name).encode())]
        label = model.parameters.label_for(name, distribution) or name
        proposal = model.proposals.get(trial_id(trial), {})
        proposed = proposal.get(label, math.inf)
        if isinstance(distribution, CategoricalDistribution):
            proposed = to_number(distribution, proposed) if label in proposal else math.inf
        if math.isinf(proposed):
            alone = ParameterSpace({name: distribution})
            return alone.decode(alone.space.sample(1, np.random.default_rng(stream))[0])[name]
        grid = Grid.of(distribution)
        numbers = grid.outwards_from(proposed) if grid.step else grid.draws_after(proposed, stream)
        values = (
            to_param(distribution, number) for number in itertools.islice(numbers, _VALUES_TO_TRY)
        )
        return model.first_untried(trial, label, values)
