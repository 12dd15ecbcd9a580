"""Running the folds of a study's settings, and the table of what they gave."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from optuna import Study, Trial
from optuna.trial import TrialState
from scipy.stats import rankdata
from sklearn.model_selection import GridSearchCV
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from edaopt.model_selection._space import SearchSpace


class OneSplit:
    """A splitter with one of another's splits, which asks for the same metadata."""

    def __init__(self, cv: Any, split: tuple[Any, Any]) -> None:
        self._routing, self._split = get_routing_for_object(cv), split

    def split(self, *_: Any, **__: Any) -> Iterator[tuple[Any, Any]]:
        yield self._split

    def get_n_splits(self, *_: Any, **__: Any) -> int:
        return 1

    def get_metadata_routing(self) -> Any:
        return self._routing


def fit_fold(search: GridSearchCV, X: Any, y: Any, params: dict[str, Any]) -> Any:
    """A search of one setting on one split, or the error that says why it failed.

    So scores, weights and metadata are handled by scikit-learn's own code.
    """
    try:
        return search.fit(X, y, **params)
    except ValueError as error:
        if search.error_score == "raise":
            raise
        return error


@dataclass
class Entrant:
    """A setting, and for each fold that it has run, its times and scores by name."""

    trial: Trial
    setting: dict[str, Any]
    waiting: list[int]
    folds: dict[int, dict[str, float]] = field(default_factory=dict)
    errors: dict[int, Exception] = field(default_factory=dict)
    state: TrialState = TrialState.RUNNING


class Race:
    """Asks a study for settings, and runs each for as many folds as its pruner allows.

    Attributes
    ----------
    entrants : list of Entrant
    example : GridSearchCV or None
        The first fold that was fitted. It shows what the scorers are.
    metric : str
        The name of the score that guides the search.
    """

    def __init__(self, study: Study, space: SearchSpace, n_splits: int, refit: Any) -> None:
        self._study, self._space, self._n_splits, self._refit = study, space, n_splits, refit
        self.entrants: list[Entrant] = []
        self.example: Any = None
        self.metric = "score"

    def having(self, state: TrialState) -> list[int]:
        return [k for k, entrant in enumerate(self.entrants) if entrant.state == state]

    def rounds(
        self, job: Callable[..., Any], parallel: Parallel, n_settings: int, deadline: float
    ) -> Iterator[int]:
        """Run a fold on each worker, again and again. Yields the number of settings decided."""
        n_workers = effective_n_jobs(parallel.n_jobs)
        live: list[Entrant] = []
        with parallel:
            while True:
                # Until one setting has run every fold, there is none to compare others with.
                has_leader = bool(self.having(TrialState.COMPLETE))
                if has_leader and time.monotonic() > deadline:
                    return
                places = n_workers if has_leader else 1
                while len(live) < places and len(self.entrants) < n_settings:
                    live.append(self._enter())
                if not live:
                    return
                turns = [(e, fold) for e in live for fold in e.waiting[: n_workers // len(live)]]
                fitted = parallel(delayed(fit_fold)(*job(e.setting, fold)) for e, fold in turns)
                for (entrant, fold), outcome in zip(turns, fitted, strict=True):
                    self._record(entrant, fold, outcome)
                live = [entrant for entrant in live if not self._decide(entrant)]
                yield len(self.entrants) - len(live)

    def _enter(self) -> Entrant:
        trial = self._study.ask()
        # Each setting starts on another fold, or the search would learn the quirks of the first.
        folds = np.roll(np.arange(self._n_splits), -trial.number).tolist()
        self.entrants.append(Entrant(trial, self._space.suggest(trial), folds))
        return self.entrants[-1]

    def _record(self, entrant: Entrant, fold: int, outcome: Any) -> None:
        entrant.waiting.remove(fold)
        if isinstance(outcome, Exception):
            entrant.errors[fold] = outcome
            return
        means = {key: outcome.cv_results_[f"mean_{key}"][0] for key in _measures(outcome)}
        if self.example is None:
            self.example, self.metric = outcome, _raced_metric(outcome, self._refit)
        entrant.folds[fold] = means
        entrant.trial.report(means[f"test_{self.metric}"], fold)

    def _decide(self, entrant: Entrant) -> bool:
        """Tell the study of a setting that has failed, finished or fallen behind; say if so."""
        scores = [means[f"test_{self.metric}"] for means in entrant.folds.values()]
        if entrant.errors or not math.isfinite(sum(scores)):
            entrant.state = TrialState.FAIL
        elif not entrant.waiting:
            entrant.state = TrialState.COMPLETE
        elif entrant.trial.should_prune():
            entrant.state = TrialState.PRUNED
        else:
            return False
        value = float(np.mean(scores)) if entrant.state == TrialState.COMPLETE else None
        self._study.tell(entrant.trial, value, entrant.state, skip_if_finished=True)
        return True

    def call_off(self) -> None:
        """Close the trials that were still running when time ran out."""
        for entrant in (self.entrants[k] for k in self.having(TrialState.RUNNING)):
            entrant.state = TrialState.PRUNED if entrant.folds else TrialState.FAIL
            self._study.tell(entrant.trial, state=entrant.state, skip_if_finished=True)

    def results(self, error_score: Any) -> dict[str, Any]:
        """``cv_results_``. A score has a mean only where every fold was run."""
        settings = [entrant.setting for entrant in self.entrants]
        results: dict[str, Any] = {"params": settings}
        for name in sorted({name for setting in settings for name in setting}):
            results[f"param_{name}"] = _masked_column(settings, name)
        for key in _measures(self.example):
            table = np.full((len(settings), self._n_splits), np.nan)
            for row, entrant in zip(table, self.entrants, strict=True):
                row[list(entrant.folds)] = [means[key] for means in entrant.folds.values()]
                if entrant.errors and not key.endswith("_time"):
                    row[list(entrant.errors)] = error_score
            if key in ("fit_time", "score_time"):
                timed = np.ma.masked_invalid(table)
                means, spreads = timed.mean(axis=1).filled(0.0), timed.std(axis=1).filled(0.0)
            else:
                results |= {f"split{k}_{key}": column for k, column in enumerate(table.T)}
                means, spreads = table.mean(axis=1), table.std(axis=1)
            results[f"mean_{key}"], results[f"std_{key}"] = means, spreads
            if key.startswith("test_"):
                losses = np.where(np.isnan(means), np.inf, -means)
                results[f"rank_{key}"] = rankdata(losses, method="min").astype(np.int32)
        return results


def _measures(search: GridSearchCV, prefix: str = "mean_") -> list[str]:
    return [key.removeprefix(prefix) for key in search.cv_results_ if key.startswith(prefix)]


def _raced_metric(search: GridSearchCV, refit: Any) -> str:
    """The metric that ``refit`` names, or else the first."""
    metrics = _measures(search, "mean_test_")
    if not search.multimetric_ or not refit or callable(refit):
        return metrics[0]
    if refit not in metrics:
        raise ValueError(
            f"With several metrics, refit must name one of {metrics}, or be a function or "
            f"False; got {refit!r}."
        )
    return refit


def _masked_column(settings: list[dict[str, Any]], name: str) -> np.ma.MaskedArray:
    values = [setting[name] for setting in settings if name in setting]
    kinds = {type(value) for value in values}
    dtype = kinds.pop() if kinds in ({int}, {float}, {bool}) else object
    column = np.ma.masked_all(len(settings), dtype)
    column[[name in setting for setting in settings]] = np.fromiter(values, column.dtype)
    return column
