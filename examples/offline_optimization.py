"""Choose a reactor's next setting from a log of 80 batches, without running another.

The log is simulated, so that the prediction can be compared with the truth.
"""

import numpy as np
import optuna
import pandas as pd

import edaopt
from edaopt.samplers import OfflineSampler

BEST_HEAT = {"nickel": 175, "palladium": 150, "platinum": 160}
BASE_WASTE = {"nickel": 9, "palladium": 5, "platinum": 7}


def true_waste(heat, minutes, passes, catalyst):
    """Percent of the batch lost; at best 5."""
    off_heat, off_time = (heat - BEST_HEAT[catalyst]) / 20, np.log(minutes / 45)
    curve = off_heat**2 + 4 * off_time**2 + off_heat * off_time
    return BASE_WASTE[catalyst] + curve + 0.5 * (passes - 3) ** 2


def simulate_log(n=80):
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {
            "heat": rng.uniform(120, 220, n),
            "minutes": rng.uniform(10, 120, n),
            "passes": rng.integers(1, 7, n),
            "catalyst": rng.choice(list(BEST_HEAT), n),
        }
    )
    waste = [true_waste(**batch) for batch in log.to_dict("records")]
    return log.assign(waste=waste + rng.normal(0, 0.3, n))


def main():
    log = simulate_log()
    result = edaopt.minimize_offline(
        log, "waste", {"minutes": edaopt.Real(10, 120, log=True)}, rng=0
    )
    print(result.x.to_string())
    print(f"\nPredicted waste {result.fun:.2f} +- {result.fun_std:.2f} ({result.kriging} kriging)")
    print(f"True waste      {true_waste(**result.x):.2f}")
    print(f"Best in the log {result.best_recorded_fun:.2f}")

    print("\nA shortlist, if palladium is not to be had:")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=OfflineSampler(log, "waste", seed=0))
    for _ in range(3):
        trial = study.ask()
        catalyst = trial.suggest_categorical("catalyst", ["nickel", "platinum"])
        minutes = trial.suggest_float("minutes", 10, 120, log=True)
        heat, passes = trial.suggest_float("heat", 120, 220), trial.suggest_int("passes", 1, 6)
        print(f"  {catalyst}, {heat:.0f} degrees, {minutes:.0f} minutes, {passes} passes")


if __name__ == "__main__":
    main()
