"""Other libraries' designs in the unit cube, and the scores that every design is given."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from benchmarks._harness import timed

Maker = Callable[[int, int, int], Any]


def maxpro(points: Any) -> float:
    """The d-th root of the mean, over pairs, of 1 / product of squared differences."""
    logs = sum(np.log(pdist(column[:, None], "sqeuclidean")) for column in points.T)
    return float(np.mean(np.exp(-logs)) ** (1 / points.shape[1]))


def score(make: Maker, n: int, d: int, seed: int) -> dict[str, float]:
    make(4, 2, 0)  # Imports and compilation stay out of the time.
    points, seconds = timed(lambda: make(n, d, seed))
    return {"distance": pdist(points).min(), "maxpro": maxpro(points), "seconds": seconds}


def latin(n: int, d: int, seed: int, optimization: str | None = None) -> Any:
    return qmc.LatinHypercube(d, optimization=optimization, rng=seed).random(n)


def sobol(n: int, d: int, seed: int) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return qmc.Sobol(d, rng=seed).random(n)


def smt_ese(n: int, d: int, seed: int) -> Any:
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.tile([0.0, 1.0], (d, 1)), criterion="ese", seed=seed)(n)


def openturns(n: int, d: int, seed: int, p: int | None = 50, steps: int = 2000) -> Any:
    """Annealing on phi_p, or on centred discrepancy if ``p`` is None."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    experiment = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(0, 1)] * d), n, True, True)
    criterion = ot.SpaceFillingC2() if p is None else ot.SpaceFillingPhiP(p)
    cooling = ot.GeometricProfile(10.0, 0.95 ** (2000 / steps), steps)
    return np.array(ot.SimulatedAnnealingLHS(experiment, criterion, cooling).generate())


PEERS: dict[str, Maker] = {
    "SciPy Latin hypercube": latin,
    "SciPy `random-cd`": partial(latin, optimization="random-cd"),
    "Sobol": sobol,
    "SMT `ese`": smt_ese,
    "OpenTURNS phi_p": openturns,
    "OpenTURNS phi_p, 20,000 steps": partial(openturns, steps=20_000),
    "OpenTURNS phi_p, p = 5": partial(openturns, p=5),
    "OpenTURNS C2": partial(openturns, p=None),
}


def peer_seeds(name: str, n: int) -> range:
    """Three seeds, or fewer where one run takes minutes."""
    if name == "OpenTURNS phi_p, 20,000 steps" and n > 100:
        return range(0)
    return range(1 if name == "OpenTURNS phi_p" and n > 500 else 3)
