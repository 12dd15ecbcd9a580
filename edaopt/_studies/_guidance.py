"""What is known before a study begins, a prior and earlier studies, and its opening trials."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    distribution_to_json,
    json_to_distribution,
)
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._columns import Columns
from edaopt._studies._history import read_study
from edaopt._studies._parameters import ParameterSpace, to_number
from edaopt._studies._storage import trial_id
from edaopt._threads import one_blas_thread
from edaopt._validation import did_you_mean, is_number, warn
from edaopt.algorithms._ranking import normal_scores, total_violation
from edaopt.algorithms.screened._acquisition_terms import (
    Belief,
    EarlierStudy,
    PriorModel,
    best_for_all,
    representative_rows,
)

Setting = Mapping[str, Any]

# The study opens with at most this many settings, chosen among each earlier study's best few.
_N_OPENINGS, _CANDIDATES_PER_STUDY = 4, 10
UNUSABLE = object()
_ROUNDING = 1e-9


class Summary(NamedTuple):
    """The trials of an earlier study that say the most, best first, and their normal scores."""

    name: str
    distributions: dict[str, BaseDistribution]
    settings: list[dict[str, Any]]
    scores: list[float]

    def to_plain(self) -> dict[str, Any]:
        written = {
            name: getattr(d, "choices", None) or distribution_to_json(d)
            for name, d in self.distributions.items()
        }
        return self._asdict() | {"distributions": written}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Summary:
        read = {
            name: json_to_distribution(d) if isinstance(d, str) else CategoricalDistribution(d)
            for name, d in plain["distributions"].items()
        }
        return cls(**{**plain, "distributions": read})


def read_prior(prior: Any) -> dict[str, Any]:
    if prior is None:
        return {}
    if not isinstance(prior, Mapping) or not all(isinstance(name, str) for name in prior):
        raise TypeError(
            f"prior must be a dict from parameter names to values, such as {{'depth': 6}}; "
            f"got {prior!r}."
        )
    return dict(prior)


def read_earlier(earlier: Any) -> list[Summary]:
    if isinstance(earlier, Study):
        earlier = [earlier]
    if isinstance(earlier, (str, bytes, Mapping)) or not isinstance(earlier, Iterable):
        raise TypeError(f"earlier must be a list of Optuna studies, got {earlier!r}.")
    summaries = []
    for position, study in enumerate(earlier):
        if not isinstance(study, Study):
            raise TypeError(
                f"earlier[{position}] must be an Optuna study, got {study!r}. "
                "optuna.load_study opens a stored one."
            )
        read = read_study(study)
        if not read.trials or np.isnan(read.values).all():
            warn(f"The earlier study {study.study_name!r} has no results, so it is not used.")
            continue
        scores = normal_scores(read.values, total_violation(read.constraints))
        rows = representative_rows(scores)
        settings = [read.params[row] for row in rows]
        summaries.append(
            Summary(study.study_name, read.distributions, settings, scores[rows].tolist())
        )
    return summaries


def nearest_allowed(distribution: BaseDistribution, value: Any) -> Any:
    """The value itself, or the nearest number that a distribution holds; else `UNUSABLE`."""
    if isinstance(distribution, CategoricalDistribution):
        index = to_number(distribution, value)
        return UNUSABLE if math.isinf(index) else distribution.choices[int(index)]
    if not is_number(value) or math.isnan(value):
        return UNUSABLE
    ranged: Any = distribution
    inside = min(max(value, ranged.low), ranged.high)
    if ranged.step is None:
        return float(inside)
    steps = round((inside - ranged.low) / ranged.step)
    on_grid = min(ranged.low + steps * ranged.step, ranged.high)
    return type(ranged.low)(inside if abs(inside - on_grid) < _ROUNDING * ranged.step else on_grid)


def _same(distribution: BaseDistribution, a: Any, b: Any) -> bool:
    return math.isclose(to_number(distribution, a), to_number(distribution, b))


class Guidance:
    """The settings that a study opens with, and the prior models that lean on its later trials."""

    def __init__(self, prior: dict[str, Any], earlier: list[Summary]) -> None:
        self.prior, self.earlier = prior, earlier

    def __bool__(self) -> bool:
        return bool(self.prior or self.earlier)

    @cached_property
    def openings(self) -> list[Setting]:
        """The prior, then the few earlier settings that together suit all the earlier studies."""
        known = {n: d for study in self.earlier for n, d in study.distributions.items()}
        union = ParameterSpace({n: d for n, d in sorted(known.items()) if not d.single()})
        settings = [s for study in self.earlier for s in study.settings[:_CANDIDATES_PER_STUDY]]
        rows: Sequence[int] = ()
        if studies := self._earlier_studies(union):
            points = union.encode([_fitted(setting, union) for setting in settings])[0]
            with one_blas_thread():
                rows = best_for_all(studies, points, _N_OPENINGS)
        return [self.prior] * bool(self.prior) + [settings[row] for row in rows]

    def value_for(self, opening: Setting, name: str, distribution: BaseDistribution) -> Any:
        """An opening's answer to a suggest call, or `UNUSABLE`."""
        if name not in opening:
            return UNUSABLE
        value = nearest_allowed(distribution, opening[name])
        # An earlier study had other ranges, but a prior beyond the range is probably a mistake.
        moved = is_number(value) and is_number(opening[name]) and abs(value - opening[name]) > 0
        return UNUSABLE if moved and opening is self.prior else value

    def was_tried(self, opening: Setting, trial: Any) -> bool:
        """Whether a trial has had all of an opening's values that it could take."""
        return all(self.had(opening, name, trial) for name in trial.distributions)

    def had(self, opening: Setting, name: str, trial: FrozenTrial) -> bool:
        value = self.value_for(opening, name, asked := trial.distributions[name])
        return value is UNUSABLE or _same(asked, value, trial.params[name])

    def prior_models(self, columns: Columns) -> list[PriorModel]:
        prior_models: list[PriorModel] = [*self._earlier_studies(columns)]
        believed = {
            label: value
            for name in self.prior
            for label in columns.labels_of(name)
            if (value := self.value_for(self.prior, name, columns.distributions[label]))
            is not UNUSABLE
        }
        if believed:
            prior_models.append(Belief(columns.encode([believed])[0][0], columns.space.categorical))
        return prior_models

    def _earlier_studies(self, parameters: ParameterSpace) -> list[EarlierStudy]:
        found = []
        for study in self.earlier:
            settings = [_fitted(setting, parameters) for setting in study.settings]
            points = parameters.encode(settings)[0]
            if not np.isnan(points).all():
                scores = np.array(study.scores)
                found.append(EarlierStudy(points, scores, parameters.space.categorical))
        return found

    def complaints(self, shown: Mapping[str, Sequence[BaseDistribution]]) -> list[str]:
        """What is of no use to a study that has asked for these parameters, in these ranges."""
        found = []
        for name, value in self.prior.items():
            if name not in shown:
                found.append(
                    f"prior names {name!r}, which no trial has asked for so far, so it has no "
                    f"effect unless one does.{did_you_mean(name, shown)}"
                )
            elif all(self.value_for(self.prior, name, d) is UNUSABLE for d in shown[name]):
                found.append(
                    f"prior gives {name!r} the value {value!r}, which is not in {shown[name][-1]}, "
                    "so it is not used. Change the value, or the range."
                )
        found += [
            f"The earlier study {study.name!r} shares no parameter with this one, so it is not "
            f"used. It has {sorted(study.distributions)}, and this one {sorted(shown)}."
            for study in self.earlier
            if not study.distributions.keys() & shown.keys()
        ]
        return found


