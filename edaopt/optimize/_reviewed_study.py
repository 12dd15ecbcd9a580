"""A finished study as a table to learn from: its best trial once luck is discounted."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState
from scipy.spatial import KDTree

from edaopt._studies._history import read_study
from edaopt._studies._parameters import ParameterSpace
from edaopt._threads import one_blas_thread
from edaopt.algorithms._base import Population
from edaopt.algorithms._ranking import total_violation
from edaopt.algorithms.screened._archive import Archive
from edaopt.models._branches import Branches
from edaopt.models.kriging._regression import Forecast
from edaopt.space._space import Array

MIN_TRIALS = 10
# Values beyond this quantile are compressed, so that bad trials do not drown out good ones.
_KNEE = 0.75
# A branch has barely been tried with fewer trials than this for each parameter of its own.
_TRIALS_PER_PARAMETER = 5


class ReviewedStudy:
    """Values are to be minimized: ``sign`` leads back to the study's own.

    Attributes
    ----------
    shortfall : str
        Why no model can be fitted, if that is so.
    """

    def __init__(self, study: Any, caller: str) -> None:
        if not isinstance(study, Study):
            hint = " For a fitted search, pass its study_." * hasattr(study, "study_")
            raise TypeError(f"study must be an Optuna study, got {study!r}.{hint}")
        if len(study.directions) > 1:
            raise ValueError(
                f"{caller} needs a study with one objective, and this one has "
                f"{len(study.directions)}. Use study.best_trials for the trade-off."
            )
        self.sign = -1 if study.direction == StudyDirection.MAXIMIZE else 1
        read = read_study(study)
        parameters = ParameterSpace({n: d for n, d in read.distributions.items() if not d.single()})
        points, inside = parameters.encode(read.params)
        self.space, self.trials, self.points = parameters.space, read.trials, points
        violations, archive = total_violation(read.constraints), Archive(points.shape[1], 1, 0)
        if len(points):
            archive.extend(Population(points, read.values, violations, violations), points[:, :0])
        self._usable = inside & np.isfinite(read.values) & ~archive.failed(np.arange(len(points)))
        self._complete = np.array([t.state == TrialState.COMPLETE for t in read.trials], bool)
        self._values, self._violations = read.values, violations
        self._eligible = np.flatnonzero(self._usable & self._complete & (violations == 0))
        self.shortfall = ""
        if self._usable.sum() < MIN_TRIALS or not self.space.dim:
            self.shortfall = (
                f"The study is too small: it needs a parameter and {MIN_TRIALS} trials with "
                f"results, and has {self._usable.sum()}. Run more trials."
            )
        elif not len(self._eligible):
            self.shortfall = (
                "No complete trial is feasible and within today's ranges. Run more trials."
            )

    def _fit(self, rows: Array) -> Forecast:
        values = self._values[rows]
        best = self._values[self._eligible].min()
        knee, high = np.quantile(values, [_KNEE, 0.95])
        # A search that has closed in has most of its values at the best, and far below the rest.
        width = max(knee - best, (high - best) / 10) or 1.0
        excess = np.maximum(values - best - width, 0)
        tamed = np.minimum(values, best + width) + width * np.log1p(excess / width)
        with one_blas_thread():
            return Forecast(self.points[rows], tamed, self.space.categorical, independent=True)

    @cached_property
    def overall(self) -> Forecast:
        """A model of every result, with an estimate for each pruned trial."""
        return self._fit(self._usable)

    @cached_property
    def measured(self) -> Forecast:
        """A model without those estimates, whose errors would pass for noise, if it can be had."""
        rows = self._usable & self._complete
        return self._fit(rows) if MIN_TRIALS <= rows.sum() < self._usable.sum() else self.overall

    @cached_property
    def best_row(self) -> int:
        rivals = self._eligible[np.argsort(self._values[self._eligible], kind="stable")]
        return int(rivals[self.measured.predict(self.points[rivals])[0].argmin()])

    @property
    def best_trial(self) -> FrozenTrial:
        return self.trials[self.best_row]

    @cached_property
    def blank_absent(self) -> Any:
        return Branches(
            self.space, self.points[self._complete], self.points[~self._complete]
        ).blank_absent

    def looks_feasible(self, points: Array) -> Array:
        """Whether the nearest trial to each point had a result, and met the constraints."""
        good = self._usable & (~self._complete | (self._violations == 0))
        known, asked = (np.nan_to_num(x, nan=0.5) for x in (self.points, points))
        return good[KDTree(known).query(asked)[1]]

    def barely_tried(self) -> list[str]:
        """The choices, other than the best trial's, that have had too few trials to be judged."""
        present, found = ~np.isnan(self.points), []
        levels = self.space.to_levels(self.points)
        for j in np.flatnonzero(self.space.categorical & present[self.best_row]):
            optional = ~present[present[:, j]].all(axis=0)
            for level, choice in enumerate(self.space.variables[j].values):  # type: ignore[union-attr]
                own = present[levels[:, j] == level]
                needed = _TRIALS_PER_PARAMETER * own[:, optional].any(axis=0).sum()
                is_rival = optional.any() and level != levels[self.best_row, j]
                if is_rival and len(own) < max(needed, 1):
                    found.append(f"{self.space.names[j]} = {choice!r} ({len(own)} trials)")
        return found
