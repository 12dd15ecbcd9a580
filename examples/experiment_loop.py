"""Plan a reaction in rounds, with a CSV file as the only record.

Run it with ``python examples/experiment_loop.py``. It writes runs.csv and effects.png to the
current folder. A formula stands in for the laboratory.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import edaopt
from edaopt.estimators import KrigingRegressor
from edaopt.inspection import effects
from edaopt.plots import plot_effects
from edaopt.qmc import design

SHEET = Path("runs.csv")
FACTORS = {
    "temperature": edaopt.Integer(40, 120, step=5),
    "catalyst": ["Ni", "Pd", "Cu"],
    "stirring": [200, 400, 600],
    "water": edaopt.Integer(0, 60, step=5),
    "ethanol": edaopt.Integer(10, 90, step=5),
    "toluene": edaopt.Integer(0, 50, step=5),
}
RULES = {
    "mixture": ["water", "ethanol", "toluene"],
    "total": 100,
    "constraint": lambda run: (run.temperature <= 100) | (run.ethanol <= 40),
}


def true_yield(runs: pd.DataFrame) -> pd.Series:
    activity = runs.catalyst.map({"Ni": 0.7, "Pd": 0.95, "Cu": 0.45})
    misfit = ((runs.temperature - 95) / 45) ** 2 + ((runs.water - 15) / 40) ** 2
    return 100 * activity * np.exp(-misfit)


def run_pending(rng: np.random.Generator) -> None:
    """The laboratory's part: fill in each blank yield."""
    sheet = pd.read_csv(SHEET)
    measured = (true_yield(sheet) + rng.normal(0, 1.5, len(sheet))).round(1)
    sheet["yield"] = sheet["yield"].fillna(measured)
    sheet.to_csv(SHEET, index=False)


def main() -> None:
    if SHEET.exists():
        raise SystemExit(f"{SHEET} exists already; move it away to start again.")
    rng = np.random.default_rng(0)
    design(FACTORS, 12, **RULES, rng=rng).assign(**{"yield": np.nan}).to_csv(SHEET, index=False)
    run_pending(rng)

    for round_number in range(1, 4):
        sheet = pd.read_csv(SHEET)
        runs = edaopt.suggest(FACTORS, sheet, 4, maximize="yield", **RULES, rng=rng)
        print(
            f"Round {round_number}: best yield so far {sheet['yield'].max()}, "
            f"cross-validated score {runs.attrs['cv_score']['yield']:.2f}"
        )
        print(runs.round(1).to_string(index=False), end="\n\n")
        pd.concat([sheet, runs]).to_csv(SHEET, index=False)
        run_pending(rng)

    sheet = pd.read_csv(SHEET)
    settings = sheet[list(FACTORS)]
    model = KrigingRegressor().fit(settings, sheet["yield"])
    swings = effects(model, settings).groupby("feature", sort=False)["effect"].agg(np.ptp)
    print(f"How far each factor moves the yield:\n{swings.round(1).to_string(header=False)}")
    plot_effects(model, settings).figure.savefig("effects.png", dpi=120, bbox_inches="tight")
    print(f"\nBest run:\n{sheet.loc[sheet['yield'].idxmax(), [*FACTORS, 'yield']].to_string()}")


if __name__ == "__main__":
    main()
