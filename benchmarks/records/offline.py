"""minimize_offline on the five functions of the offline EDA paper."""

from __future__ import annotations

import warnings
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
from scipy.stats import qmc

import edaopt
from benchmarks._harness import Settings, table, timed
from edaopt import problems
from edaopt.algorithms.offline import _search
from edaopt.algorithms.offline._surrogate import OfflineOptions, OfflineScore
from edaopt.models.kriging import _regression
from edaopt.space._space import Space

TITLE = "Offline optimization from 110 points in 10 dimensions"

DIM, N_POINTS, N_RUNS = 10, 110, 20
FUNCTIONS = {
    "Ellipsoid": problems.weighted_sphere,
    "Rosenbrock": problems.rosenbrock,
    "Ackley": problems.ackley,
    "Griewank": problems.griewank,
    "Rastrigin": partial(problems.rastrigin, bounds=(-5, 5)),
}
PAPER_FORMS = {form: {"kriging": form, "guard": False} for form in ("blind", "ordinary")}
METHODS = {"default": {}, **PAPER_FORMS}
# Mean and standard deviation, from Table V of Wang, Jin, Sun and Doherty, "Offline Data-Driven
# Evolutionary Optimization Using Selective Surrogate Ensembles".
PUBLISHED = {
    "GPEME": [(129.8, 34.3), (625.6, 196.7), (19.2, 0.5), (103.6, 31.4), (102.5, 16.6)],
    "DDEA-SE": [(1.0, 0.5), (29.1, 6.3), (6.3, 1.3), (1.3, 0.1), (56.8, 19.0)],
}
PLACES, SAMPLINGS = ("centred", "shifted"), ("Latin", "normal")


def draw_points(sampling, half_range, seed):
    if sampling == "Latin":
        return half_range * (2 * qmc.LatinHypercube(DIM, rng=seed).random(N_POINTS) - 1)
    return np.random.default_rng(seed).normal(half_range / 60, half_range, (N_POINTS, DIM))


def sharing_fits():
    """On one data set the paper's forms repeat fits that the default has made; reuse those."""
    fit, known = _regression._fit_from_two_starts, {}

    def remembered(start, points, values, prior):
        if (key := (start.terms.tobytes(), values.tobytes())) not in known:
            known[key] = fit(start, points, values, prior)
        return known[key]

    return mock.patch.object(_regression, "_fit_from_two_starts", remembered)


def why_the_forms_tie(problem, X, y, answers, seed):
    """The paper's answers after a descent on their models, and its search on the true function."""
    space, row = Space(problem.bounds), {}
    for form, options in PAPER_FORMS.items():
        model = OfflineScore(X, y, X[:, :0], np.zeros(DIM, bool), OfflineOptions(**options))
        score = partial(on_unit_points, model.score, space)
        polished = _search._polish(space, score, space.to_unit(answers[form]))
        row[f"{form} polished"] = problem.fun(space.to_numbers(polished))
    truth = partial(on_unit_points, lambda points: problem.fun(points.T), space)
    records, rng = space.snap(space.to_unit(X)), np.random.default_rng(seed)
    found, _ = _search._evolve(space, truth, records, rng, space.snap)
    return row | {"true function": truth(found[None])[0]}


def on_unit_points(function, space, points):
    return function(space.to_numbers(points))


