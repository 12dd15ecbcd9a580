"""Table 1 of Wong, Lee and Leung again: HEP beside MDLEP, and the default beside both."""

from __future__ import annotations

import math
from functools import partial
from itertools import product

import numpy as np

from benchmarks._harness import Settings, table, timed
from benchmarks.networks._standard import bic, draw_sample, wrong_arcs

TITLE = "HEP beside MDLEP"
NEEDS_DATA = True

SEARCHES = {
    "hep": "HEP",
    "hep-repair": "HEP with cycle repair",
    "mdlep": "MDLEP",
    "refined": "default search",
}
# The MDL less the true network's, seconds, generation of the best, and wrong arcs.
PAPER = {"hep": (-72.0, 942.5, 932.0, 3.6), "mdlep": (180.7, 6443.0, 3653.2, 7.6)}
N_ROWS, N_SAMPLES, RUNS_PER_SAMPLE = 10_000, 3, 7
# The paper's 5,000, but for the form that is least worth the time.
GENERATIONS = {"hep": 1_000, "hep-repair": 5_000, "mdlep": 5_000, "refined": 5_000}


def measure(settings: Settings, search: str, sample: int, seed: int) -> list[float]:
    from edaopt.estimators import HEPNetwork

    data, truth = draw_sample(settings.data, "alarm", N_ROWS, sample)
    true_score = bic(data, truth) - len(truth) * math.log(data.shape[1])
    HEPNetwork(max_generations=0).fit(data[:100])  # Loads the compiled kernels.
    model = HEPNetwork(search=search, criterion="mdl", random_state=seed)
    model.set_params(max_generations=50 if settings.quick else GENERATIONS[search])
    seconds = timed(partial(model.fit, data))[1]
    bits = (true_score - model.score_history_) / math.log(2)
    found_at = int(np.argmax(bits <= bits[-1] + 0.01))
    return np.round([bits[-1], seconds, found_at, wrong_arcs(model.edges_, truth)], 2).tolist()


def run(settings: Settings) -> dict:
    n_samples, n_runs = (1, 2) if settings.quick else (N_SAMPLES, RUNS_PER_SAMPLE)
    cases = list(product(range(n_samples), range(n_runs)))
    return {search: [measure(settings, search, *case) for case in cases] for search in SEARCHES}


def report(results: dict) -> str:
    rows = []
    for search, runs in results.items():
        means, spreads = np.mean(runs, axis=0), np.std(runs, axis=0, ddof=1)
        cells = [
            f"{mean:,.1f} ± {spread:,.1f}" for mean, spread in zip(means, spreads, strict=True)
        ]
        for i, figure in enumerate(PAPER.get(search, ())):
            cells[i] += f" ({figure:,.1f})"
        rows.append([SEARCHES[search], len(runs), f"{GENERATIONS[search]:,}", *cells])
    header = ["MDL", "CPU seconds", "Generation of the best", "Wrong arcs"]
    return f"""\
The runs are spread over {N_SAMPLES} samples of {N_ROWS:,} rows of alarm, with `criterion="mdl"`.
HEP and MDLEP have the paper's 50 networks, 7 opponents and at most 5 parents. The paper ran both
for 5,000 generations; here plain HEP gets fewer, and more could only lower its MDL. Cells give the
mean and standard deviation, with the paper's mean of 40 runs in brackets. The MDL is in bits, less
the true network's, so lower is better. Wrong arcs are added, omitted or reversed ones, reversals
that no data could detect included. The paper had its own sample and a Sun Ultra-5; its runs on
fewer rows and on PRINTD are not repeated.

{table(["Search", "Runs", "Most generations", *header], rows)}
"""
