"""minimize_offline on records with copies, wild cells and rules of their own."""

from __future__ import annotations

import warnings

import numpy as np

import edaopt
from benchmarks._harness import Settings, table

TITLE = "Offline optimization from untidy records"

DIM, N_POINTS, NOISE, N_RUNS = 4, 50, 0.2, 20


def with_cell(column, change):
    def spoil(rows):
        rows[0, column] = change(rows[0, column])
        return rows

    return spoil


FAULTS = {
    "None": lambda rows: rows,
    "Every row pasted again, rounded": lambda rows: np.vstack([rows, rows.round(2)]),
    "9999 as a value": with_cell(-1, lambda cell: 9999),
    "-999 as a setting": with_cell(0, lambda cell: -999),
    "A value a tenth of its size": with_cell(-1, lambda cell: cell / 10),
    "A setting a tenth of its size": with_cell(0, lambda cell: cell / 10),
}
# Each is at most 0 where it holds.
RULES = {
    "None": lambda x: 0 * x[..., 0],
    "x0 + x1 <= 1.2": lambda x: x[..., 0] + x[..., 1] - 1.2,
    "x0 <= 1.5 x1": lambda x: x[..., 0] - 1.5 * x[..., 1],
    "The sum of all is at most 2": lambda x: x.sum(axis=-1) - 2,
    "x0 and x1 lie in a disc": lambda x: np.hypot(x[..., 0] - 0.5, x[..., 1] - 0.5) - 0.5,
    "x0, x1 and x2 lie in a ball": lambda x: np.linalg.norm(x[..., :3] - 0.5, axis=-1) - 0.5,
    "The sum of all is 1": lambda x: abs(x.sum(axis=-1) - 1),
}


def minimize(X, y, seed, bounds=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = edaopt.minimize_offline(X, y, bounds, rng=seed)
    return result, " ".join(str(warning.message) for warning in caught)


def with_fault(fault, seed):
    rng = np.random.default_rng([1, seed])
    X, bottom = rng.random((N_POINTS, DIM)), rng.uniform(0.2, 0.8, DIM)
    y = 2 + 10 * ((X - bottom) ** 2).sum(axis=1) + rng.normal(0, NOISE, N_POINTS)
    rows = FAULTS[fault](np.column_stack([X, y]))
    result, warned = minimize(rows[:, :-1], rows[:, -1], seed)
    return [10 * ((result.x - bottom) ** 2).sum(), result.fun_std, "out of line" in warned]


def with_rule(rule, seed):
    rng = np.random.default_rng([3, seed])
    X = rng.dirichlet([2] * DIM, 999) if rule.endswith("is 1") else rng.random((999, DIM))
    X = X[RULES[rule](X) < 1e-9][:N_POINTS]
    bottom = [1, 0 if rule == "x0 <= 1.5 x1" else 1, 0.7, 0.6]
    y = 10 * ((X - bottom) ** 2).sum(axis=1) + rng.normal(0, NOISE, N_POINTS)
    results = [minimize(X, y, seed, bounds)[0] for bounds in (None, [(0, 1)] * DIM)]
    broken = [RULES[rule](result.x) > 1e-3 and result.success for result in results]
    return [*broken, *("was kept to" in result.message for result in results), results[1].success]


def run(settings: Settings):
    seeds = range(1 if settings.quick else N_RUNS)
    return {
        part: {
            case: np.array([one(case, seed) for seed in seeds], float).round(4) for case in cases
        }
        for part, one, cases in (("faults", with_fault, FAULTS), ("rules", with_rule, RULES))
    }


def share(flags):
    return f"{np.mean(flags):.0%}"


def report(results):
    faults, rules = ({k: np.array(v).T for k, v in results[part].items()} for part in results)
    return "\n\n".join(
        [
            f"A bowl in {DIM} variables, recorded {N_POINTS} times with noise of {NOISE}. Regret "
            "is the true value at the answer, less the least possible. Each row has "
            f"{faults['None'].shape[1]} runs.",
            table(
                ["Fault", "Median regret", "Worst regret", "Median `fun_std`", "A row is named"],
                [
                    [
                        name,
                        *map("{:.3f}".format, (np.median(loss), loss.max(), np.median(std))),
                        share(named),
                    ]
                    for name, (loss, std, named) in faults.items()
                ],
            ),
            "Here every record obeys a rule that is not stated, and the bowl's bottom lies beyond "
            "it. Without a rule the bottom is in a corner, and holding back is a loss. The table "
            "gives the answers that break the rule and report success, and those that were held to "
            "the records' region, without `bounds` and with the unit cube as `bounds`. With "
            "`bounds`, an answer may leave that region, and is then no success.",
            table(
                [
                    "Rule",
                    "Broken",
                    "Broken, with bounds",
                    "Held",
                    "Held, with bounds",
                    "Success, with bounds",
                ],
                [[name, *map(share, columns)] for name, columns in rules.items()],
            ),
        ]
    )
