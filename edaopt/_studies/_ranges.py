"""The range to model for each parameter, when ranges differ between trials."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution


@dataclass
class _Range:
    modelled: BaseDistribution
    latest: BaseDistribution
    streak: int = 1
    patience: int = 3


class RangeTracker:
    """Widens a range at once, and narrows it when the narrower one has lasted.

    Every change makes the model relearn the study. A range that depends on another parameter
    changes all the time, so each narrowing doubles the wait before the next.
    """

    def __init__(self) -> None:
        self._ranges: dict[str, _Range] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._ranges

    def observe(self, distributions: Mapping[str, BaseDistribution]) -> bool:
        """Take in one trial's distributions; say whether a modelled one changed."""
        changed = False
        for name, distribution in distributions.items():
            known = self._ranges.get(name)
            if known is None:
                self._ranges[name] = _Range(distribution, distribution)
                changed = True
                continue
            if distribution == known.latest:
                known.streak += 1
                if known.modelled is known.latest:
                    continue
            else:
                known.latest, known.streak = distribution, 1
            wanted = _covering(known.modelled, known.latest)
            if known.streak >= known.patience and wanted != known.latest:
                wanted, known.patience = known.latest, 2 * known.patience
            changed |= wanted != known.modelled
            known.modelled = known.latest if wanted == known.latest else wanted
        return changed

    def distributions(self) -> dict[str, BaseDistribution]:
        return {name: known.modelled for name, known in self._ranges.items()}


def _covering(old: Any, new: Any) -> BaseDistribution:
    """A distribution that spans both ranges and holds every value of the new one."""
    if type(old) is not type(new) or isinstance(new, CategoricalDistribution) or old.log != new.log:
        return new
    if old.low <= new.low and new.high <= old.high and old.step == new.step:
        return old
    low, high = min(old.low, new.low), max(old.high, new.high)
    if new.step is not None:
        below = math.floor((new.low - low) / new.step + 1e-9)
        above = math.floor((high - new.high) / new.step + 1e-9)
        # Rounded, because Optuna warns about a bound that is off the grid in its last digit.
        low, high = round(new.low - below * new.step, 12), round(new.high + above * new.step, 12)
    return type(new)(low, high, log=new.log, step=new.step)
