"""The papers' algorithms by their names in `minimize`, and their options."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from edaopt._validation import check_choice, check_number, did_you_mean
from edaopt.algorithms._base import Algorithm, Options
from edaopt.algorithms.papers._cultural import CulturalAlgorithm
from edaopt.algorithms.papers._emna import EMNA
from edaopt.algorithms.papers._gbn import GBN
from edaopt.algorithms.papers._histogram import HistogramEDA
from edaopt.algorithms.papers._polytree import PolytreeEDA
from edaopt.algorithms.papers._self_adaptive import SelfAdaptiveSearch

METHODS: dict[str, type[Algorithm]] = {
    "histogram": HistogramEDA,
    "cultural": CulturalAlgorithm,
    "emna": EMNA,
    "gbn": GBN,
    "polytree": PolytreeEDA,
    "self-adaptive": SelfAdaptiveSearch,
}


def read_method(method: Any, options: Any) -> tuple[type[Algorithm] | None, Options, float]:
    """The paper's algorithm (None for "auto"), its options, and the tolerance on equalities."""
    algorithm = METHODS.get(check_choice("method", method, ["auto", *METHODS]))
    options_type = Options if algorithm is None else algorithm.options_type
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, got {options!r}.")
    given = dict(options or {})
    known = ["equality_tolerance", *(field.name for field in fields(options_type))]
    for name in given:
        if name not in known:
            raise ValueError(
                f"Unknown option {name!r} for method={method!r}.{did_you_mean(name, known)} "
                f"Its options are: {', '.join(known)}."
            )
    tolerance = check_number("equality_tolerance", given.pop("equality_tolerance", 1e-4), 0)
    return algorithm, options_type(**given), tolerance