def one_run(function, place, sampling, seed):
    problem = FUNCTIONS[function](DIM, shift=place == "shifted", rng=seed)
    X = draw_points(sampling, problem.bounds[0].high, seed)
    y = problem.fun(X.T)
    row = {"record": y.min()}
    call = partial(edaopt.minimize_offline, X, y, problem.bounds, rng=seed)
    with sharing_fits(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The model predicts|The point|In X, row")
        runs = {method: timed(partial(call, **options)) for method, options in METHODS.items()}
        if place == "centred":
            answers = {method: result.x for method, (result, _) in runs.items()}
            row |= why_the_forms_tie(problem, X, y, answers, seed)
    row |= {method: problem.fun(result.x) for method, (result, _) in runs.items()}
    default, seconds = runs["default"]
    row |= {"fun": default.fun, "std": default.fun_std, "seconds": seconds}
    return {key: float(f"{value:.5g}") for key, value in row.items()}


def run(settings: Settings):
    results = {}
    for case in product(FUNCTIONS, PLACES, ["Latin"] if settings.quick else SAMPLINGS):
        rows = [one_run(*case, seed) for seed in range(1 if settings.quick else N_RUNS)]
        results[" ".join(case)] = {key: [row[key] for row in rows] for key in rows[0]}
    return results


def number(value):
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def against_published(results):
    ours = [results[f"{function} centred Latin"]["default"] for function in FUNCTIONS]
    rows = [
        [function, number(np.mean(values)), number(np.std(values))]
        + [figure for peer in PUBLISHED.values() for figure in peer[k]]
        for k, (function, values) in enumerate(zip(FUNCTIONS, ours, strict=True))
    ]
    return table(["Function", "default", "SD", "GPEME (offline)", "SD", "DDEA-SE", "SD"], rows)


def paper_table(results):
    """The paper's own setting: a centred optimum and normal data; Latin data in a quick run."""
    sampling = "normal" if "Ackley centred normal" in results else "Latin"
    keys = [*PAPER_FORMS, "true function", *(f"{form} polished" for form in PAPER_FORMS)]
    rows = []
    for function in FUNCTIONS:
        case = results[f"{function} centred {sampling}"]
        wins = np.less(case["blind polished"], case["ordinary polished"])
        medians = [number(np.median(case[key])) for key in keys]
        rows.append([function, *medians, f"{wins.mean():.0%}"])
    header = ["Blind", "Ordinary", "True function", "Blind, polished", "Ordinary, polished"]
    return table(["Function", *header, "Polished blind is lower"], rows)


def case_row(name, case):
    true = np.array(case["default"])
    covered = np.abs(true - case["fun"]) <= 2 * np.array(case["std"])
    return [
        name,
        number(np.median(case["record"])),
        *(number(np.median(case[method])) for method in METHODS),
        (true < case["record"]).sum(),
        covered.sum(),
    ]


def report(results):
    header = ["Case", "Best record", *METHODS, "Beats record", "Covered"]
    seconds = np.median([case["seconds"] for case in results.values()])
    return "\n\n".join(
        [
            "The true value at the returned point, over "
            f"{len(results['Ackley centred Latin']['default'])} data sets per case; every minimum "
            "is 0. `blind` and `ordinary` are the paper's forms (`guard=False`). Normal data "
            "follow the paper: their standard deviation is half the range, so most points lie "
            "outside the bounds. A shifted optimum lies anywhere in the middle 80% of each range.",
            "**Centred Latin data**, means and deviations (SD). The peers' figures are from Wang, "
            'Jin, Sun and Doherty, "Offline Data-Driven Evolutionary Optimization Using Selective '
            'Surrogate Ensembles". A centred optimum flatters any model that falls back on the '
            "middle of its data, ours included; the shifted cases are the fairer test.",
            against_published(results),
            "**Every case**, medians. The last two columns count the default's runs that beat "
            "their best record, and those whose true value is within two `fun_std` of `fun`. These "
            "functions have no noise, and `fun_std` misses detail finer than the records' spacing.",
            table(header, [case_row(name, case) for name, case in results.items()]),
            f"A default run takes {seconds:.1f} s (median).",
            "**Blind against ordinary kriging**, in the paper's setting (medians). The paper finds "
            "blind kriging much better on Ellipsoid, Griewank and Rosenbrock. On Ellipsoid and "
            "Griewank its search hides the difference: it stalls at about the same value when it "
            "is given the *true function* in place of a model. *Polished* continues each answer "
            "with L-BFGS-B on the same model, so that only the model's own error is left. On "
            "Rosenbrock both models are poor, and both answers are worse than the best record.",
            paper_table(results),
        ]
    )
