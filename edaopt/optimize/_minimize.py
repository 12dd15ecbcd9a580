"""`minimize`: reading its arguments, and running a search on them."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm.auto import tqdm

from edaopt._sheets._bounds import read_bounds, read_starts
from edaopt._validation import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_rng_or_seed,
    did_you_mean,
    is_number,
    warn,
)
from edaopt.algorithms._base import Algorithm, AlgorithmOptions
from edaopt.algorithms._learned_model import describe
from edaopt.algorithms.papers._cultural import CulturalAlgorithm
from edaopt.algorithms.papers._gaussian import EMNA, GBN
from edaopt.algorithms.papers._histogram import HistogramEDA
from edaopt.algorithms.papers._polytree import PolytreeEDA
from edaopt.algorithms.papers._self_adaptive import SelfAdaptiveSearch
from edaopt.algorithms.portfolio._algorithm import SMALL_BUDGET, Auto
from edaopt.algorithms.portfolio._context import RunEnded
from edaopt.optimize._budgeted import BudgetedObjective, BudgetSpent, Progress
from edaopt.optimize._evaluation import Evaluator, Mapper, open_mapper
from edaopt.space._space import Array, Space

_EVALUATIONS_PER_VARIABLE, _MAX_DEFAULT_BUDGET = 5000, 200_000

METHODS: dict[str, type[Algorithm]] = {
    "histogram": HistogramEDA,
    "cultural": CulturalAlgorithm,
    "emna": EMNA,
    "gbn": GBN,
    "polytree": PolytreeEDA,
    "self-adaptive": SelfAdaptiveSearch,
}

_UNTUNED = "method='auto' needs no such setting, so drop it; a paper's method takes `options`."
_STOPPING = "A run ends at `max_evals`, at `target`, or when `callback` returns True."
_REMEDIES = {
    "func": "Call it `fun`.",
    "maxiter": "Give the budget as `max_evals`, a number of evaluations.",
    "maxfun": "Give the budget as `max_evals`.",
    "popsize": "Give the budget as `max_evals`. A paper's method takes `population_size` in "
    "`options`.",
    "tol": _STOPPING,
    "atol": _STOPPING,
    "disp": "Pass `progress=True` for a progress bar.",
    "init": "Give starting points as `x0`, a row for each.",
    "polish": "method='auto' always polishes its best point, so drop it.",
    "updating": "Drop it: the result is the same for any `workers`.",
    "strategy": f"Choose the algorithm with `method`. {_UNTUNED}",
    "mutation": _UNTUNED,
    "recombination": _UNTUNED,
}
_RESULT_NAMES = ("res", "state", "intermediate")


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    *,
    method: str = "auto",
    integrality: Any = None,
    constraints: Any = (),
    x0: Any = None,
    max_evals: int | None = None,
    target: float | None = None,
    vectorized: bool = False,
    workers: int | Mapper = 1,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    rng: Any = None,
    seed: Any = None,
    options: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize a function of real, integer and categorical variables, under constraints.

    Arguments that `scipy.optimize.differential_evolution` also has mean the same here. Its
    others, such as ``maxiter``, raise a TypeError that says what to pass instead.

    Parameters
    ----------
    fun : callable
        Takes a 1-D array and returns a number. NaN ranks last. The array holds floats, or
        objects if some variable has levels that are not numbers.
    bounds : sequence, scipy.optimize.Bounds or dict
        For each variable a finite ``(low, high)``, or a `Real`, `Integer`, `Ordinal` or
        `Categorical`. Or a dict of factors, as `edaopt.qmc.design` takes: then ``fun`` and
        nonlinear constraints get a dict of values by name, and ``x0`` and ``x`` are such dicts.
    args : tuple, optional
        Further arguments for ``fun``, after the point.
    method : str, default "auto"
        ``"auto"`` needs no tuning. ``"histogram"``, ``"emna"``, ``"polytree"``, ``"gbn"``,
        ``"cultural"`` and ``"self-adaptive"`` are the algorithms of the papers.
    integrality : array_like of bool, optional
        Marks the ``(low, high)`` pairs that take whole numbers only.
    constraints : constraint or list of them
        SciPy's `NonlinearConstraint`, `LinearConstraint` or `Bounds`. Where one with
        ``keep_feasible=True`` is broken, ``fun`` is not called. On a budget of up to 1,000,
        points are moved inside the linear constraints before they are evaluated.
    x0 : array_like, optional
        A point to evaluate first, or a row for each of several.
    max_evals : int, optional
        The most points to evaluate. The default is 5,000 per variable, up to 200,000.
    target : float, optional
        Stop at the first feasible value at or below this.
    vectorized : bool, default False
        Pass many points at once, as shape (n_variables, n_points). ``fun`` then returns shape
        (n_points,), and a constraint (n_constraints, n_points).
    workers : int or callable, default 1
        A number of processes (-1 for every core), or a map such as an executor's. The result
        is the same for any workers. Anything but 1 overrides ``vectorized``.
    callback : callable, optional
        Called after each batch with an `OptimizeResult` of the best point so far. Return True
        or raise `StopIteration` to stop. In SciPy's older form ``callback(x, convergence)``,
        the second argument is the share of the budget used.
    progress : bool, default False
        Show a progress bar.
    rng, seed : int or numpy.random.Generator, optional
        Makes the run repeatable. ``seed`` is SciPy's older name for ``rng``.
    options : dict, optional
        ``equality_tolerance`` is how far an equality may be off: by default 1e-4, or a thousandth
        of its quantities if that is less. A paper's
        method also takes the options of its sampler in `edaopt.samplers`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` and ``fun`` are the best feasible point and its value, or the least-violating
        point if none was feasible. ``maxcv`` is its largest violation, beyond the tolerance
        for an equality. ``success`` says that it is feasible, with a finite value, and that
        the run was not cut short; ``message`` says why the run ended. ``nfev`` counts points
        and ``nit`` batches. ``history`` has a row (evaluations, value) for each batch that
        improved the best feasible value, and ``model`` is the final `LearnedModel`.

    Notes
    -----
    Near the end of the budget, the best point is evaluated again. If its value changes, the
    objective is noisy: ``fun`` is then a mean of fresh evaluations, and ``message`` says so.

    Ctrl-C ends the run and returns the best point so far. Any other exception is raised
    as usual, with the result so far in its ``result`` attribute.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.optimize import NonlinearConstraint
    >>> import edaopt
    >>> result = edaopt.minimize(
    ...     lambda x: (x[0] - 1) ** 2 + (x[1] - 3) ** 2,
    ...     [(-3, 3), edaopt.Integer(-3, 3)],
    ...     constraints=NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 2.5),
    ...     max_evals=3000,
    ...     rng=0,
    ... )
    >>> result.x.round(2)
    array([0.5, 2. ])
    """
    if unknown:
        raise TypeError("\n".join(map(_explain_unknown, unknown)))
    space = read_bounds(bounds, integrality)
    names = list(bounds) if isinstance(bounds, Mapping) else None
    if names:
        space, x0 = Space(space.variables, list(map(str, names))), _in_order(x0, names)
    algorithm_type, settings, tolerance = read_method(method, options)
    starts = read_starts(x0, space)
    if max_evals is None:
        max_evals = min(_EVALUATIONS_PER_VARIABLE * space.dim, _MAX_DEFAULT_BUDGET)
    budget = check_integer("max_evals", max_evals, 1)
    if target is not None and target not in (-math.inf, math.inf):
        target = check_number("target", target)
    if check_flag("vectorized", vectorized) and workers != 1:
        warn("workers overrides vectorized; fun gets one point at a time.")
        vectorized = False
    evaluator = Evaluator(
        fun, constraints, space, tolerance, vectorized=vectorized, args=read_args(args), names=names
    )
    wants_stop = None if callback is None else read_callback(callback)
    generator = check_rng_or_seed(rng, seed)

    state, search_seed = Progress(target, evaluator.present), int(generator.integers(2**63))
    polytope = evaluator.polytope() if budget <= SMALL_BUDGET else None
    with (
        open_mapper(workers, evaluator) as mapper,
        tqdm(total=budget, disable=not progress, unit="eval") as bar,
    ):
        after_batch = _with_bar(wants_stop, bar) if progress else wants_stop
        objective = BudgetedObjective(
            evaluator, None if vectorized else mapper, state, budget, polytope, after_batch
        )
        search = (
            Auto(space, objective, budget=budget, seed=search_seed)
            if algorithm_type is None
            else algorithm_type(space, settings, budget=budget, seed=search_seed)
        )
        reason, finished = f"Used the budget of {budget} evaluations.", True
        try:
            _run(search, objective, starts, generator)
        except RunEnded as end:
            reason, finished = str(end), end.finished
        except KeyboardInterrupt:
            return state.result("Interrupted.", finished=False, noisy=objective.noisy)
        except Exception as error:
            _attach_result(error, state, objective.noisy)
            raise
    result = state.result(reason, finished=finished, noisy=objective.noisy)
    result.model = describe(search)
    return result


