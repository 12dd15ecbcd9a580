"""Table 1 of Wong, Lee and Leung again: HEP beside MDLEP, and the default beside both."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from benchmarks._harness import Settings, table
from benchmarks.networks._standard import bic, draw_sample, wrong_arcs

TITLE = "HEP beside MDLEP"
NEEDS_DATA = True

SEARCHES = {
    "hep": "HEP",
    "hep-repair": "HEP with cycle repair",
    "mdlep": "MDLEP",
    "refined": "default search",
}
# The MDL less the true network's, generation of the best, and wrong arcs.
PAPER = {"hep": (-72.0, 932.0, 3.6), "mdlep": (180.7, 3653.2, 7.6)}
N_ROWS, N_SAMPLES, RUNS_PER_SAMPLE = 10_000, 3, 7
GENERATIONS = 5_000


def measure(settings: Settings, search: str, sample: int, seed: int) -> list[float]:
    from edaopt.estimators import HEPNetwork

    data, truth = draw_sample(settings.data, "alarm", N_ROWS, sample)
    true_score = bic(data, truth) - len(truth) * math.log(data.shape[1])
    model = HEPNetwork(search=search, criterion="mdl", random_state=seed)
    model.set_params(max_generations=50 if settings.quick else GENERATIONS)
    bits = (true_score - model.fit(data).score_history_) / math.log(2)
    found_at = int(np.argmax(bits <= bits[-1] + 0.01))
    return np.round([bits[-1], found_at, wrong_arcs(model.edges_, truth)], 2).tolist()


def run(settings: Settings) -> dict:
    n_samples, n_runs = (1, 2) if settings.quick else (N_SAMPLES, RUNS_PER_SAMPLE)
    cases = list(product(range(n_samples), range(n_runs)))
    return {search: [measure(settings, search, *case) for case in cases] for search in SEARCHES}


def report(results: dict) -> str:
    rows = []
    for search, runs in results.items():
        mdl, generation, wrong = np.mean(runs, axis=0)
        error = np.std(runs, axis=0, ddof=1)[0] / math.sqrt(len(runs))
        rows.append(
            [SEARCHES[search], f"{mdl:.0f}", f"{error:.0f}", f"{generation:,.0f}", f"{wrong:.1f}"]
        )
    for search, (mdl, generation, wrong) in PAPER.items():
        rows.append(
            [f"{SEARCHES[search]} in the paper", f"{mdl:.0f}", "", f"{generation:,.0f}", wrong]
        )
    header = ["Search", "MDL", "Its standard error", "Generation of the best", "Wrong arcs"]
    return f"""\
Each search has {len(runs)} runs, over {N_SAMPLES} samples of {N_ROWS:,} rows of alarm, with
`criterion="mdl"`. HEP and MDLEP have the paper's 50 networks, 7 opponents, at most 5 parents and
{GENERATIONS:,} generations. The MDL is in bits, less the true network's, so lower is better. Wrong
arcs are added, omitted or reversed ones, reversals that no data could detect included. The paper's
figures are means of 40 runs on its own sample. Its runs on fewer rows and on PRINTD are not
repeated.

{table(header, rows)}
"""
