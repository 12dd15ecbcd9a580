"""How likely is a turbine blade to fail near resonance?

The model is the one-degree-of-freedom oscillator in Beachkofski and Lamont, "Evolutionary
Programming Based Stratified Design Space Sampling". Its failure probability is 0.1710.
"""

import numpy as np
from scipy import stats

from edaopt.qmc import OptimizedStratified, estimate_mean

PROBABILITY = 0.1710
NOMINAL_RPM = 9200
EXCITATIONS_PER_TURN = 13


def lognormal(mean, deviation):
    variance = np.log1p((deviation / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


FACTORS = {
    "frequency": stats.norm(1975, 25),  # natural frequency at nominal speed, Hz
    "damping": lognormal(0.0025, 0.0002),
    "allowed": stats.norm(15, 1.5),  # allowed deflection
    "rpm": stats.norm(NOMINAL_RPM, 100),
    "slope": stats.norm(0.1, 0.01),  # rise of the natural frequency, Hz per rpm
    "load": stats.norm(1, 0.13),
    "mode_shape": stats.norm(1, 0.13),
}


def amplification(rpm, natural_frequency, damping):
    ratio = EXCITATIONS_PER_TURN * rpm / 60 / natural_frequency
    return 1 / np.hypot(1 - ratio**2, 2 * damping * ratio)


def fails(runs):
    """Whether each blade deflects too far. The nominal blade uses 20% of what is allowed."""
    natural_frequency = runs["frequency"] + runs["slope"] * (runs["rpm"] - NOMINAL_RPM)
    gain = amplification(runs["rpm"], natural_frequency, runs["damping"])
    relative_gain = gain / amplification(NOMINAL_RPM, 1950, 0.0025)
    return 0.2 * 15 * runs["load"] * runs["mode_shape"] * relative_gain > runs["allowed"]


def fails_at(points):
    """The same, for points of the unit cube."""
    columns = zip(FACTORS.items(), points.T, strict=True)
    return fails({name: factor.ppf(column) for (name, factor), column in columns})


def main():
    result = estimate_mean(fails, FACTORS, 200, replicates=10, rng=0)
    low, high = result.interval
    print(f"Failure probability {result.mean:.4f} from {result.nfev} runs")
    print(f"95% interval {low:.4f} to {high:.4f}; the true value is {PROBABILITY:.4f}")

    print("\nTypical error of one design of 200 runs:")
    for engine in (stats.qmc.LatinHypercube(7, rng=0), OptimizedStratified(7, rng=0)):
        errors = [fails_at(engine.random(200)).mean() - PROBABILITY for _ in range(100)]
        print(f"  {type(engine).__name__:20} {np.sqrt(np.mean(np.square(errors))):.4f}")


if __name__ == "__main__":
    main()
