"""Where kriging stops paying in `method="auto"`."""

from __future__ import annotations

from unittest import mock

from benchmarks._harness import table
from benchmarks.optimizers._auto_runs import coco_problem, errors, run_ours
from benchmarks.optimizers._engineering import ENGINEERING
from edaopt.algorithms.portfolio import _algorithm
from edaopt.problems import F15

TITLE = '"auto" on small budgets'
BUDGETS = (100, 300, 1000)
MAX_KRIGING_ONLY = 300
# How many evaluations the screen proposes, given the count of variables and the budget.
VARIANTS = {
    "auto": _algorithm.screened_evaluations,
    "Kriging only": lambda dim, budget: budget,
    "No kriging": lambda dim, budget: 0,
}


def _problems():
    return [
        coco_problem("bbob", 8, 1, 5),
        coco_problem("bbob", 17, 1, 5),
        coco_problem("bbob-mixint", 7, 1, 10),
        coco_problem("bbob-mixint", 13, 1, 10),
        F15,
        ENGINEERING[3],
    ]


def run(settings):
    cases = []
    for problem in _problems()[-1:] if settings.quick else _problems():
        for budget in BUDGETS[:1] if settings.quick else BUDGETS:
            runs = {}
            for name, rule in VARIANTS.items():
                if name != "Kriging only" or budget <= MAX_KRIGING_ONLY:
                    with mock.patch.object(_algorithm, "screened_evaluations", rule):
                        runs[name] = run_ours(problem, budget, problem.optimum + 1e-6, 0)
            cases.append([problem.name, problem.optimum, budget, runs])
    return cases


def _cell(run, optimum):
    error = errors([run], optimum)[0]
    outcome = "infeasible" if run["best"] is None else "solved" if error <= 1e-6 else f"{error:.2g}"
    return f"{outcome} ({run['cpu']:.1f} s)"


def report(results):
    rows = [
        [name, budget, *(_cell(runs[v], optimum) if v in runs else "" for v in VARIANTS)]
        for name, optimum, budget, runs in results
    ]
    return f"""\
Final error and CPU time of "auto", and of each of its halves alone. Solved means within 1e-6.
Each cell is a single run, so only the overall pattern is evidence. Kriging alone is not run past
{MAX_KRIGING_ONLY} evaluations, for its cost. These problems were used in development, to choose the
budgets at which the halves change places.

{table(["Problem", "Budget", *VARIANTS], rows)}"""