def _in_order(x0: Any, names: list[Any]) -> Any:
    """Starting points that are given by name, as rows in the order of the factors."""
    if hasattr(x0, "columns"):
        return [_in_order(dict(zip(x0.columns, row, strict=True)), names) for row in x0.to_numpy()]
    if isinstance(x0, (list, tuple)):
        return [_in_order(item, names) for item in x0]
    if not hasattr(x0, "keys"):
        return x0
    if missing := [name for name in names if name not in x0]:
        raise ValueError(f"x0 has no value for {missing[0]!r}; give one for each factor.")
    return [x0[name] for name in names]


def _with_bar(
    wants_stop: Callable[[OptimizeResult], bool] | None, bar: tqdm
) -> Callable[[OptimizeResult], bool]:
    def after_batch(state: OptimizeResult) -> bool:
        bar.set_postfix(best=state.fun, maxcv=state.maxcv, refresh=False)
        bar.update(state.nfev - bar.n)
        return wants_stop is not None and wants_stop(state)

    return after_batch


def _run(
    search: Auto | Algorithm, objective: BudgetedObjective, starts: Array, rng: np.random.Generator
) -> None:
    with suppress(BudgetSpent):
        if isinstance(search, Auto):
            search.run(starts)
        else:
            _ask_and_tell(search, objective, starts, rng)
    objective.measure_answer(search.portfolio.averaged if isinstance(search, Auto) else None)


