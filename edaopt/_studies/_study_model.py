"""An algorithm kept in step with a study. All of it can be rebuilt from the stored trials."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._studies._columns import Columns, HeldParameters
from edaopt._studies._history import History
from edaopt._studies._ranges import TRIALS_TO_SETTLE, BranchRule
from edaopt._studies._storage import identity, is_shared, read_claim, read_step_size, trial_id
from edaopt._studies._tried import TriedRecords
from edaopt.algorithms._base import Algorithm
from edaopt.algorithms._untried import ProposalLimits
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.space._space import Array

_MAX_UNDECIDED = 64


def _enqueued(trial: FrozenTrial) -> Mapping[str, Any]:
    return trial.system_attrs.get("fixed_params", {})


class StudyModel:
    """Reads each finished trial once and tells it to the algorithm.

    Attributes
    ----------
    algorithm : Algorithm or None
        None until some trial has shown a parameter with more than one value.
    parameters : Columns
        The algorithm's variables.
    told : list of FrozenTrial
        The trials that the algorithm was told, in order.
    left_out : dict
        For each trial that it was not told, the parameter that is the reason.
    proposals : dict
        What this process proposed for each trial that has not finished, by trial id and variable.
    read_for : tuple
        The study and trial that the last update served.
    """

    def __init__(self, study: Study, build: Callable[[Columns], Algorithm]) -> None:
        self._identity, self._build, self._shared = identity(study), build, is_shared(study)
        self._history = History(study.directions)
        self._held = HeldParameters(self._history)
        self._first_start: Any = None
        self._n_seen = 0
        self._finished: set[int] = set()
        self._unfinished: dict[int, FrozenTrial] = {}
        self.proposals: dict[int, dict[str, Any]] = {}
        self.read_for: Any = None
        self.has_warned = False
        self._start_over({})

    def follows(self, study: Study, trials: list[FrozenTrial]) -> bool:
        """False for another study, even one made anew under the same name."""
        return (
            identity(study) == self._identity
            and len(trials) >= self._n_seen
            and (self._first_start is None or trials[0].datetime_start == self._first_start)
        )

    def update(self, trials: list[FrozenTrial], fixed: Mapping[str, Any]) -> None:
        """Catch up with a study, in which a wrapping sampler sets the ``fixed`` parameters."""
        if self._shared:
            # Once rows are deleted from a database, neither places nor numbers identify trials.
            changed = [trial for trial in trials if trial_id(trial) not in self._finished]
        else:
            changed = [trials[t.number] for t in self._unfinished.values()] + trials[self._n_seen :]
        self._n_seen, self._unfinished = len(trials), {}
        self._first_start = trials[0].datetime_start if trials else None
        stale = False
        for trial in changed:
            if trial.state.is_finished():
                self._finished.add(trial_id(trial))
                self.proposals.pop(trial_id(trial), None)
                stale |= self._history.add(trial)
            else:
                self._unfinished[trial_id(trial)] = trial
        fixed = {**fixed, **self._always_enqueued()}
        if stale or fixed or self._held.values:
            stale |= self._held.update(fixed)

        # Running trials may show parameters first, as in a batch asked before any result.
        previewed = {
            name: distribution
            for trial in reversed(self._unfinished.values())
            for name, distribution in trial.distributions.items()
            if name not in self._history.ranges
        }
        if stale or previewed != self._previewed:
            self._start_over(previewed)
        self._tell_new_records()

    def _always_enqueued(self) -> dict[str, Any]:
        """The values that were enqueued for all running trials and the latest finished ones."""
        latest = [record.trial for record in self._history.records[-TRIALS_TO_SETTLE:]]
        if len(latest) < TRIALS_TO_SETTLE or not _enqueued(latest[-1]):
            return {}
        running = [t for t in self._unfinished.values() if t.state == TrialState.RUNNING]
        first, *others = map(_enqueued, running + latest)
        shared = (
            name for name in first if all(name in o and o[name] == first[name] for o in others)
        )
        return {name: first[name] for name in shared} if running else {}

    def _start_over(self, previewed: dict[str, BaseDistribution]) -> None:
        ranges = self._history.ranges
        branches = {
            name: known.rule
            for name, known in ranges.items()
            if isinstance(known.rule, BranchRule) and name not in self._held.values
        }
        modelled = {name: known.modelled for name, known in ranges.items()}
        self.parameters = columns = Columns(modelled | previewed, branches)
        self.algorithm = self._build(columns) if columns.space.dim else None
        self._held_numbers = self._held.numbers(columns)
        self._tried = TriedRecords(
            columns, ranges, self._held_numbers, accidents=self._history.early_stops.by_accident
        )
        self._previewed, self._n_read = previewed, 0
        self.told: list[FrozenTrial] = []
        self.left_out: dict[int, str] = {}
        self._undecided: deque[Array] = deque(maxlen=_MAX_UNDECIDED)

    def _encode(self, rows: list[Mapping[str, Any]]) -> tuple[Array, Array]:
        """As `ParameterSpace.encode`, without the held values that no variable can take."""
        unusable = {
            name: value
            for name, value in self._held.values.items()
            if math.isnan(self._held_numbers.get(self.parameters.index.get(name, -1), 0))
        }
        if unusable:
            rows = [
                {k: v for k, v in row.items() if k not in unusable or v != unusable[k]}
                for row in rows
            ]
        return self.parameters.encode(rows)

    def _tell_new_records(self) -> None:
        history, start = self._history, self._n_read
        records, self._n_read = history.records[start:], len(history.records)
        if self.algorithm is None or not records:
            return
        params = [self.parameters.by_label(record.trial.params) for record in records]
        points, inside = self._encode(params)
        rows, gaps = [], np.isnan(points).sum(axis=1).tolist()
        # Only this one keeps its distance from running points, without thinking ill of them.
        avoids_pending = isinstance(self.algorithm, ScreenedEDA)
        for row, record in enumerate(records):
            if gaps[row] == points.shape[1]:
                continue
            if not inside[row]:
                # A point outside the ranges can never be proposed, so it must not lead the search.
                self.left_out[start + row] = self.parameters.first_outside(params[row])
                continue
            recorded = points[row].copy()
            if record.longer is not None and not self._tried.is_doubtful(record):
                # It would have been rejected whatever came next. With those variables absent, a
                # model would take it for another branch, and learn nothing about this one.
                rest = self._encode([self.parameters.by_label(record.longer.params)])[0][0]
                points[row] = np.where(np.isnan(recorded), rest, recorded)
            reason = self._held.superseded_by(record)
            # A removal is only inferred, and the record of what was tried corrects itself.
            can_recur = reason is None or reason in history.presence.removed
            if can_recur and start + row >= history.presence.last_addition:
                self._tried.add_record(record, recorded, points[row])
            if reason is not None and start + row in self._held.out_of_reach:
                self.left_out[start + row] = reason
            elif start + row in history.outcomes.undecided and avoids_pending:
                self._undecided.append(points[row])
            else:
                rows.append(row)
        trials = [records[row].trial for row in rows]
        values, constraints = history.outcomes.values(start), history.outcomes.constraints(start)
        step_sizes = np.fromiter(map(read_step_size, trials), float)
        if len(rows) < len(records):
            points, values, constraints = points[rows], values[rows], constraints[rows]
        self.algorithm.tell(points, values, constraints, step_sizes)
        self.told += trials

    def limits(self, trial: FrozenTrial, decided: Mapping[str, Any]) -> ProposalLimits:
        """What limits the proposal for a trial, given the values already decided for it."""
        columns = self.parameters
        running: list[Mapping[str, Any]] = [
            {
                **read_claim(other, columns.distributions),
                **self.proposals.get(key, {}),
                **columns.by_label({**_enqueued(other), **other.params}),
            }
            for key, other in self._unfinished.items()
            if key != trial_id(trial)
        ]
        pending = fixed = None
        if running:
            points, inside = self._encode(running)
            pending = points[inside & ~np.isnan(points).all(axis=1)]
        if self._undecided:
            pending = np.vstack([*self._undecided, *(() if pending is None else pending)])
        if decided := {**self._held.known_values, **decided}:
            fixed = columns.encode([columns.by_label(decided)])[0][0]
        return ProposalLimits(self._tried, pending, fixed)

    def first_untried(self, trial: FrozenTrial, label: str, values: Iterator[Any]) -> Any:
        """The first value of a variable with which a running trial repeats no other, if any."""
        planned = {**self.proposals[trial_id(trial)], **self.parameters.by_label(trial.params)}
        limits, first = self.limits(trial, {}), next(values)
        for value in itertools.chain([first], values):
            points, inside = self._encode([planned | {label: value}])
            # A value beyond the modelled range is new for certain.
            if not inside[0] or limits.first_untried(points) is not None:
                return value
            if self._tried.used_up:
                break
        return first

    def enqueued_for(self, trial: FrozenTrial) -> Mapping[str, Any]:
        stored = self._unfinished.get(trial_id(trial))
        return {} if stored is None else _enqueued(stored)

    def last_params(self) -> Mapping[str, Any]:
        records = self._history.records
        return records[-1].trial.params if records else {}
