"""The arguments of `differential_evolution` that `minimize` reads in SciPy's way, or lacks."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from edaopt._validation import check_rng, did_you_mean, is_number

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


def refuse_unknown(given: Mapping[str, Any], function: Callable[..., Any]) -> None:
    """Raise a TypeError that says what to pass in the place of each argument."""
    if not given:
        return
    known = list(inspect.signature(function).parameters)[:-1]
    listed = f"Its arguments are: {', '.join(known)}."
    lines = [
        f"minimize takes no argument {name!r}.{did_you_mean(name, known) * (name not in _REMEDIES)}"
        f" {_REMEDIES.get(name, listed)}"
        for name in given
    ]
    raise TypeError("\n".join(lines))


def read_args(args: Any) -> tuple[Any, ...]:
    """The objective's extra arguments. A lone number or text stands for a tuple of one."""
    if args is None:
        return ()
    return tuple(args) if isinstance(args, Iterable) and not isinstance(args, str) else (args,)


def read_rng(rng: Any, seed: Any) -> np.random.Generator:
    if rng is not None and seed is not None:
        raise TypeError("seed is the older name of rng; pass only one of them.")
    return check_rng("rng", rng) if seed is None else check_rng("seed", seed)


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
