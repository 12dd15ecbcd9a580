"""Objects that users pickle, and the questions that each must keep answering alike.

Only public names are used, so any release can run this. ``python tests/stored/cases.py FOLDER``
stores the objects of the installed release with their answers, as pickles, JSON files and a
journal; names after the folder choose some.
"""

import functools
import json
import operator
import pickle
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import edaopt
from edaopt import estimators, problems, qmc, samplers

LIBRARIES = ("edaopt", "joblib", "numpy", "optuna", "pandas", "scikit-learn", "scipy")
NUMBERS = ["spend", "visits", "children"]


def customers(n=400):
    """Text, gaps and dates, drawn from the legacy generator, whose stream NumPy never changes."""
    rng = np.random.RandomState(0)
    region = rng.choice(
        ["north", "south", "Zürich", "isle", "cape"], n, p=[0.4, 0.3, 0.2, 0.05, 0.05]
    )
    member = rng.rand(n) < np.where(region == "north", 0.9, 0.1)
    spend = rng.lognormal(3 + member, 0.4).round(2)
    table = pd.DataFrame(
        {
            "customer_id": [f"C{i:04}" for i in range(n)],
            "region": np.where(rng.rand(n) < 0.1, None, region),
            "member": member,
            "spend": np.where(rng.rand(n) < 0.1, np.nan, spend),
            "visits": rng.poisson(spend / 2),
            "children": rng.randint(4, size=n),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.randint(900, size=n), "D"),
        }
    )
    odds = np.exp(-2 + 1.5 * member + 0.02 * spend - (region == "south"))
    return table, pd.Series(np.where(rng.rand(n) < odds / (1 + odds), "yes", "no"), name="bought")


def new_customers():
    """With an unseen level, another spelling, a count above the range and a missing date."""
    table = customers()[0].head(12).copy()
    table.loc[0, "region"], table.loc[1, "region"], table.loc[2, "children"] = "moon", "NORTH", 9
    table.loc[3, "joined"], table.loc[4, "spend"] = pd.NaT, 1e6
    return table


def export(n=600):
    """A table typed as text, with a special code, many levels and three classes."""
    rng = np.random.RandomState(1)
    spend, grams = rng.lognormal(6.5, 0.8, n), rng.randint(200, 3000, n)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.randint(900, size=n), "D")
    share, town, wait = rng.rand(n), rng.randint(40, size=n), rng.randint(1, 200, n)
    european = str.maketrans(",.", ".,")
    table = pd.DataFrame(
        {
            "spend": [f"{amount:,.2f} €".translate(european) for amount in spend],
            "parcel": [f"{g} g" if g < 1000 else f"{g / 1000:.1f} kg" for g in grams],
            "joined": days.strftime("%d/%m/%Y"),
            "share": np.where(rng.rand(n) < 0.1, "n/a", [f"{100 * s:.0f}%" for s in share]),
            "calls": [f"{hour}:{hour % 4 * 15:02}" for hour in rng.randint(24, size=n)],
            "steel": rng.choice(["304L", "316L", "321L"], n),
            "app": rng.choice(["1.1", "1.10", "1.2"], n),
            "plan": rng.choice(["Basic", "basic ", "Plus"], n),
            "town": [f"town {number}" for number in town],
            "wait": np.where(rng.rand(n) < 0.2, 999, wait),
        }
    )
    score = np.log(spend) - 6.5 + 2 * share + grams / 1500 + town % 2 + (table["wait"] == 999)
    score += (table["steel"] == "316L") + (table["app"] == "1.2") + days.year - 2020
    tier = np.digitize(score + rng.logistic(size=n) / 2, [3.5, 5])
    return table, pd.Series(np.array(["tin", "silver", "gold"])[tier], name="tier")


def new_export():
    """With cells that only the remembered reading can settle."""
    table = export()[0].head(25).copy()
    table.loc[0, ["spend", "joined", "parcel"]] = "1.204", "03/02/2021", "0.5 kg"
    table.loc[1, ["steel", "plan", "town", "share"]] = "304", " PLUS", "town 99", "?"
    return table


