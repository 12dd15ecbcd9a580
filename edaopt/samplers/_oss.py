"""A fixed optimized design as Optuna trials.

Each trial that takes a row is marked with one system attribute. Format 1 is
``{"version": 1, "design": str, "trial": int, "row": int}``: a digest of everything that decides
the design, the number of the trial that took the row, and the row.
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from edaopt._stored._state import Stored
from edaopt._studies._parameters import ParameterSpace
from edaopt._studies._storage import all_trials, set_system_attr, trial_id
from edaopt._validation import check_integer, warn
from edaopt.designs._options import MAX_SEARCHED_POINTS, Options, check_size
from edaopt.space._space import Array

_KEY = "edaopt:design"
_VERSION = 1


class OSSSampler(Stored, BaseSampler):
    """Runs an optimized Latin hypercube, one row per trial, whatever the results are.

    Use it to explore a space, to gather data for a surrogate or for importances, or to give
    another sampler an even start. Workers that are built with the same arguments share one design,
    and each row goes to one trial. Enqueued trials and other samplers' trials take no row.

    Parameters
    ----------
    search_space : dict of optuna.distributions.BaseDistribution
        The parameters of the design. Any other parameter is drawn at random, with a warning.
    n_trials : int
        Number of rows. Later trials fill its gaps, in blocks that double its size.
    criterion : {"wraparound", "maximin", "maxpro", "spacing"}, default "wraparound"
    effort : {"low", "normal", "high"} or int, default "normal"
        Both as in `edaopt.qmc.OptimizedStratified`.
    seed : int, optional
        By default it is derived from the study's name, so that workers and restarts agree.

    Examples
    --------
    >>> import optuna
    >>> from optuna.distributions import FloatDistribution, IntDistribution
    >>> from edaopt.samplers import OSSSampler
    >>> space = {"x": FloatDistribution(0, 1), "k": IntDistribution(1, 3)}
    >>> def objective(trial):
    ...     return trial.suggest_float("x", 0, 1) * trial.suggest_int("k", 1, 3)
    >>> study = optuna.create_study(sampler=OSSSampler(space, 6, seed=0))
    >>> study.optimize(objective, n_trials=6)
    >>> sorted(trial.params["k"] for trial in study.trials)
    [1, 1, 2, 2, 3, 3]
    """

    _rebuilt = ("_parameters", "_n_trials", "_options", "_seed", "_recipe", "_lock", "_blocks")

    def __init__(
        self,
        search_space: Mapping[str, BaseDistribution],
        n_trials: int,
        *,
        criterion: str = "wraparound",
        effort: str | int = "normal",
        seed: int | None = None,
    ) -> None:
        if not isinstance(search_space, Mapping) or not all(
            isinstance(name, str) for name in search_space
        ):
            raise TypeError(
                "search_space must be a dict from names to Optuna distributions, such as "
                f"{{'x': FloatDistribution(0, 1)}}; got {search_space!r}."
            )
        self._parameters = ParameterSpace(dict(sorted(search_space.items())))
        self._n_trials = check_integer("n_trials", n_trials, 1)
        self._options = Options(criterion, effort)
        self._seed = None if seed is None else check_integer("seed", seed, 0)
        space = self._parameters.space
        searched = criterion != "wraparound" or bool(space.discrete.all())
        check_size(self._n_trials, space.dim, searched=searched)
        # Choices are left out: the text of an arbitrary object may differ between processes.
        grids = np.array([space.low, space.high, space.n_levels, space.categorical, space.log])
        self._recipe = ascii(
            (space.names, grids.tolist(), self._n_trials, criterion, self._options.effort)
        )
        self._lock = threading.Lock()
        self._blocks: dict[tuple[str, int], Array] = {}

    def _to_plain(self) -> dict[str, Any]:
        arguments = {
            "search_space": self._parameters.distributions,
            "n_trials": self._n_trials,
            "criterion": self._options.criterion,
            "effort": self._options.effort,
            "seed": self._seed,
        }
        return {"arguments": arguments}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        OSSSampler.__init__(self, **plain["arguments"])

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if _wants_row(trial):
            design = self._digest(study)
            row = _next_row(study, trial_id(trial), design)
            mark = {"version": _VERSION, "design": design, "trial": trial.number, "row": row}
            set_system_attr(study, trial, _KEY, mark)

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        # Only `sample_independent` is told the range that the objective really asks for.
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {
            name: self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        design, mark = self._digest(study), _mark(trial)
        planned = self._parameters.distributions.get(param_name)
        if planned is None:
            warn(
                f"Parameter {param_name!r} is not in OSSSampler's search_space, so it is drawn at "
                "random. Add it there to make it part of the design.",
            )
        elif planned is not param_distribution and planned != param_distribution:
            warn(
                f"Parameter {param_name!r} is {planned} in OSSSampler's search_space, but the "
                f"objective asks for {param_distribution}. Its column is stretched to fit; make "
                "the two agree to keep it balanced.",
            )
        if planned is None or mark.get("design") != design:
            unit = _generator(design, trial.number, param_name).random()
        else:
            with self._lock:
                row = self._row(design, mark["row"])
            unit = row[self._parameters.space.names.index(param_name)]
        asked = ParameterSpace({param_name: param_distribution})
        return asked.decode(np.array([unit]))[param_name]

    def _digest(self, study: Study) -> str:
        seed = study.study_name if self._seed is None else self._seed
        return hashlib.sha256(f"{self._recipe}{seed!a}".encode()).hexdigest()[:16]

    def _row(self, design: str, row: int) -> Array:
        """Rows double the design while a search can hold it, and then begin new designs."""
        points = self._block(design, 0, self._n_trials)
        while len(points) <= row and 2 * len(points) <= MAX_SEARCHED_POINTS:
            points = self._block(design, len(points), len(points), points)
        if row >= len(points):
            start = row - (row - len(points)) % self._n_trials
            return self._block(design, start, self._n_trials)[row - start]
        return points[row]

    def _block(self, design: str, start: int, n: int, earlier: Array | None = None) -> Array:
        """The earlier rows, if any, followed by the n rows that begin at ``start``."""
        if (design, start) not in self._blocks:
            from edaopt.designs._build import build_design  # Loads numba.

            space, rng = self._parameters.space, _generator(design, start)
            new = build_design(space, n, self._options, rng, earlier)
            self._blocks[design, start] = new if earlier is None else np.vstack([earlier, new])
        return self._blocks[design, start]


def _generator(*keys: Any) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(hashlib.sha256(ascii(keys).encode()).digest()))


def _mark(trial: FrozenTrial) -> Mapping[str, Any]:
    mark = trial.system_attrs.get(_KEY)
    return mark if isinstance(mark, dict) and mark.get("version") == _VERSION else {}


def _wants_row(trial: FrozenTrial) -> bool:
    """Whether a trial has just started, and is neither enqueued nor the retry of another."""
    attrs = trial.system_attrs
    special = _KEY in attrs or "fixed_params" in attrs or "failed_trial" in attrs
    return trial.state == TrialState.RUNNING and not trial.params and not special


def _next_row(study: Study, own_id: int, design: str) -> int:
    """The row after the last one taken, passing over those that other workers are about to take.

    Trial ids are unique, so this needs no lock: every worker counts the same way.
    """
    doubted: set[int] = set()
    while True:
        row, unmarked = 0, set()
        earlier = (trial for trial in all_trials(study) if trial_id(trial) < own_id)
        for trial in sorted(earlier, key=trial_id, reverse=True):
            mark = _mark(trial)
            if mark.get("design") == design and mark["trial"] == trial.number:
                row += mark["row"] + 1
                break
            row += _wants_row(trial)
            if trial.state == TrialState.RUNNING and trial.params and not mark:
                unmarked.add(trial.number)
        # A database is not read at one instant, so it may show parameters but not the mark that
        # came before them. Only a second look proves that a trial is another sampler's.
        if unmarked <= doubted:
            return row
        doubted |= unmarked
