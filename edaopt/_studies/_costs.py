"""What finished trials have cost."""

from __future__ import annotations

import copy
import datetime
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

from optuna.trial import FrozenTrial, TrialState

from edaopt._validation import is_number, warn

Cost = Literal["duration"] | Callable[[FrozenTrial], float]


def check_cost(cost: Any) -> Cost | None:
    if cost is None or callable(cost) or (isinstance(cost, str) and cost == "duration"):
        return cost
    raise (ValueError if isinstance(cost, str) else TypeError)(
        f"cost must be 'duration' or a function of a finished trial, got {cost!r}. For an "
        "attribute of your own, pass cost=lambda trial: trial.user_attrs['seconds']."
    )


def _measure(cost: Cost, trial: FrozenTrial) -> float:
    amount: Any = cost(trial) if callable(cost) else trial.duration
    if isinstance(amount, datetime.timedelta):
        amount = amount.total_seconds()
    if not callable(cost):
        # An added trial has no duration to speak of, and a clock may be set back.
        return amount if amount and amount > 0 else math.nan
    if not is_number(amount) or not 0 <= amount < math.inf:
        raise (ValueError if is_number(amount) else TypeError)(
            f"cost returned {amount!r} for trial {trial.number}; it must return a finite number "
            "that is 0 or more. The trial and its value are kept."
        )
    return float(amount)


def check_cost_of_ending(cost: Cost, trial: FrozenTrial, values: Sequence[float] | None) -> None:
    """Raise if the cost of a trial that is just completing is of no use."""
    finished = copy.copy(trial)
    finished.state, finished.values = TrialState.COMPLETE, values
    finished.datetime_complete = datetime.datetime.now()
    _measure(cost, finished)


class WholeCosts:
    """What each trial cost, or would have if it had not been pruned. NaN is unknown."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost
        self._n_curves = self._n_reports = 0
        self._has_warned = False

    def of(self, trial: FrozenTrial) -> float:
        """Trials must come in the order in which they finished."""
        reports = len(trial.intermediate_values)
        if trial.state == TrialState.COMPLETE:
            self._n_curves += reports > 0
            self._n_reports += reports
            stretch = 1.0
        elif trial.state == TrialState.PRUNED and reports and self._n_curves:
            # Otherwise bad settings, which are stopped first, would look like bargains.
            stretch = max(self._n_reports / self._n_curves / reports, 1.0)
        else:
            return math.nan
        try:
            return stretch * _measure(self._cost, trial)
        except Exception as error:
            # A pruned trial often stops before it sets what the function reads.
            if trial.state == TrialState.COMPLETE and not self._has_warned:
                self._has_warned = True
                warn(
                    f"The cost of trial {trial.number} is unknown ({error!r}). Trials like it "
                    "inform the search, but not the model of costs."
                )
            return math.nan