def _ask_and_tell(
    algorithm: Algorithm, objective: BudgetedObjective, starts: Array, rng: np.random.Generator
) -> None:
    def evaluate(points: Array, step_sizes: Array | None = None) -> None:
        outputs = objective(points)
        algorithm.tell(points, outputs[:, 0], outputs[:, 1:], step_sizes)

    if len(starts):
        evaluate(starts[: objective.left])
    while left := objective.left:
        points, step_sizes = algorithm.ask_with_step_sizes(min(algorithm.batch_size, left), rng)
        evaluate(objective.polytope.repair(points) if objective.polytope else points, step_sizes)


def _attach_result(error: Exception, state: Progress, noisy: bool) -> None:
    if state.point is not None and not hasattr(error, "result"):
        result = state.result(f"Stopped by {error!r}.", finished=False, noisy=noisy)
        vars(error)["result"] = result
        error.add_note(
            f"After {result.nfev} evaluations the best value was {result.fun} at x={result.x}. "
            "It is kept in this exception's `result` attribute."
        )


def read_method(
    method: Any, options: Any
) -> tuple[type[Algorithm] | None, AlgorithmOptions, float | None]:
    """The paper's algorithm (None for "auto"), its options, and the tolerance on equalities."""
    algorithm = METHODS.get(check_choice("method", method, ["auto", *METHODS]))
    options_type = AlgorithmOptions if algorithm is None else algorithm.options_type
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, got {options!r}.")
    given = dict(options or {})
    known = ["equality_tolerance", *(field.name for field in fields(options_type))]
    for name in given:
        if name not in known:
            raise ValueError(
                f"Unknown option {name!r} for method={method!r}.{did_you_mean(name, known)} "
                f"Its options are: {', '.join(known)}."
            )
    if (tolerance := given.pop("equality_tolerance", None)) is not None:
        tolerance = check_number("equality_tolerance", tolerance, 0)
    return algorithm, options_type(**given), tolerance


def _explain_unknown(name: str) -> str:
    """What to pass in the place of an argument that `minimize` does not have."""
    refusal = f"minimize takes no argument {name!r}."
    if name in _REMEDIES:
        return f"{refusal} {_REMEDIES[name]}"
    known = list(inspect.signature(minimize).parameters)[:-1]
    return f"{refusal}{did_you_mean(name, known)} Its arguments are: {', '.join(known)}."


def read_args(args: Any) -> tuple[Any, ...]:
    """The objective's extra arguments. A lone number or text stands for a tuple of one."""
    if args is None:
        return ()
    return tuple(args) if isinstance(args, Iterable) and not isinstance(args, str) else (args,)


def read_callback(callback: Any) -> Callable[[OptimizeResult], bool]:
    """A function that calls the user's callback in its own form, and says whether to stop."""
    if not callable(callback):
        raise TypeError(f"callback must be a function, got {callback!r}.")
    try:
        parameters = list(inspect.signature(callback).parameters.values())
    except ValueError:  # some built-ins have no signature
        parameters = []
    by_keyword = any(parameter.name == "intermediate_result" for parameter in parameters)
    older_form = _takes_x_and_convergence(parameters)

    def wants_stop(state: OptimizeResult) -> bool:
        try:
            if by_keyword:
                return bool(callback(intermediate_result=state))
            return bool(callback(state.x, state.convergence) if older_form else callback(state))
        except StopIteration:
            return True

    return wants_stop


def _takes_x_and_convergence(parameters: list[inspect.Parameter]) -> bool:
    positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    if positional and (positional[0].name.startswith(_RESULT_NAMES) or positional[0].name == "r"):
        # It asks for the result, unless it cannot do without a second argument.
        return len(positional) > 1 and positional[1].default is positional[1].empty
    if len(positional) < 2:
        return any(p.kind == p.VAR_POSITIONAL for p in parameters)
    # Any other default, such as the list in `lambda found, log=log:`, is the callback's own.
    default = positional[1].default
    named = positional[1].name == "convergence"
    return named or default is None or default is positional[1].empty or is_number(default)
