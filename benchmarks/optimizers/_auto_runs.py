"""One run of `minimize` or of a peer on a problem, each recorded in the same way."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution, minimize

import edaopt
from benchmarks._harness import timed
from edaopt.optimize._evaluation import Evaluator
from edaopt.problems import Problem
from edaopt.space._space import Space

POLISH_SHARE = 0.1  # of its budget, which differential evolution keeps for the polish
SCIPY_PEERS = ("differential_evolution", "Multistart SLSQP")


class Finished(Exception):
    """Ends a peer's run at the budget or the target."""


class Meter:
    """A problem as a peer sees it: a discrete variable is the index of its level."""

    def __init__(self, problem, budget, target):
        self.space = space = Space(problem.bounds)
        self.low = np.where(space.discrete, 0, space.low)
        self.high = np.where(space.discrete, space.n_levels - 1, space.high)
        self.budget, self.target, self.nfev, self.best = budget, target, 0, np.inf
        self.x = None
        self._evaluator = Evaluator(problem.fun, problem.constraints, space, 1e-4)
        self.n_constraints = self._peek(self.high[None])[1].shape[1]

    def _decode(self, rows):
        shares = (rows - self.low) / (self.high - self.low)
        levels = np.where(self.space.discrete, np.rint(rows), shares)
        return self.space.to_values(self.space.from_levels(levels))

    def _peek(self, rows):
        values, constraints = self._evaluator(self._decode(rows).T)
        return np.where(np.isnan(values), np.inf, values), np.nan_to_num(constraints, nan=1e30)

    def __call__(self, rows):
        values, constraints = self._peek(rows)
        counted = np.where((constraints <= 0).all(axis=1), values, np.inf)
        counted = counted[: self.budget - self.nfev]
        if (hits := np.flatnonzero(counted <= self.target)).size:
            counted = counted[: hits[0] + 1]
        self.nfev += len(counted)
        if counted.min() < self.best:
            self.best, self.x = counted.min(), self._decode(rows[counted.argmin()])
        if hits.size or self.nfev >= self.budget:
            raise Finished
        return values, constraints


def evolve_differentially(meter, seed):
    """SciPy's, vectorized, with its polish, and started again whenever it converges."""
    rng, size = np.random.default_rng(seed), meter.space.dim

    def outputs(x):
        """A point is counted once, though SciPy asks for its constraints and its value apart."""
        rows = x.reshape(size, -1).T
        if new := {key: row for row in rows if (key := row.tobytes()) not in known}:
            found = np.column_stack(meter(np.array(list(new.values()))))
            known.update(zip(new, found, strict=True))
        return np.reshape([known[row.tobytes()] for row in rows], (-1, 1 + meter.n_constraints)).T

    def constraints(x):
        return outputs(x)[1:] if x.ndim == 2 else outputs(x)[1:, 0]

    while True:
        known = {}
        generations = int((1 - POLISH_SHARE) * (meter.budget - meter.nfev) / (15 * size))
        with suppress(ValueError):  # the polish raises on an undefined value
            differential_evolution(
                lambda x: outputs(x)[0],
                list(zip(meter.low, meter.high, strict=True)),
                constraints=NonlinearConstraint(constraints, -np.inf, 0)
                if meter.n_constraints
                else (),
                integrality=meter.space.discrete,
                vectorized=True,
                updating="deferred",
                maxiter=max(generations - 1, 1),
                tol=1e-12,  # at the default it stops too early to solve most problems
                rng=rng,
            )


def descend_from_anywhere(meter, seed):
    """SLSQP on the continuous variables from random points, the discrete ones held as drawn."""
    rng, free = np.random.default_rng(seed), ~meter.space.discrete
    low, width, n = meter.low[free], (meter.high - meter.low)[free], int(free.sum())

    def evaluate(shares):
        rows = np.tile(start, (len(shares), 1))
        rows[:, free] = low + shares * width
        return np.fmin(np.column_stack(meter(rows)), 1e30)

    @lru_cache(1)
    def outputs(*x):
        return evaluate(np.array([x]))[0]

    @lru_cache(1)
    def slopes(*x):
        steps = np.where(np.array(x) < 0.5, 1e-8, -1e-8)
        return np.ascontiguousarray((evaluate(x + np.diag(steps)) - outputs(*x)).T / steps)

    # Without the margin, SLSQP's answers often lie just outside a constraint.
    inside = {
        "type": "ineq",
        "fun": lambda x: -outputs(*x)[1:] - 1e-8,
        "jac": lambda x: -slopes(*x)[1:],
    }
    while True:
        start = meter.space.to_levels(meter.space.sample(1, rng))[0]
        outputs.cache_clear()
        slopes.cache_clear()
        size = max(abs(outputs(*start[free])[0]), 1.0)
        if n:
            minimize(
                lambda x, size=size: outputs(*x)[0] / size,
                start[free],
                method="SLSQP",
                jac=lambda x, size=size: slopes(*x)[0] / size,
                bounds=[(0, 1)] * n,
                constraints=[inside] if meter.n_constraints else [],
                options={"ftol": 1e-14},
            )