def runs(n=24, seed=0):
    rng = np.random.RandomState(seed)
    heat, minutes = rng.uniform(150, 220, n).round(1), rng.randint(10, 60, n)
    table = pd.DataFrame({"heat": heat, "minutes": minutes, "pan": rng.choice(["tin", "clay"], n)})
    waste = ((heat - 183) / 20) ** 2 + minutes / 30 + (table["pan"] == "tin") + 0.05 * rng.randn(n)
    return table, waste.to_numpy()


def washes(n=80):
    dirt, first, second = np.random.RandomState(0).randn(3, n)
    soap = 20 + 3 * dirt + first
    return {"dirt": dirt, "soap": soap, "water": 100 - soap, "rinse": 5 + second}


def mixed_objective(trial):
    x, rate = trial.suggest_float("x", -5, 5), trial.suggest_float("rate", 1e-3, 1, log=True)
    depth, kind = trial.suggest_int("depth", 1, 9), trial.suggest_categorical("kind", ["a", "b"])
    return (x - 1) ** 2 + abs(np.log(rate) + 3) + abs(depth - 4) + (kind == "a")


def baking_objective(trial):
    heat, minutes = trial.suggest_float("heat", 150, 220), trial.suggest_int("minutes", 10, 60)
    return heat + minutes + len(trial.suggest_categorical("pan", ["tin", "clay"]))


def washing_objective(trial):
    return trial.suggest_float("soap", 5, 40) + 0.1 * trial.suggest_float("water", 60, 95)


def run_study(sampler, objective, n_trials):
    study = optuna.create_study(sampler=sampler, study_name="stored")
    study.optimize(objective, n_trials=n_trials)
    return study


def proposals(objective, n_trials):
    return lambda sampler: [t.params for t in run_study(sampler, objective, n_trials).trials]


def used(sampler, objective, n_trials):
    """A sampler with whatever it caches."""
    return run_study(sampler, objective, n_trials).sampler


def continued(study):
    study.optimize(mixed_objective, n_trials=8)
    return [trial.params for trial in study.trials]


def options_of(model):
    return {name: repr(value) for name, value in clone(model).get_params().items()}


def graph_of(model):
    return {"options": options_of(model), "edges": model.edges_, "open": model.undirected_edges_}


def rows_for(model):
    return new_export() if "parcel" in model.feature_names_in_ else new_customers()


def ask_classifier(model):
    X = rows_for(model)
    return graph_of(model) | {
        "probabilities": model.predict_proba(X),
        "contributions": model.predict_contributions(X),
        "classes": model.predict(X),
        "importances": model.feature_importances_,
        "states": model.states_,
        "kinds": model.column_kinds_,
        "history": model.score_history_,
    }


def ask_network(model):
    return graph_of(model) | {
        "scores": model.score_samples(new_customers()),
        "query": model.query("spend", given={"member": True}).to_dict(),
        "sample": model.sample(3, random_state=0)[["region", "spend"]].to_numpy(),
    }


def ask_typed(model):
    X = new_export()[model.feature_names_in_]
    return model.predict(X) if hasattr(model, "predict") else model.score_samples(X)


def ask_gaussian(model):
    return graph_of(model) | {
        "scores": model.score_samples(new_customers()[NUMBERS]),
        "query": model.query("spend", given={"visits": 9})[0].to_dict(),
        "covariance": model.covariance_,
    }


def ask_kriging(model):
    X = runs(6, seed=1)[0]
    X.loc[0, "pan"] = "glass"
    return {
        "options": options_of(model),
        "predictions": model.predict(X, return_std=True),
        "fitted": [model.length_scales_, model.noise_, model.trend_terms_],
    }


def mid_stream():
    engine = qmc.OptimizedStratified(3, criterion="maximin", scramble=False, effort=50, rng=1)
    engine.random(5)
    return engine


def ask_engine(engine):
    return [engine.num_generated, engine.random(6), engine.reset().random(5)]


