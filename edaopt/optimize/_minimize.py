"""`minimize`: a loop around an ask/tell algorithm."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm.auto import tqdm

from edaopt._tables._bounds import read_bounds, read_starts
from edaopt._validation import check_flag, check_integer, check_number, check_rng
from edaopt.algorithms._base import Algorithm
from edaopt.algorithms._learned_model import describe
from edaopt.optimize._evaluation import Evaluator, Mapper, open_mapper
from edaopt.optimize._methods import read_method
from edaopt.optimize._progress import Progress, read_callback
from edaopt.space._space import Array


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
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
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """Minimize a function of real, integer and categorical variables, under constraints.

    Arguments that `scipy.optimize.differential_evolution` also has mean the same here.

    Parameters
    ----------
    fun : callable
        Takes a 1-D array and returns a number. NaN ranks last. The array holds floats, or
        objects if some variable has levels that are not numbers.
    bounds : sequence or scipy.optimize.Bounds
        For each variable a finite ``(low, high)``, or a `Real`, `Integer`, `Ordinal` or
        `Categorical`.
    method : str, default "auto"
        ``"auto"`` needs no tuning. ``"histogram"``, ``"emna"``, ``"polytree"``, ``"gbn"``,
        ``"cultural"`` and ``"self-adaptive"`` are the algorithms of the papers.
    integrality : array_like of bool, optional
        Marks the ``(low, high)`` pairs that take whole numbers only.
    constraints : constraint or list of them
        SciPy's `NonlinearConstraint`, `LinearConstraint` or `Bounds`.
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
    rng : int or numpy.random.Generator, optional
        Makes the run repeatable.
    options : dict, optional
        ``equality_tolerance`` (default 1e-4) is how far an equality may be off. A paper's
        method also takes the options of its sampler in `edaopt.samplers`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``x`` and ``fun`` are the best feasible point and its value, or the least-violating
        point if none was feasible. ``maxcv`` is its largest violation, beyond the tolerance
        for an equality. ``success`` says that it is feasible and the run was not cut short;
        ``message`` says why the run ended. ``nfev`` counts points and ``nit`` batches.
        ``history`` has a row (evaluations, value) for each batch that improved the best
        feasible value, and ``model`` is the final `LearnedModel`.

    Notes
    -----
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
    space = read_bounds(bounds, integrality)
    algorithm_type, settings, tolerance = read_method(method, options)
    evaluator = Evaluator(fun, constraints, space.dim, tolerance)
    starts = read_starts(x0, space)
    if max_evals is None:
        max_evals = min(5000 * space.dim, 200_000)
    budget = check_integer("max_evals", max_evals, 1)
    if target is not None and target not in (-math.inf, math.inf):
        target = check_number("target", target)
    if check_flag("vectorized", vectorized) and workers != 1:
        warnings.warn("workers overrides vectorized; fun gets one point at a time.", stacklevel=2)
        vectorized = False
    wants_stop = read_callback(callback, budget)
    generator = check_rng("rng", rng)

    algorithm = algorithm_type(space, settings, budget=budget, seed=int(generator.integers(2**63)))
    state = Progress(target)
    with (
        open_mapper(workers, evaluator) as mapper,
        tqdm(total=budget, disable=not progress, unit="eval") as bar,
    ):
        reason, finished = f"Used the budget of {budget} evaluations.", True
        try:
            for points, notes in _batches(algorithm, starts, generator):
                xs = space.to_values(points)
                told = _evaluate(evaluator, xs, None if vectorized else mapper, state)
                state.nit += 1
                if progress:
                    bar.set_postfix(best=state.fun, maxcv=state.maxcv, refresh=False)
                    bar.update(state.nfev - bar.n)
                stop = wants_stop(state)
                if state.reached_target:
                    reason = "Reached the target."
                    break
                if stop:
                    reason, finished = "Stopped by the callback.", False
                    break
                algorithm.tell(points, *told, notes)
                if algorithm.exhausted:
                    reason = "Evaluated every point of the space."
                    break
        except KeyboardInterrupt:
            return state.result("Interrupted.", finished=False)
        except Exception as error:
            _attach_result(error, state)
            raise
    result = state.result(reason, finished=finished)
    result.model = describe(algorithm)
    return result


def _batches(
    algorithm: Algorithm, starts: Array, rng: np.random.Generator
) -> Iterator[tuple[Array, Array | None]]:
    """Points and notes to evaluate, until the algorithm has been told its whole budget."""
    if len(starts):
        yield starts[: algorithm.budget], None
    while (left := algorithm.budget - algorithm.n_told) > 0:
        yield algorithm.ask_with_notes(min(algorithm.batch_size, left), rng)


def _evaluate(
    evaluator: Evaluator, xs: Array, mapper: Mapper | None, state: Progress
) -> tuple[Array, Array]:
    """Values and constraints of a batch, recorded as they come so that none is lost."""
    if mapper is None:
        values, constraints = evaluator(xs.T)
        state.record(xs, values, constraints)
        return values, constraints
    outcomes = []
    for x, outcome in zip(xs, mapper(evaluator, list(xs)), strict=True):
        state.record(x[None], *outcome)
        outcomes.append(outcome)
        if state.reached_target and mapper is map:
            break  # other maps have started the rest, so those count too
    values, constraints = map(np.concatenate, zip(*outcomes, strict=True))
    return values, constraints


def _attach_result(error: Exception, state: Progress) -> None:
    if state.x is not None and not hasattr(error, "result"):
        vars(error)["result"] = state.result(f"Stopped by {error!r}.", finished=False)
        error.add_note(
            f"After {state.nfev} evaluations the best value was {state.fun} at x={state.x}. "
            "It is kept in this exception's `result` attribute."
        )
