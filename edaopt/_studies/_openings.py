"""Handing the opening settings to a study's trials, one each."""

from __future__ import annotations

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._guidance import Guidance, Setting
from edaopt._studies._storage import trial_id
from edaopt._validation import warn


class Openings:
    """Which trial of one study runs which opening. It can be rebuilt from the trials."""

    def __init__(self, guidance: Guidance) -> None:
        self._guidance = guidance
        self._left = list(guidance.openings)
        self._given: dict[int, Setting] = {}
        self._checked = False

    @property
    def done(self) -> bool:
        return self._checked and not self._left

    def of(self, trial: FrozenTrial) -> Setting | None:
        return self._given.get(trial_id(trial))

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
        # Another worker's trial that has not asked for anything yet is about to take the next.
        position = sum(
            other.number < trial.number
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
