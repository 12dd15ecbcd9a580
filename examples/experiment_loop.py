"""Take a reaction from screening to confirmation, with a CSV file as the only record.

Run it with ``python examples/experiment_loop.py``. It writes runs.csv and effects.png to the
current folder. A formula stands in for the laboratory.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import edaopt
from edaopt.estimators import KrigingRegressor
from edaopt.plots import plot_effects
from edaopt.qmc import design

SHEET = Path("runs.csv")
FACTORS = {
    "temperature": edaopt.Integer(40, 120, step=5),
    "minutes": edaopt.Integer(10, 90, step=5),
    "catalyst": edaopt.Real(0.2, 5, log=True, step=0.1),
    "stirring": [200, 600],
    "water": edaopt.Integer(0, 10),
    "flask": ["glass", "steel"],
}
GOALS = {"maximize": "yield", "limits": {"impurity": (None, 2)}}
# A factor with a smaller share of the effects is fixed after the screening.
LEAST_IMPORTANCE = 0.03


def measure(runs: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The laboratory's part. Long, hot runs with much catalyst boil over."""
    rate = np.exp((runs.temperature - 80) / 40) * runs.catalyst**0.5
    converted = 100 * (1 - np.exp(-rate * runs.minutes / 50)) + rng.normal(0, 1, len(runs))
    impurity = (runs.temperature - 30) / 30 + runs.catalyst / 8 + rng.normal(0, 0.03, len(runs))
    results = pd.DataFrame({"yield": converted.round(1), "impurity": impurity.round(2)})
    return runs.join(results.astype(object).mask(rate * runs.minutes > 450, "failed"))


def record(runs: pd.DataFrame) -> pd.DataFrame:
    earlier = [pd.read_csv(SHEET)] if SHEET.exists() else []
    pd.concat([*earlier, runs]).to_csv(SHEET, index=False)
    return pd.read_csv(SHEET)


def main() -> None:
    if SHEET.exists():
        raise SystemExit(f"{SHEET} exists already; move it away to start again.")
    rng = np.random.default_rng(0)
    sheet = record(measure(design(FACTORS, 12, criterion="screening", rng=rng), rng))
    shares = edaopt.review(FACTORS, sheet, **GOALS, rng=rng).importances
    factors = {name: FACTORS[name] for name, share in shares.items() if share > LEAST_IMPORTANCE}
    print(f"The screening keeps {', '.join(factors)}.\n")

    for round_number in range(1, 4):
        runs = edaopt.suggest(factors, sheet, 4, **GOALS, rng=rng)
        print(f"Round {round_number}\n{runs.round(2).to_string(index=False)}\n")
        sheet = record(measure(runs, rng))

    found = edaopt.review(factors, sheet, **GOALS, rng=rng)
    confirmation = measure(pd.DataFrame([found.best] * 3), rng)
    print(f"{found}\n\nConfirmation\n{confirmation.to_string(index=False)}")

    sheet = record(confirmation)
    finished = sheet[sheet["yield"] != "failed"]
    model = KrigingRegressor().fit(finished[list(factors)], finished["yield"].astype(float))
    plot_effects(model, finished[list(factors)]).figure.savefig("effects.png", dpi=120)


if __name__ == "__main__":
    main()