def ask_model(model):
    return {"arcs": model.arcs, "histograms": {k: vars(v) for k, v in model.histograms.items()}}


def ask_result(result):
    return {key: ask_model(value) if key == "model" else value for key, value in result.items()}


def ask_recommendation(result):
    tables = {name: getattr(result, name) for name in ("alternatives", "similar", "history")}
    network = graph_of(result.network) | {"covariance": result.network.covariance_}
    return {"text": repr(result), "best": result.best, "network": network, **tables}


def recommendation(with_network):
    result = edaopt.recommend(
        washes(),
        {"soap": 2, "rinse": 1},
        environment={"dirt": 0.5},
        required_arcs=[("dirt", "soap")],
        n_alternatives=2,
        rng=0,
    )
    if with_network:
        assert result.network.edges_
    return result


def all_problems():
    plain = [problems.g01(), problems.g04(), problems.g08(), problems.g12()]
    others = ["ackley", "griewank", "rastrigin", "rosenbrock", "weighted_sphere"]
    makers = [*problems.CONVEX, *(getattr(problems, name) for name in others)]
    placed = [make(3, shift=True, rotation=i % 2 == 0, rng=i) for i, make in enumerate(makers)]
    return [*problems.MIXED_INTEGER, *plain, *placed]


def ask_problem(problem):
    x = np.array(problem.solution) + 0.25
    limits = [[limit.fun(x), limit.lb, limit.ub] for limit in problem.constraints]
    return [problem.name, repr(problem.bounds), problem.optimum, problem.fun(x), limits]


def ask_functions(functions):
    objective, constraints, placed, maker, *calls = functions
    answers = [objective([1, 2]), constraints([1, 2]), placed([1, 2]), maker(2).fun([1, 2])]
    return answers + [call.__name__ for call in calls]


def _estimator_cases():
    table = {"max_categories": 4, "random_state": 0}
    arcs = {"required_arcs": [("visits", "spend")]}
    models = {
        "HEPClassifier": (table | arcs | {"max_generations": 3}, ask_classifier),
        "PolytreeClassifier": (table | {"structure": "unrestricted"}, ask_classifier),
        "NetworkBlendClassifier": (table | {"n_bins": 3}, ask_classifier),
        "HEPNetwork": (table | arcs | {"max_generations": 3}, ask_network),
        "PolytreeNetwork": (table | {"column_kinds": {"children": "numeric"}}, ask_network),
        "GaussianNetwork": (arcs, ask_gaussian),
        "GaussianPolytree": ({"prune": False}, ask_gaussian),
        "KrigingRegressor": ({"trend": "blind"}, ask_kriging),
    }

    def fitted(model, ask):
        X, y = runs() if ask is ask_kriging else customers()
        model = clone(model).fit(X[NUMBERS] if ask is ask_gaussian else X, y)
        ask(model)  # fills its caches
        return model

    for name, (options, ask) in models.items():
        model = getattr(estimators, name)(**options)
        yield name, (functools.partial(fitted, model, ask), ask)
        yield f"{name}-unfitted", (functools.partial(clone, model), options_of)


def _typed_cases():
    def fitted(model, columns, target):
        X, y = export()
        model, X = clone(model), X[columns or X.columns]
        if isinstance(model, estimators.KrigingRegressor):
            return model.fit(X[:40], (y[:40] == target) + X["parcel"][:40].str.len())
        return model.fit(X, y if target is None else y == target)

    amounts, quick = ["spend", "parcel", "calls"], {"max_generations": 2, "random_state": 0}
    blend = estimators.NetworkBlendClassifier(random_state=0)
    for name, model, columns, target, ask in [
        ("NetworkBlendClassifier", blend, None, "gold", ask_classifier),
        ("HEPClassifier", estimators.HEPClassifier(**quick), None, None, ask_classifier),
        ("PolytreeNetwork", estimators.PolytreeNetwork(), None, None, ask_typed),
        ("GaussianNetwork", estimators.GaussianNetwork(random_state=0), amounts, None, ask_typed),
        ("KrigingRegressor", estimators.KrigingRegressor(), [*amounts, "plan"], "gold", ask_typed),
    ]:
        yield f"{name}-typed", (functools.partial(fitted, model, columns, target), ask)