def _fitted(setting: Setting, parameters: ParameterSpace) -> Setting:
    """A setting moved into the ranges, without the values that have no place there."""
    setting = parameters.by_label(setting) if isinstance(parameters, Columns) else setting
    known = parameters.distributions
    moved = {n: nearest_allowed(known[n], value) for n, value in setting.items() if n in known}
    return {name: value for name, value in moved.items() if value is not UNUSABLE}


class Openings:
    """Which trial of one study runs which opening. It can be rebuilt from the trials.

    Attributes
    ----------
    unasked : set of str
        The parameters of the first opening that no trial has had at its value, since they lie in
        another branch or were added later. The next trial to ask for one gets that value.
    """

    def __init__(self, guidance: Guidance, trials: list[FrozenTrial]) -> None:
        self._guidance = guidance
        self._left = list(guidance.openings)
        self._given: dict[int, Setting] = {}
        self._checked = False
        self._first = first = self._left[0] if self._left else {}
        self.unasked = {
            name
            for name in first
            if not any(name in t.params and guidance.had(first, name, t) for t in trials)
        }

    @property
    def done(self) -> bool:
        return self._checked and not self._left

    def of(self, trial: FrozenTrial) -> Setting | None:
        return self._given.get(trial_id(trial))

    def answer(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        """What an opening has to say to a suggest call, or `UNUSABLE`."""
        opening = self.of(trial)
        if opening is None and not self._left and name in self.unasked:
            opening = self._first
        if opening is self._first:
            self.unasked.discard(name)
        return self._guidance.value_for(opening or {}, name, distribution)

    def assign(self, trial: FrozenTrial, trials: list[FrozenTrial]) -> None:
        """Give a new trial the first opening that no other has run, unless it was enqueued."""
        # The prior's own trial shows the parameters of its branch.
        if not self._checked and not (self._left and self._left[0] is self._guidance.prior):
            self._complain(trials)
        if not self._left or "fixed_params" in trial.system_attrs or self.of(trial) is not None:
            return
        shown = [other for other in trials if other.params]
        self._left = [
            opening
            for opening in self._left
            if not any(self._guidance.was_tried(opening, other) for other in shown)
        ]
        # Another worker's trial that has not asked for anything yet is about to take the next,
        # unless a later trial has finished: then that worker may be dead.
        latest = max((other.number for other in trials if other.state.is_finished()), default=-1)
        position = sum(
            latest < other.number < trial.number
            and other.state == TrialState.RUNNING
            and not (other.params or "fixed_params" in other.system_attrs)
            and self.of(other) is None
            for other in trials
        )
        if position < len(self._left):
            self._given[trial_id(trial)] = self._left.pop(position)

    def _complain(self, trials: list[FrozenTrial]) -> None:
        """Warn of what the study cannot use, as soon as a complete trial has shown its space."""
        shown: dict[str, list[BaseDistribution]] = {}
        for trial in trials:
            if trial.state == TrialState.COMPLETE:
                for name, distribution in trial.distributions.items():
                    shown.setdefault(name, []).append(distribution)
        if shown:
            self._checked = True
            for complaint in self._guidance.complaints(shown):
                warn(complaint)
