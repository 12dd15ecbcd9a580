"""The one system attribute that a sampler writes on a trial.

Format 1 is ``{"version": 1, "note": float, "claim": {name: number}}``, with both of the last
two optional. ``note`` is the step size of the self-adaptive search. ``claim`` shows other
processes the point that the trial is about to suggest, with categorical values as indices.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial

from edaopt._studies._storage import set_system_attr

_KEY = "edaopt:proposal"
_VERSION = 1
_MAX_CLAIM_CHARACTERS = 1900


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


def _read(trial: FrozenTrial) -> Mapping[str, Any]:
    # Both fields are hints, so a format from a later release is safely passed over.
    record = trial.system_attrs.get(_KEY)
    return record if isinstance(record, dict) and record.get("version") == _VERSION else {}


def read_step_size(trial: FrozenTrial) -> float:
    return _read(trial).get("note", math.nan)


def read_claim(trial: FrozenTrial, known: Mapping[str, BaseDistribution]) -> dict[str, Any]:
    claim = _read(trial).get("claim", {})
    return {name: known[name].to_external_repr(claim[name]) for name in claim if name in known}
