"""`method="auto"` on COCO's bbob-mixint and bbob suites."""

from __future__ import annotations

from benchmarks._harness import estimated_share, share_won, table
from benchmarks.optimizers._auto_runs import (
    SCIPY_PEERS,
    cached_peer,
    coco_problem,
    errors,
    microseconds,
    run_ours,
    solved,
)

TITLE = '"auto" on bbob-mixint and bbob'
BUDGET, PRECISION = 10_000, 1e-8
INSTANCES = {"bbob": 1, "bbob-mixint": 2}
PEERS = (*SCIPY_PEERS, "CMA-ES")
GROUPS = {
    "Separable": range(1, 6),
    "Moderate conditioning": range(6, 10),
    "Ill-conditioned": range(10, 15),
    "Multimodal, with structure": range(15, 20),
    "Multimodal, weak structure": range(20, 25),
}


def run(settings):
    budget, functions = (1500, range(1, 25, 5)) if settings.quick else (BUDGET, range(1, 25))
    results = {suite: [] for suite in INSTANCES}
    for suite, n_instances in INSTANCES.items():
        for instance in range(1, 2 if settings.quick else n_instances + 1):
            for function in functions:
                problem, seed = (
                    coco_problem(suite, function, instance, 10),
                    100 * instance + function,
                )
                runs = {
                    n: cached_peer(settings, n, problem, budget, PRECISION, seed) for n in PEERS
                }
                runs["auto"] = run_ours(problem, budget, PRECISION, seed)
                results[suite].append({"function": function, **runs})
    return results


def share(cases, peer):
    ours, theirs = (errors([case[name] for case in cases], 0, PRECISION) for name in ("auto", peer))
    return share_won(ours, theirs)


def _suite_report(suite, cases):
    rows = []
    for group, functions in GROUPS.items():
        if part := [case for case in cases if case["function"] in functions]:
            rows.append([group, len(part), *(f"{share(part, peer):.2f}" for peer in PEERS)])
    shares = [share(cases, peer) for peer in PEERS]
    rows.append(["All", len(cases), *(estimated_share(won, len(cases)) for won in shares)])
    runs = {name: [case[name] for case in cases] for name in ("auto", *PEERS)}
    notes = "; ".join(
        f"{name} {sum(solved(some, PRECISION))}, at {microseconds(some)}"
        for name, some in runs.items()
    )
    header = [suite, "Pairs", *(f"Against {peer}" for peer in PEERS)]
    return f"{table(header, rows)}\n\nRuns solved, and CPU microseconds per evaluation: {notes}."


def report(results):
    method = f"""\
Share of paired runs in which "auto" ends lower, in 10 variables after {BUDGET:,} evaluations, with
one run on each of the first instances of the 24 functions. Two runs that both come within 1e-8 of
the optimum tie, however soon, and a tie counts half. Other instances of the same functions were
used in development.

CMA-ES is the `cmaes` package, with margin on bbob-mixint, restarted with twice the population when
it stops. SciPy's two solvers are run as on the problems with known optima."""
    return "\n\n".join([method, *(_suite_report(*item) for item in results.items())])
