"""The overview of the benchmarks: one line for each job, computed from the stored results."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks._harness import table
from benchmarks.designs import rounds, space_filling
from benchmarks.networks import response
from benchmarks.networks._peer_classifiers import CATBOOST, EBM
from benchmarks.optimizers import auto_bbob
from benchmarks.samplers import head_start, search_cv, training_time
from benchmarks.samplers._comparison import share
from benchmarks.samplers._tuning import SURROGATES, TABLES

Load = Callable[[str], Any]


def _tuning(load: Load) -> list[str]:
    rows = [row for row in load("samplers.tuning")["rows"] if row["peer"] == "TPE"]

    def won(families: Any, trials: int) -> str:
        shares = [share(r)[0] for r in rows if r["family"] in families and r["trials"] == trials]
        return f"{np.mean(shares):.0%}"

    return [
        "Tuning, 100 trials",
        "Optuna's TPE",
        f"Wins {won(['live LightGBM by log loss', 'live network'], 100)} of pairs on live models "
        f"by log loss, and {won(SURROGATES, 100)} on smooth surrogates",
        f"By error rate it wins {won(['live LightGBM'], 100)} for boosting and "
        f"{won(['live SVM'], 100)} for an SVM. On stepped tables at 30 trials it wins "
        f"{won(TABLES, 30)}.",
    ]


def _search(load: Load) -> list[str]:
    results = load("samplers.search_cv")
    ours, theirs = results[search_cv.OURS], results[search_cv.RANDOM]
    _, fits, cpu, cv, test, _ = search_cv.line("", ours, theirs)
    return [
        "Tuning by cross-validation",
        "`RandomizedSearchCV`, 100 settings",
        f"Needs {fits} of its fits, and has the better CV score in {cv} of pairs",
        f"On test rows it wins {test}. On such quick fits it needs {cpu} of the CPU.",
    ]


def _training_time(load: Load) -> list[str]:
    time = training_time.time_to_match(load("samplers.training_time"))
    return [
        "Tuning, by training time",
        "TPE and `MedianPruner`",
        f"Needs the time of {time} runs for what they reach in {training_time.TIMES[-1]}",
        "This is with `cost=` and `CurvePruner`, on one surrogate, lcbench.",
    ]


def _head_start(load: Load) -> list[str]:
    results = load("samplers.head_start")
    return [
        "Retuning from five earlier studies",
        "TPE, started from their best settings",
        f"Needs {head_start.trials_to_match(results)} trials for what it reaches in "
        f"{head_start.LONGEST}",
        f"These are surrogates. With misleading studies, it wins {results['won']['reversed']:.0%} "
        "against having none.",
    ]


def _minimize(load: Load) -> list[str]:
    results = load("optimizers.auto_bbob")
    mixed, real = (auto_bbob.share(results[suite], "CMA-ES") for suite in ("bbob-mixint", "bbob"))
    return [
        "Minimizing a cheap function",
        "CMA-ES",
        f"Wins {mixed:.0%} of pairs with integers among the variables",
        f"With real variables only, it wins {real:.0%}.",
    ]


def _response(load: Load) -> list[str]:
    results = load("networks.response")["tables"]
    blend, catboost, ebm = (
        np.array([np.mean(results[name][model], axis=0) for name in response.HELD_OUT])
        for model in (response.BLEND, CATBOOST, EBM)
    )
    gains, cpu = (blend - catboost)[:, 0], blend[:, -1].sum() / catboost[:, -1].sum()
    return [
        "Ranking customers",
        "CatBoost at its best setting; the Explainable Boosting Machine",
        f"AUC {gains.mean():+.3f} over CatBoost's, at {cpu:.2f} of its CPU; "
        f"{(blend - ebm)[:, 0].mean():+.3f} over the other's",
        f"On its worst table, the AUC is {gains.min():+.3f} against CatBoost's.",
    ]


def _experiments(load: Load) -> list[str]:
    results = load("designs.rounds")
    ours, baybe = (
        np.mean([np.mean(results[reaction][method]["scores"]) for reaction in rounds.REACTIONS])
        for method in (rounds.OURS, "BayBE")
    )
    return [
        "Choosing the next experiments",
        "BayBE",
        f"A best yield of {ours:.1f}% against {baybe:.1f}%",
        "The lead is within noise, and these tasks were used in development.",
    ]


def _designs(load: Load) -> list[str]:
    ratios = space_filling.distance_ratios(load("designs.space_filling"))
    return [
        "Space-filling designs",
        "SMT; OpenTURNS",
        f"A minimum distance {min(ratios):.2f} to {max(ratios):.2f} times theirs",
        "For integrating smooth functions, Sobol points are often better.",
    ]


def summarize(load: Load) -> str:
    jobs = (
        _search,
        _tuning,
        _training_time,
        _head_start,
        _minimize,
        _response,
        _experiments,
        _designs,
    )
    return table(["Job", "Peer", "edaopt", "Where it is weak"], [job(load) for job in jobs])
