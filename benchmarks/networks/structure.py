"""Scores, structural distances and times of structure learning, beside three peers."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from benchmarks._harness import Settings, table, timed
from benchmarks.networks._peers import PEERS
from benchmarks.networks._standard import Arcs, bic, climb, draw_sample, wrong_arcs

TITLE = "Structure learning"
NEEDS_DATA = True

CASES = [
    ("alarm", 1_000),
    ("alarm", 10_000),
    ("insurance", 10_000),
    ("hepar2", 10_000),
    ("andes", 5_000),
]
SEEDS = (0, 1, 2)
TOO_SLOW = {("andes", "pgmpy"), ("andes", "pyAgrum")}
OURS, CLIMB = "HEPNetwork", "climb from the truth"


def rivals(settings: Settings, name: str, seed: int, data: pd.DataFrame, truth: Arcs) -> dict:
    """Arcs and CPU seconds of each peer and of the climb from the true network."""
    learners = {peer: learn for peer, learn in PEERS.items() if (name, peer) not in TOO_SLOW}
    if settings.quick:
        del learners["pgmpy"]
    if name != "andes":
        learners[CLIMB] = lambda data: timed(lambda: climb(data, truth))
    return {
        peer: settings.peer(f"{peer}/{name}/{len(data)}/{seed}", partial(learn, data))
        for peer, learn in learners.items()
    }


def class_distance(arcs: Arcs, truth: Arcs) -> int:
    """The structural Hamming distance between equivalence classes."""
    from edaopt.models._dag import undirected_arcs

    arcs = [tuple(arc) for arc in arcs]
    return wrong_arcs(arcs, truth, undirected_arcs(arcs), undirected_arcs(truth))


def learn(data: pd.DataFrame, **options) -> tuple[Arcs, float]:
    from edaopt.estimators import HEPNetwork

    return timed(lambda: HEPNetwork(random_state=0, **options).fit(data).edges_)


def time_to_reach(data: pd.DataFrame, score: float) -> float | None:
    """CPU seconds of the shortest whole fit that scores at least this; fastest of three."""
    for generations in (0, 1, 2, 4, 8, 16):
        runs = [learn(data, max_generations=generations) for _ in range(3)]
        if bic(data, runs[0][0]) >= score:
            return min(seconds for _, seconds in runs)
    return None


def run(settings: Settings) -> list[dict]:
    learn(draw_sample(settings.data, "asia", 100, 0)[0])  # Loads the compiled kernels.
    results = []
    for name, n_rows in CASES[:1] if settings.quick else CASES:
        for seed in SEEDS[:1] if settings.quick else SEEDS:
            data, truth = draw_sample(settings.data, name, n_rows, seed)
            found = {OURS: learn(data), **rivals(settings, name, seed, data, truth)}
            base = bic(data, truth)
            learners = {
                learner: [round(bic(data, arcs) - base, 1), class_distance(arcs, truth), seconds]
                for learner, (arcs, seconds) in found.items()
            }
            results.append({"case": f"{name} {n_rows:,}", "learners": learners})
            if name == "alarm" and (n_rows == 10_000 or settings.quick):
                results[-1]["catch_up"] = time_to_reach(data, bic(data, found["PyBNesian"][0]))
    return results


def report(results: list[dict]) -> str:
    cases = list(dict.fromkeys(result["case"] for result in results))

    def figures(k: int, form: str, learners: tuple[str, ...]) -> str:
        def cell(case: str, learner: str) -> str:
            runs = [r["learners"].get(learner) for r in results if r["case"] == case]
            return "not run" if None in runs else f"{np.mean(runs, axis=0)[k]:{form}}"

        rows = [[name, *(cell(case, name) for case in cases)] for name in learners]
        return table(["Learner", *cases], rows)

    return f"""\
Each figure is the mean of three forward samples, whose number of rows follows the network's name.
Every learner has its defaults and the BIC: pgmpy's and PyBNesian's hill climbing, and pyAgrum's
tabu search. The climb from the truth is steepest ascent that starts at the true network; it is a
yardstick, not a competitor. pgmpy and pyAgrum were not run on andes, where a run takes them many
minutes. The networks are from Marco Scutari's Bayesian Network Repository.

The BIC less the true network's (higher is better):

{figures(0, "+,.0f", (OURS, *PEERS, CLIMB))}

The structural Hamming distance from the true equivalence class:

{figures(1, ".0f", (OURS, *PEERS))}

CPU seconds:

{figures(2, ".2f", (OURS, *PEERS))}

{table(["Comparison", "Worst sample"], _comparisons(results))}
"""


def _comparisons(results: list[dict]) -> list[list[str]]:
    runs = [result["learners"] for result in results]
    lead = min(r[OURS][0] - max(r[peer][0] for peer in PEERS if peer in r) for r in runs)
    gap = min(r[OURS][0] - r[CLIMB][0] for r in runs if CLIMB in r)
    rows = [
        ["Our BIC less the best peer's", f"{lead:+,.0f} nats"],
        ["Our BIC less the climb's, but for andes", f"{gap:+,.1f} nats"],
    ]
    timed_runs = [r for r in results if "catch_up" in r and "pgmpy" in r["learners"]]
    if timed_runs:
        share = max(r["learners"][OURS][2] / r["learners"]["pgmpy"][2] for r in timed_runs)
        ratio = max((r["catch_up"] or np.inf) / r["learners"]["PyBNesian"][2] for r in timed_runs)
        rows += [
            ["alarm 10,000: our CPU time over pgmpy's", f"{share:.3f}"],
            ["alarm 10,000: our time to reach PyBNesian's score, over its time", f"{ratio:.2f}"],
        ]
    return rows
