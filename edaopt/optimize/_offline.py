"""`minimize_offline`: the best point that past evaluations suggest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from edaopt._offline._problem import Found, OfflineProblem, Setting
from edaopt._offline._reading import factor_names, is_study, read_past, spanning
from edaopt._offline._screening import credible
from edaopt._sheets._allowed_runs import read_region
from edaopt._sheets._factors import Factors
from edaopt._tables._table import column_names
from edaopt._validation import check_rng, is_number, warn
from edaopt.algorithms.offline._surrogate import OfflineOptions


def minimize_offline(
    X: Any,
    y: Any = None,
    bounds: Any = None,
    *,
    constraint: Callable[[Any], Any] | None = None,
    mixture: Sequence[Any] | None = None,
    total: float = 1,
    candidates: Any = None,
    kriging: str = "auto",
    guard: bool = True,
    omega: float | None = None,
    rng: Any = None,
) -> OptimizeResult:
    """Propose a minimum from past evaluations alone, without evaluating anything.

    A kriging model is fitted to the records and searched by an EDA. **The result's** ``fun``
    **is a prediction**, and tends to be optimistic: try ``x`` before relying on it.

    Parameters
    ----------
    X : array_like of shape (n, d), table or optuna.Study
        The points tried. A table is a data frame, a dict of columns or a list of dicts; its
        integer columns stay whole, and its text, boolean and categorical ones are categories.
        A study gives its complete trials, ranges, constraints and direction.
    y : array_like of shape (n,) or str
        The value at each point, or the name of its column in ``X``. Omit it with a study.
    bounds : sequence, dict or scipy.optimize.Bounds, optional
        Where to search: a ``(low, high)`` pair or a variable such as `edaopt.Integer` for each
        column, or a dict of them for some. Without one, a column keeps to the region that the
        records cover. Records outside the bounds still inform the model.

        The dict may be the factors of `edaopt.qmc.design`, and then the other columns are
        ignored. It is read so if it holds a list of levels or a distribution, or comes with one
        of the next arguments.
    constraint, mixture, total, candidates : optional
        The runs that are allowed, as in `edaopt.qmc.design`. ``x`` is one of them.
    kriging : {"auto", "ordinary", "blind", "polynomial"}, default "auto"
        The model's trend: a constant, a few selected terms, or a shrunken polynomial. "auto"
        chooses by cross-validation, and also tries the last on the logarithm of ``y``.
    guard : bool, default True
        Leave out rows that cannot be right, stay near the records and within the rules that they
        all obey, count uncertainty against a point, and polish the answer. False gives the
        paper's search.
    omega : float, optional
        Points are ranked by the prediction less ``omega`` standard deviations. The default is
        -2 with ``guard``, and the paper's 2 without.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    scipy.optimize.OptimizeResult
        - ``x``: an array for an array, a Series for a table, a dict for a study.
        - ``fun``, ``fun_std``: the predicted value at ``x``, and its standard deviation.
        - ``best_recorded_x``, ``best_recorded_fun``: the best record, inside the bounds or not.
          With a ``constraint``, it is the best that obeys it.
        - ``kriging``: the model used.
        - ``cv_score``: its cross-validated R²; 1 is perfect, and 0 no better than the average.
        - ``success``, ``message``: False, with a warning, if the model predicts no better than
          luck, or ``x`` is far from every record or breaks a rule that they all obey. It is also
          False if ``bounds`` or ``candidates`` let ``x`` leave the region that the records cover.
        - ``nit``: generations. ``nfev`` is 0.

    Examples
    --------
    >>> import numpy as np
    >>> import edaopt
    >>> X = np.random.default_rng(0).uniform(-5, 5, (30, 2))
    >>> y = (X[:, 0] - 1) ** 2 + 3 * (X[:, 1] + 2) ** 2 + 7
    >>> result = edaopt.minimize_offline(X, y, [(-5, 5), (-5, 5)], rng=0)
    >>> result.x.round(1), round(result.fun, 1)
    (array([ 1., -2.]), 7.0)
    """
    options = OfflineOptions(kriging=kriging, guard=guard, omega=omega)
    generator = check_rng("rng", rng)
    allowed = {"constraint": constraint, "mixture": mixture, "candidates": candidates}
    data = credible(read_past(X, y, bounds, factor_names(bounds, **allowed)), guard)
    ignored = [k for k in column_names(X) or () if k not in (*data.columns, data.target)]
    factors = Factors(spanning(data, candidates))
    region = read_region(factors, total=total, **allowed)
    problem = OfflineProblem(data, options, data.direction or 1)
    unbounded = data.inferred if candidates is None else ()
    found = problem.solve(factors.variables, generator, region=region, unbounded=unbounded)
    if guard and found.uncovered and not found.doubt():
        # Only a gain that a run could show is worth leaving the records for.
        inner = problem.solve(factors.variables, generator, region=region, unbounded=factors.names)
        if not inner.doubt() and abs(inner.value - found.value) <= found.spread:
            found = inner
    (setting,) = factors.runs(found.point[None])
    if doubt := found.doubt():
        warn(doubt)
    record, record_value = problem.best_record(factors.variables, region)
    return OptimizeResult(
        x=_shaped_like(X, {k: v for k, v in setting.items() if k not in found.absent}),
        fun=found.value,
        fun_std=found.spread,
        best_recorded_x=_shaped_like(X, record),
        best_recorded_fun=record_value,
        kriging=found.kriging,
        cv_score=found.cv_score,
        success=not (doubt or found.uncovered),
        message=doubt or _message(found, ignored),
        nit=found.n_generations,
        nfev=0,
    )


def _message(found: Found, ignored: list[Any]) -> str:
    message = "fun is the model's prediction; x has not been evaluated."
    if found.uncovered:
        message += (
            f" No records surround it in {', '.join(map(repr, found.uncovered))}, so check that it"
            " can be made. Without bounds for those, it would keep to the records."
        )
    elif found.held:
        message += (
            " It was kept to the region that the records cover in "
            f"{', '.join(map(repr, found.held))}; the model expects better beyond it."
        )
    if ignored:
        message += f" Ignored {', '.join(map(repr, ignored))}, which are not among the factors."
    return message


def _shaped_like(X: Any, setting: Setting) -> Any:
    if is_study(X):
        return setting
    values = list(setting.values())
    if column_names(X) is None:
        return np.array(values, dtype=float if all(map(is_number, values)) else object)
    import pandas as pd

    real = all(isinstance(value, float) for value in values)
    return pd.Series(values, index=list(setting), dtype=float if real else object)