def informed_sampler():
    earlier = [
        run_study(optuna.samplers.RandomSampler(seed), mixed_objective, 15) for seed in (0, 1)
    ]
    return samplers.EDASampler(seed=3, earlier=earlier, prior=PRIOR, cost=LATER_COSTS_MORE)


def ask_informed_study(study):
    """The stored trials and the opening that is still due; the search after it may improve."""
    return continued(study)[:3]


def _sampler_cases():
    small = {"seed": 3, "n_trials": 40, "population_size": 5}
    options = {
        "EDASampler": {"seed": 3},
        "CulturalSampler": small | {"acceptance": 0.4, "widen": False},
        "EMNASampler": small | {"estimate": "weighted", "constraints_func": ONLY_THE_FIRST},
        "GBNSampler": small | {"required_arcs": [("x", "rate")], "max_parents": 1},
        "HistogramSampler": small | {"n_bins": 4, "mutation_range": (0.1, 0.6)},
        "PolytreeSampler": small | {"ratio": 2.0, "restarts": False},
        "SelfAdaptiveSampler": small | {"initial_step": 0.1},
    }

    def make(name):
        return used(getattr(samplers, name)(**options[name]), mixed_objective, 2)

    for name in options:
        yield name, (functools.partial(make, name), proposals(mixed_objective, 14))


def design_sampler():
    space = {
        "x": FloatDistribution(-5, 5),
        "rate": FloatDistribution(1e-3, 1, log=True),
        "depth": IntDistribution(1, 9),
        "kind": CategoricalDistribution(["a", "b"]),
    }
    sampler = samplers.OSSSampler(space, 6, criterion="maximin", effort=40, seed=3)
    return used(sampler, mixed_objective, 2)


def guided_sampler():
    sampler = samplers.GBNSampler(
        records=pd.DataFrame(washes()),
        environment={"dirt": 0.5},
        alpha=0.3,
        decisions=["soap", "water"],
        total=100,
        population_size=5,
        seed=3,
    )
    return used(sampler, washing_objective, 7)


def offline_sampler():
    return used(samplers.OfflineSampler(*runs(), omega=-1.0, seed=3), baking_objective, 1)


def offline_sampler_of_a_study():
    past = run_study(samplers.HistogramSampler(seed=0), mixed_objective, 20)
    sampler = samplers.OfflineSampler(past, kriging="polynomial", seed=3)
    return used(sampler, mixed_objective, 1)


def training_objective(trial):
    floor = trial.suggest_float("floor", 0, 1)
    for epoch in range(1, 9):
        trial.report(floor + 0.1**epoch, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return floor + 0.1**epoch


def pruned_study(pruner):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), pruner=pruner)
    study.optimize(training_objective, n_trials=8)
    return study


def pipeline():
    model = estimators.PolytreeClassifier(random_state=0)
    return make_pipeline(FunctionTransformer(), model).fit(*customers())


# A constraint function that pickles without naming this module: only trial 0 is feasible.
ONLY_THE_FIRST = operator.attrgetter("number")
LATER_COSTS_MORE = operator.attrgetter("number")
PRIOR = {"x": 0.5, "kind": "b"}
VARIABLES = [
    edaopt.Real(1e-3, 1, log=True),
    edaopt.Real(0, 1, step=0.25),
    edaopt.Integer(0, 8, 2),
    edaopt.Ordinal([0.5, 2.0]),
    edaopt.Categorical(["tin", None]),
]

