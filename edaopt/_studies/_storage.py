"""The only module that uses Optuna's private names."""

from __future__ import annotations

from typing import Any

from optuna.samplers import PartialFixedSampler
from optuna.storages import InMemoryStorage
from optuna.study import Study
from optuna.trial import FrozenTrial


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
