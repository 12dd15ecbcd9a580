"""Reading from and writing to a study's storage. Only this module uses Optuna's private names.

A sampler writes one system attribute on a trial, ``edaopt:proposal``. Format 1 is
``{"version": 1, "note": float, "claim": {name: number}}``, with both of the last two optional.
``note`` is the step size of the self-adaptive search. ``claim`` shows other processes the point
that the trial is about to suggest, with categorical values as indices.

On a storage that may not keep the parameters in the order of asking, it also writes that order as
``edaopt:order``. Format 1 is ``{"version": 1, "names": [name, ...]}``.
"""

from __future__ import annotations

import copy
import json
import math
from collections import OrderedDict
from collections.abc import Mapping
from itertools import islice
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.samplers import PartialFixedSampler
from optuna.storages import InMemoryStorage, JournalStorage, RDBStorage, _CachedStorage
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

_KEY, _ORDER_KEY = "edaopt:proposal", "edaopt:order"
_VERSION = 1
_MAX_CLAIM_CHARACTERS = 1900

_LOOKUPS = 8


def all_trials(study: Study) -> list[FrozenTrial]:
    """Every trial by number, read-only. Under Hyperband, `get_trials` shows only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def trial_numbered(study: Study, number: int) -> FrozenTrial | None:
    """One trial, read-only, at a cost that does not grow with the study. None if there is none."""
    storage = study._storage
    try:
        return storage.get_trial(
            storage.get_trial_id_from_study_id_trial_number(study._study_id, number)
        )
    except KeyError:
        return None


def trial_id(trial: FrozenTrial) -> int:
    """Unique and rising within a study. Numbers are used again once rows have been deleted."""
    return trial._trial_id


def fixed_by_wrappers(study: Study) -> dict[str, Any]:
    """The values that the study's `PartialFixedSampler`, if it has one, sets itself."""
    fixed: dict[str, Any] = {}
    sampler = study.sampler
    while isinstance(sampler, PartialFixedSampler):
        fixed = sampler._fixed_params | fixed
        sampler = sampler._base_sampler
    return fixed


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def identity(study: Study) -> tuple[Any, ...]:
    """Equal for two handles on the same study. The id alone is 0 for most in-memory studies."""
    return study._storage, study._study_id, study.study_name


def is_shared(study: Study) -> bool:
    """Whether other processes may be working on the study."""
    return not isinstance(study._storage, InMemoryStorage)


def write_proposal(
    study: Study, trial: FrozenTrial, step_size: float, claim: Mapping[str, float] | None
) -> bool:
    """Store what there is to store; say whether that included the claim."""
    record: dict[str, Any] = {} if math.isnan(step_size) else {"note": step_size}
    if claim and len(json.dumps(claim)) <= _MAX_CLAIM_CHARACTERS:
        record["claim"] = claim
    if record:
        set_system_attr(study, trial, _KEY, {"version": _VERSION, **record})
    return "claim" in record


def keeps_order(study: Study) -> bool:
    """Whether the storage is known to return a trial's parameters in the order of asking."""
    return type(study._storage) in (InMemoryStorage, JournalStorage, RDBStorage, _CachedStorage)


def write_order(study: Study, trial: FrozenTrial, names: list[str]) -> None:
    if len(json.dumps(names)) <= _MAX_CLAIM_CHARACTERS:
        set_system_attr(study, trial, _ORDER_KEY, {"version": _VERSION, "names": names})


def in_order_of_asking(trial: FrozenTrial) -> FrozenTrial:
    if names := _read(trial, _ORDER_KEY).get("names"):
        trial = copy.copy(trial)
        trial.params = {n: trial.params[n] for n in names if n in trial.params} | trial.params
    return trial


def _read(trial: FrozenTrial, key: str = _KEY) -> Mapping[str, Any]:
    # All fields are hints, so a format from a later release is safely passed over.
    record = trial.system_attrs.get(key)
    return record if isinstance(record, dict) and record.get("version") == _VERSION else {}


def read_step_size(trial: FrozenTrial) -> float:
    return _read(trial).get("note", math.nan)


def read_claim(trial: FrozenTrial, known: Mapping[str, BaseDistribution]) -> dict[str, Any]:
    claim = _read(trial).get("claim", {})
    return {name: known[name].to_external_repr(claim[name]) for name in claim if name in known}


class CompleteTrials:
    """Hands out each complete trial once. Unfinished trials are revisited a few at a time."""

    def __init__(self, study: Study) -> None:
        self._identity = identity(study)
        self._first: FrozenTrial | None = None
        self._n_seen = 0
        self._unfinished: OrderedDict[int, None] = OrderedDict()

    def follows(self, study: Study) -> bool:
        """False for another study, even one made anew under the same name."""
        if identity(study) != self._identity:
            return False
        if self._first is None:
            return True
        first = trial_numbered(study, self._first.number)
        return first is not None and first.datetime_start == self._first.datetime_start

    def news(self, study: Study, running: int) -> list[FrozenTrial]:
        """The trials found complete since the last call, which trial ``running`` makes."""
        # With one worker, only the trial before this one can have changed.
        due = [running - 1] if running - 1 in self._unfinished else []
        due += islice((n for n in self._unfinished if n not in (running, running - 1)), _LOOKUPS)
        for number in due:
            del self._unfinished[number]
        trials = [trial for number in due if (trial := trial_numbered(study, number))]
        trials += self._unseen(study, running)
        for trial in trials:
            if not trial.state.is_finished():
                self._unfinished[trial.number] = None
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        if self._first is None and complete:
            self._first = complete[0]
        return complete

    def _unseen(self, study: Study, running: int) -> list[FrozenTrial]:
        found: list[FrozenTrial] = []
        while self._n_seen and len(found) < _LOOKUPS:
            trial = trial_numbered(study, self._n_seen + len(found))
            if trial is None or (trial.state == TrialState.WAITING and trial.number > running):
                break
            found.append(trial)
        if self._n_seen + len(found) <= running:  # the first call, a long absence, or a gap
            found = [trial for trial in all_trials(study) if trial.number >= self._n_seen]
        self._n_seen = max((trial.number + 1 for trial in found), default=self._n_seen)
        return found
