"""Following a study's complete trials with a bounded number of look-ups per call."""

from __future__ import annotations

from collections import OrderedDict
from itertools import islice

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._storage import all_trials, identity, trial_numbered

_LOOKUPS = 8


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