# By name: how to make the object, and how to question it.
CASES = {
    **dict(_estimator_cases()),
    **dict(_typed_cases()),
    **dict(_sampler_cases()),
    "EDASampler-informed": (informed_sampler, proposals(mixed_objective, 14)),
    "study-informed": (
        lambda: run_study(informed_sampler(), mixed_objective, 2),
        ask_informed_study,
    ),
    "OSSSampler": (design_sampler, proposals(mixed_objective, 8)),
    "GBNSampler-records": (guided_sampler, proposals(washing_objective, 12)),
    "OfflineSampler": (offline_sampler, proposals(baking_objective, 1)),
    "OfflineSampler-study": (offline_sampler_of_a_study, proposals(mixed_objective, 1)),
    "study": (
        lambda: run_study(samplers.EMNASampler(seed=3, population_size=5), mixed_objective, 7),
        continued,
    ),
    "CurvePruner": (
        lambda: pruned_study(edaopt.pruners.CurvePruner()).pruner,
        lambda pruner: [trial.last_step for trial in pruned_study(pruner).trials],
    ),
    "pipeline": (pipeline, lambda model: model.predict_proba(new_customers())),
    "OptimizedStratified": (mid_stream, ask_engine),
    "variables": (lambda: VARIABLES, repr),
    "minimize": (
        lambda: edaopt.minimize(
            lambda x: x[0] + x[2] + (x[4] is None), VARIABLES, method="gbn", max_evals=90, rng=0
        ),
        ask_result,
    ),
    "minimize_offline": (lambda: edaopt.minimize_offline(*runs(), rng=0), ask_result),
    "recommend": (lambda: recommendation(False), ask_recommendation),
    "recommend-network": (lambda: recommendation(True), ask_recommendation),
    "MeanEstimate": (
        lambda: qmc.estimate_mean(lambda t: t.x**2, {"x": (0, 3)}, 8, replicates=3, rng=0),
        vars,
    ),
    "problems": (all_problems, lambda items: [ask_problem(problem) for problem in items]),
    "functions": (
        lambda: [
            *(problems.F4.fun, problems.F4.constraints[0].fun, problems.cigar(2, shift=1.0).fun),
            *(problems.sphere, problems.g08, edaopt.minimize, edaopt.minimize_offline),
            *(edaopt.recommend, qmc.design, qmc.estimate_mean),
        ],
        ask_functions,
    ),
}

# Other libraries' own pickles, which no release of theirs promises that another can read.
CONTROLS = {
    "optuna": (
        lambda: run_study(optuna.samplers.RandomSampler(0), mixed_objective, 2),
        continued,
    ),
    "pandas": (lambda: [customers(3)[0], pd.Series([1, "a"], ["x", "y"])], repr),
    "scikit-learn": (
        lambda: make_pipeline(FunctionTransformer()).fit([[0]]),
        lambda model: model.transform([[1]]),
    ),
}


def plain(answer):
    """An answer as JSON data."""
    if isinstance(answer, (pd.Series, pd.DataFrame)):
        return plain([*map(list, answer.axes), answer.to_numpy()])
    if isinstance(answer, (np.ndarray, np.generic)):
        return plain(answer.tolist())
    if isinstance(answer, dict):
        return {str(key): plain(value) for key, value in answer.items()}
    return [plain(item) for item in answer] if isinstance(answer, (list, tuple)) else answer


def answer(name, thing):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return plain((CASES | CONTROLS)[name][1](thing))


def journal(path):
    return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(path)))


def store_informed_study(path):
    """Stopped after the prior and one earlier best, with the other earlier best still due."""
    sampler = informed_sampler()
    study = optuna.create_study(storage=journal(path), sampler=sampler, study_name="informed")
    study.optimize(mixed_objective, n_trials=2)


def store(folder, names):
    folder.mkdir(parents=True)  # what is stored is never written again
    answers = {"versions": {library: version(library) for library in LIBRARIES}}
    for name in [*(names or CASES), *CONTROLS]:
        thing = (CASES | CONTROLS)[name][0]()
        if name == "pipeline":
            joblib.dump(thing, folder / f"{name}.joblib")
        else:
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
        if hasattr(thing, "save") and hasattr(thing, "n_features_in_"):
            thing.save(folder / f"{name}.json")
        answers[name] = answer(name, thing)
    store_informed_study(folder / "study.log")
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in answers.items())
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    store(Path(sys.argv[1]), sys.argv[2:])
