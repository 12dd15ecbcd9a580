"""The peers' structure learners: each takes a categorical table and returns arcs and CPU time."""

from __future__ import annotations

import pandas as pd

from benchmarks._harness import timed


def pgmpy_climb(data: pd.DataFrame) -> tuple[list, float]:
    from pgmpy.causal_discovery import HillClimbSearch

    search = HillClimbSearch(scoring_method="bic-d", return_type="dag", show_progress=False)
    return timed(lambda: list(search.fit(data).causal_graph_.edges()))


def pyagrum_tabu(data: pd.DataFrame) -> tuple[list, float]:
    import pyagrum

    def learn() -> list:
        learner = pyagrum.BNLearner(data.apply(lambda column: "s" + column.astype(str)))
        learner.setNumberOfThreads(1)
        learner.useScoreBIC()
        learner.useNoPrior()
        learner.useLocalSearchWithTabuList()
        return [tuple(map(learner.nameFromId, arc)) for arc in learner.learnDAG().arcs()]

    pyagrum.setNumberOfThreads(1)
    return timed(learn)


def pybnesian_climb(data: pd.DataFrame) -> tuple[list, float]:
    import pybnesian

    # PyBNesian reads only categories backed by Python strings.
    table = data.apply(lambda c: c.cat.rename_categories(c.cat.categories.astype(object)))
    options = {"bn_type": pybnesian.DiscreteBNType(), "score": "bic", "operators": ["arcs"]}
    # Where a run is short enough for one interruption to matter, the fastest of three counts.
    repeats = 3 if data.shape[1] < 100 else 1
    runs = [timed(lambda: pybnesian.hc(table, **options).arcs()) for _ in range(repeats)]
    return min(runs, key=lambda run: run[1])


PEERS = {"pgmpy": pgmpy_climb, "pyAgrum": pyagrum_tabu, "PyBNesian": pybnesian_climb}