def evolve_genetically(meter, seed):
    """pymoo's MixedVariableGA with its defaults."""
    from pymoo.core import mixed, problem, variable
    from pymoo.optimize import minimize

    kinds = [variable.Integer if whole else variable.Real for whole in meter.space.discrete]
    variables = {
        f"x{j}": kind(bounds=(meter.low[j], meter.high[j])) for j, kind in enumerate(kinds)
    }

    class Wrapped(problem.Problem):
        def _evaluate(self, points, out):
            out["F"], out["G"] = meter(np.array([[p[name] for name in variables] for p in points]))

    wrapped = Wrapped(vars=variables, n_obj=1, n_ieq_constr=meter.n_constraints)
    minimize(wrapped, mixed.MixedVariableGA(), ("n_eval", meter.budget), seed=seed)


def adapt_covariance(meter, seed):
    """The cmaes package, with margin if any variable is discrete; each restart doubles the size."""
    from cmaes import CMA, CMAwM

    rng, discrete, size = np.random.default_rng(seed), meter.space.discrete, None
    width = meter.high - meter.low
    while True:
        start = {
            "mean": rng.uniform(meter.low, meter.high),
            "sigma": 0.25,
            "cov": np.diag(width**2),
            "bounds": np.column_stack([meter.low, meter.high]),
            "seed": int(rng.integers(2**31)),
            "population_size": size,
        }
        search = CMAwM(steps=discrete * 1.0, **start) if discrete.any() else CMA(**start)
        while not search.should_stop():
            asked = [search.ask() for _ in range(search.population_size)]
            shown, kept = zip(*asked, strict=True) if discrete.any() else (asked, asked)
            search.tell(list(zip(kept, meter(np.array(shown))[0], strict=True)))
        size = 2 * search.population_size


def _record(best, x, nfev, seconds, truth):
    """``best`` is the lowest feasible value or None; with ``truth``, the noiseless value there."""
    if truth is not None and best < np.inf:
        best = truth(x[:, None])[0]
    return {"best": float(best) if best < np.inf else None, "nfev": nfev, "cpu": round(seconds, 3)}


def run_peer(peer, problem, budget, target, seed, truth=None):
    meter = Meter(problem, budget, target)

    def search():
        with warnings.catch_warnings(action="ignore"):
            try:
                peer(meter, seed)
            except Finished:
                return

    seconds = timed(search)[1]
    return _record(meter.best, meter.x, meter.nfev, seconds, truth)


def run_ours(problem, budget, target, seed, truth=None, method="auto"):
    result, seconds = timed(
        lambda: edaopt.minimize(
            problem.fun,
            problem.bounds,
            constraints=problem.constraints,
            method=method,
            max_evals=budget,
            target=target,
            vectorized=True,
            rng=seed,
        )
    )
    return _record(result.fun if result.success else np.inf, result.x, result.nfev, seconds, truth)


PEERS = {
    "differential_evolution": evolve_differentially,
    "Multistart SLSQP": descend_from_anywhere,
    "pymoo GA": evolve_genetically,
    "CMA-ES": adapt_covariance,
}


def cached_peer(settings, name, problem, budget, target, seed, truth=None):
    return settings.peer(
        f"{name}/{problem.name}/{budget}/{seed}",
        lambda: run_peer(PEERS[name], problem, budget, target, seed, truth),
    )


def coco_problem(suite, function, instance, dim):
    """A problem of the bbob or bbob-mixint suite, shifted so that its optimum is 0."""
    import cocoex

    options = f"dimensions:{dim} function_indices:{function}"
    source = cocoex.Suite(suite, f"instances:{instance}", options)
    original = source.get_problem(0)
    # bbob-mixint scales each function of bbob, optimum included.
    scale = _MIXINT_SCALES[function - 1] if suite == "bbob-mixint" else 1
    optimum = scale * cocoex.BareProblem("bbob", function, dim, instance).best_value()
    limits = list(zip(original.lower_bounds, original.upper_bounds, strict=True))
    whole = original.number_of_integer_variables
    return Problem(
        name=f"{suite} f{function} i{instance} {dim}-D",
        fun=lambda x, _alive=source: np.array([original(point) for point in x.T]) - optimum,
        bounds=(
            *(edaopt.Integer(int(low), int(high)) for low, high in limits[:whole]),
            *(edaopt.Real(low, high) for low, high in limits[whole:]),
        ),
        optimum=0.0,
        solution=(),
    )


_MIXINT_SCALES = (
    *(1, 1e-3, 0.1, 0.1, 1, 1e-2, 1, 1e-2, 1e-2, 1e-3, 1e-2, 1e-4),
    *(0.1, 1, 0.1, 1, 10, 1, 10, 0.1, 1, 1, 10, 0.1),
)


def errors(runs, optimum, floor=0.0):
    """How far each run ended above the optimum, at least ``floor``; infinite if infeasible."""
    return [np.inf if run["best"] is None else max(run["best"] - optimum, floor) for run in runs]


def solved(runs, target):
    return [run["best"] is not None and run["best"] <= target for run in runs]


def microseconds(runs):
    """CPU time per evaluation, the problem's own included."""
    return f"{1e6 * sum(run['cpu'] for run in runs) / sum(run['nfev'] for run in runs):.0f}"
