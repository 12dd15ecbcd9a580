"""Table 1 of Wong, Lee and Leung again: HEP beside MDLEP, and the default beside both."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from benchmarks._harness import Settings, table, timed
from benchmarks.networks._standard import bic, draw_sample, wrong_arcs

TITLE = "HEP beside MDLEP"
NEEDS_DATA = True

SEARCHES = {"hep": "HEP", "mdlep": "MDLEP", "refined": "default search"}
# By rows: the MDL less the true network's, seconds, generation of the best, and wrong arcs.
PAPER = {
    1_000: {"hep": (-661.8, 212.1, 750.1, 12.0), "mdlep": (-559.1, 1115.4, 4353.3, 18.7)},
    10_000: {"hep": (-72.0, 942.5, 932.0, 3.6), "mdlep": (180.7, 6443.0, 3653.2, 7.6)},
}
N_RUNS = 3


def run(settings: Settings) -> list[dict]:
    from edaopt.estimators import HEPNetwork

    results = []
    for n_rows in [1_000] if settings.quick else PAPER:
        data, truth = draw_sample(settings.data, "alarm", n_rows, 0)
        true_score = bic(data, truth) - len(truth) * math.log(data.shape[1])
        HEPNetwork(max_generations=0).fit(data)  # Loads the compiled kernels.
        for search in SEARCHES:
            runs = []
            for seed in range(2 if settings.quick else N_RUNS):
                model = HEPNetwork(search=search, criterion="mdl", random_state=seed)
                model.set_params(max_generations=50 if settings.quick else 5_000)
                seconds = timed(partial(model.fit, data))[1]
                bits = (true_score - model.score_history_) / math.log(2)
                found_at = int(np.argmax(bits <= bits[-1] + 0.01))
                runs.append([bits[-1], seconds, found_at, wrong_arcs(model.edges_, truth), bits[0]])
            results.append({"rows": n_rows, "search": search, "runs": np.round(runs, 2)})
    return results


def report(results: list[dict]) -> str:
    rows = []
    for result in results:
        runs = np.array(result["runs"])
        cells = [
            f"{m:,.1f} ± {s:,.1f}" for m, s in zip(runs.mean(0), runs.std(0, ddof=1), strict=True)
        ]
        for i, figure in enumerate(PAPER[result["rows"]].get(result["search"], ())):
            cells[i] += f" ({figure:,.1f})"
        rows.append([f"{result['rows']:,}", SEARCHES[result["search"]], *cells])
    hep, mdlep = (
        np.array([np.mean(r["runs"], axis=0) for r in results if r["search"] == search])
        for search in ("hep", "mdlep")
    )
    leads, sooner = np.sum(hep[:, 0] < mdlep[:, 0]), np.max(hep[:, 2] / mdlep[:, 2])
    header = ["MDL", "CPU seconds", "Generation of the best", "Wrong arcs", "MDL at the start"]
    return f"""\
One sample of alarm for each size, with `criterion="mdl"`. HEP and MDLEP have the paper's settings:
50 networks, 5,000 generations, 7 opponents and at most 5 parents. Cells give the mean and standard
deviation of {N_RUNS} runs, with the paper's mean of 40 in brackets. The MDL is in bits, less the
true network's, so lower is better. Wrong arcs are added, omitted or reversed ones, reversals that
no data could detect included. The paper had its own samples and a Sun Ultra-5; its runs on 2,000
and 5,000 rows and on PRINTD are not repeated.

{table(["Rows", "Search", *header], rows)}

The paper's HEP ends with a better score than its MDLEP. Ours does so at {leads} of {len(hep)}
sizes, and comes to its best network in at most {sooner:.0%} of MDLEP's generations.
"""
