"""A search over an estimator's settings, in the form of scikit-learn's `RandomizedSearchCV`."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from optuna.trial import TrialState, create_trial
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, check_cv
from sklearn.utils import get_tags, indexable
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.parallel import Parallel
from tqdm.auto import tqdm

from edaopt._stored._state import Stored
from edaopt._studies._history import read_study
from edaopt._validation import check_integer, check_number, check_rng, warn
from edaopt.model_selection._race import OneSplit, Race
from edaopt.model_selection._space import SearchSpace
from edaopt.pruners import FoldPruner
from edaopt.samplers import EDASampler


class EDASearchCV(Stored, RandomizedSearchCV):
    """Tunes an estimator by cross-validation, in far fewer fits than a random search.

    It takes the place of `sklearn.model_selection.RandomizedSearchCV`. Each setting is chosen from
    the results so far by `edaopt.samplers.EDASampler`, and `edaopt.pruners.FoldPruner` stops it as
    soon as its folds show that it is unlikely to win. The estimator's own settings are tried
    first, as far as the space holds them.

    Parameters
    ----------
    estimator : estimator
    param_distributions : dict or list of dict
        For each parameter a list of any objects, a `scipy.stats` distribution, an Optuna
        distribution or an edaopt variable. A distribution stands for the range that it covers.
        Several dicts are alternatives, such as model families.
    n_iter : int, default 50
        The number of settings to try. A smaller grid is tried once.
    timeout : float, optional
        Seconds after which no more folds are started, once one setting has run them all.
    earlier : list, optional
        Fitted searches or Optuna studies of related tasks, to start from.
    scoring, refit : optional
        As in scikit-learn. With several metrics, the search follows the one that ``refit`` names,
        or else the first. A function for ``refit`` sees only the settings that ran every fold.
    verbose : int, default 0
        From 1 on, show a progress bar.
    n_jobs, cv, pre_dispatch, random_state, error_score, return_train_score : optional
        As in scikit-learn. A search is repeatable for a given number of workers.

    Attributes
    ----------
    cv_results_ : dict
        As in scikit-learn. Folds that were not run are NaN, and so is such a setting's mean.
    study_ : optuna.Study
        A trial for each row of ``cv_results_``, for Optuna's plots and `edaopt.review_study`.
    best_estimator_, best_params_, best_score_, best_index_ : object
        As in scikit-learn, like its other attributes. The best setting has run every fold.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.svm import SVC
    >>> from edaopt.model_selection import EDASearchCV
    >>> X, y = load_digits(return_X_y=True)
    >>> space = {"C": loguniform(0.01, 100), "gamma": loguniform(1e-6, 1)}
    >>> search = EDASearchCV(SVC(), space, n_iter=15, random_state=0).fit(X[:300], y[:300])
    >>> bool(search.best_score_ > 0.9)
    True
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 50,
        timeout: float | None = None,
        earlier: Any = (),
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.timeout, self.earlier = timeout, earlier

    def __sklearn_clone__(self) -> EDASearchCV:
        twin = super().__sklearn_clone__()
        twin.earlier = self.earlier  # A clone of a fitted search would have forgotten its results.
        return twin

    def __sklearn_tags__(self) -> Any:
        return replace(super().__sklearn_tags__(), target_tags=get_tags(self.estimator).target_tags)

    def fit(self, X: Any, y: Any = None, **params: Any) -> EDASearchCV:
        """Run a new search. If it is interrupted, the settings that were finished are kept.

        Parameters
        ----------
        X, y : array-like
        **params : dict
            As in scikit-learn: ``groups``, ``sample_weight``, or any metadata that is routed.

        Returns
        -------
        self
        """
        n_iter = check_integer("n_iter", self.n_iter, 1)
        rng = check_rng("random_state", self.random_state)
        seconds = math.inf if self.timeout is None else check_number("timeout", self.timeout, 0)
        deadline, space = time.monotonic() + seconds, SearchSpace(self.param_distributions, rng)
        for setting in space.examples():
            self._with(setting)  # An unknown name is the user's error, and no failed fit.
        if y is None and get_tags(self).target_tags.required:
            raise ValueError("The estimator requires y to be passed, but the target y is None.")
        X, y = indexable(X, y)
        fit_params, split_params = self._routed(params)
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = [OneSplit(cv, split) for split in cv.split(X, y, **split_params)]
        if not splits:
            raise ValueError("cv gives no splits. If it is a generator that was used, pass a list.")

        def job(setting: dict[str, Any], fold: int) -> tuple[Any, ...]:
            grid = {name: [value] for name, value in setting.items()}
            search = GridSearchCV(
                self.estimator,
                grid,
                scoring=self.scoring,
                cv=splits[fold],
                refit=False,
                error_score=self.error_score,
                return_train_score=self.return_train_score,
            )
            return search, X, y, params

        study = self._new_study(space, n_iter, rng)
        race, n_settings = Race(study, space, len(splits), self.refit), int(min(n_iter, space.size))
        parallel = Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch)
        try:
            with tqdm(total=n_settings, unit="setting", disable=not self.verbose) as bar:
                for decided in race.rounds(job, parallel, n_settings, deadline):
                    bar.update(decided - bar.n)
        except KeyboardInterrupt:
            if not race.having(TrialState.COMPLETE):
                raise
            warn(f"The search was interrupted. It keeps the {len(race.entrants)} settings tried.")
        race.call_off()
        _report_failures(race)
        self.study_, self.n_splits_ = study, len(splits)
        self.cv_results_ = race.results(self.error_score)
        self.scorer_, self.multimetric_ = race.example.scorer_, race.example.multimetric_
        if self.refit or not self.multimetric_:
            self._choose_best(race.having(TrialState.COMPLETE), race.metric)
        if self.refit:
            started, self.best_estimator_ = time.monotonic(), self._with(self.best_params_)
            self.best_estimator_.fit(*([X] if y is None else [X, y]), **fit_params)
            self.refit_time_ = time.monotonic() - started
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        return self

    def _with(self, setting: dict[str, Any]) -> Any:
        return clone(self.estimator).set_params(**clone(setting, safe=False))

    def _routed(self, params: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The metadata for the estimator's ``fit``, and that for the splitter."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            return routed.estimator.fit, routed.splitter.split
        return {k: v for k, v in params.items() if k != "groups"}, {"groups": params.get("groups")}

    def _new_study(self, space: SearchSpace, n_iter: int, rng: np.random.Generator) -> optuna.Study:
        earlier = self.earlier if isinstance(self.earlier, Iterable) else [self.earlier]
        sampler = EDASampler(
            seed=int(rng.integers(2**32)), earlier=[_as_study(one, space) for one in earlier]
        )
        sampler._ordered = space.ordered
        study = _quiet_study(sampler=sampler, pruner=FoldPruner())
        held = space.encode(self.estimator.get_params(), nearest=False)
        own = {label: value for label, (value, _) in held.items()}
        first = [own] if own else []
        if space.size <= n_iter:  # There is nothing to choose but the order.
            first = sorted(space.grid(), key=lambda s: (not own.items() <= s.items(), rng.random()))
        for setting in first:
            study.enqueue_trial(setting)
        return study

    def _choose_best(self, complete: list[int], metric: str) -> None:
        results = self.cv_results_
        if callable(self.refit):
            shown = {
                key: [c[k] for k in complete] if key == "params" else c[complete]
                for key, c in results.items()
            }
            index = check_integer("The index that refit returns", self.refit(shown), 0)
            self.best_index_ = complete[index]
        else:
            self.best_index_ = complete[results[f"mean_test_{metric}"][complete].argmax()]
            self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
        self.best_params_ = results["params"][self.best_index_]


def _quiet_study(**options: Any) -> optuna.Study:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(max(level, optuna.logging.WARNING))
    try:
        return optuna.create_study(direction="maximize", **options)
    finally:
        optuna.logging.set_verbosity(level)


def _as_study(earlier: Any, space: SearchSpace) -> optuna.Study:
    """An earlier search or study, with its settings in the terms of this search's study."""
    if isinstance(earlier, optuna.Study):
        return earlier
    if not hasattr(earlier, "cv_results_"):
        raise TypeError(f"earlier must hold fitted searches or Optuna studies, got {earlier!r}.")
    results, study = earlier.cv_results_, _quiet_study()
    if isinstance(earlier, EDASearchCV):  # Its study has an estimate for each stopped setting.
        scores = -read_study(earlier.study_).values
    else:
        keys = [key for key in results if key.startswith("mean_test_")]
        scores = results.get(f"mean_test_{earlier.refit}", results[keys[0]])
    for setting, score in zip(results["params"], scores, strict=False):
        if (found := space.encode(setting, nearest=True)) and math.isfinite(score):
            values, distributions = ({k: pair[i] for k, pair in found.items()} for i in (0, 1))
            study.add_trial(create_trial(params=values, distributions=distributions, value=score))
    return study


def _report_failures(race: Race) -> None:
    failed = [entrant for entrant in race.entrants if entrant.errors]
    cause = "Their scores were not finite; check scoring and cv."
    if failed:
        cause = (
            f"The first to fail was {failed[0].setting}:\n{next(iter(failed[0].errors.values()))}"
        )
    if not race.having(TrialState.COMPLETE):
        raise ValueError(f"All the {len(race.entrants)} settings failed. {cause}")
    if failed:
        message = f"{len(failed)} of the {len(race.entrants)} settings failed to fit. {cause}"
        warnings.warn(message, FitFailedWarning, stacklevel=3)
