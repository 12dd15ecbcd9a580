"""Experiments to a specification: screening, runs within limits, descriptors and confirmation."""

from __future__ import annotations

import warnings
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import edaopt
from benchmarks._harness import Settings, table
from benchmarks.designs import _campaigns
from benchmarks.designs._campaigns import Task
from benchmarks.designs.rounds import mean, ours
from edaopt.qmc import design

TITLE = "Experiments to a specification"
NEEDS_DATA = True
N_PROCESSES, N_SCREENINGS, N_CAMPAIGNS = 20, 100, 50
CHECKPOINTS = 20, 30
CAMPAIGNS = ("None", 5), ("DFT", 5), ("Random numbers", 5), ("DFT", 2)
IN_SPECIFICATION, NOISE = 0.008, 0.02


class Process:
    """Three random smooth responses of four or five factors, with limits that few settings meet."""

    def __init__(self, seed: int) -> None:
        self._rng = rng = np.random.default_rng([25, seed])
        dim = 4 + seed % 2
        self.factors = dict.fromkeys("abcde"[:dim], (0, 1))
        self._waves, self._phases = rng.normal(0, 1.3, (3, dim, 6)), rng.uniform(0, 7, (3, 1, 6))
        sample = self.truth(pd.DataFrame(rng.random((20_000, dim)), columns=list(self.factors)))
        self._noise, ranks, centre = (
            NOISE * sample.std(),
            sample.rank(pct=True),
            rng.uniform(0.3, 0.7),
        )
        # A floor, a ceiling and a window, tightened together.
        misses = np.maximum.reduce([1 - ranks.u, ranks.v, 2 * (ranks.w - centre).abs()])
        share = np.quantile(misses, IN_SPECIFICATION)
        window = sample.w.quantile(np.clip([centre - share / 2, centre + share / 2], 0, 1))
        self.limits = {
            "u": (sample.u.quantile(1 - share), np.inf),
            "v": (-np.inf, sample.v.quantile(share)),
            "w": tuple(window),
        }

    def truth(self, runs: pd.DataFrame) -> pd.DataFrame:
        heights = np.sin(runs[list(self.factors)].to_numpy(float) @ self._waves + self._phases)
        return pd.DataFrame(heights.sum(axis=2).T, columns=list("uvw"), index=runs.index)

    def measure(self, runs: pd.DataFrame) -> pd.DataFrame:
        errors = self._rng.normal(0, self._noise, (len(runs), 3))
        return runs[list(self.factors)].join(self.truth(runs) + errors)


def to_specification(seed: int) -> list[float]:
    """Suggested runs within the limits, their stated chances, and the review's coverage."""
    process, rng, chances = Process(seed), np.random.default_rng(seed), 0.0
    sheet = process.measure(design(process.factors, 10, rng=rng))
    for _ in range(5):
        runs = edaopt.suggest(process.factors, sheet, 4, limits=process.limits, rng=rng)
        sheet = pd.concat([sheet, process.measure(runs)], ignore_index=True)
        chances += runs["chance"].sum()
    real = process.truth(sheet[10:])
    within = np.all([real[name].between(*ends) for name, ends in process.limits.items()], axis=0)
    found = edaopt.review(process.factors, sheet, maximize="u", limits=process.limits, rng=rng)
    again = process.measure(pd.DataFrame([found.best] * 200))
    covered = [(again[y] - found.predicted[y]).abs() < 2 * found.std[y] for y in "uvw"]
    return [within.sum(), chances, np.mean(covered)]


def screens(seed: int, criterion: str) -> bool:
    """Whether the three largest of 11 fitted slopes are those of the active factors."""
    rng = np.random.default_rng(seed)
    X = design(dict.fromkeys(range(11), (-1, 1)), 12, criterion=criterion, rng=rng).to_numpy()
    active = rng.choice(11, 3, replace=False)
    y = X[:, active] @ (rng.uniform(1.5, 3, 3) * rng.choice([-1, 1], 3)) + rng.normal(size=12)
    slopes = np.linalg.lstsq(np.c_[X, np.ones(12)], y)[0][:11]
    return set(np.argsort(-np.abs(slopes))[:3]) == set(active)


def descriptors(settings: Settings, kind: str) -> dict[str, pd.DataFrame]:
    found = {}
    for part in ("Base", "Ligand", "Solvent") * (kind != "None"):
        path = (
            settings.data
            / "experiments/descriptors"
            / f"direct_arylation_{part.lower()}_dft.csv.gz"
        )
        known = pd.read_csv(path, index_col=f"{part.lower()}_SMILES").select_dtypes("number")
        noise = np.random.default_rng(len(part)).normal(size=known.shape)
        found[f"{part}_SMILES"] = known if kind == "DFT" else pd.DataFrame(noise, known.index)
    return found


def run(settings: Settings) -> dict[str, Any]:
    def seeds(count: int) -> range:
        return range(2 if settings.quick else count)

    task, yields = Task.load(settings.data, "direct_arylation"), []
    with warnings.catch_warnings(action="ignore"):
        for kind, batch in CAMPAIGNS:
            described = descriptors(settings, kind)
            with patch.multiple(_campaigns, BATCH=batch, REACTION_RUNS=max(CHECKPOINTS)):
                runs = [ours(task, s, described)["values"] for s in seeds(N_CAMPAIGNS)]
            yields.append([kind, batch, [[max(v[:n]) for n in CHECKPOINTS] for v in runs]])
        limits = [to_specification(seed) for seed in seeds(N_PROCESSES)]
    found = {
        c: np.mean([screens(s, c) for s in seeds(N_SCREENINGS)])
        for c in ("screening", "wraparound")
    }
    return {"limits": limits, "screening": found, "yields": yields}


def report(results: dict[str, Any]) -> str:
    (within, chances, covered), found = np.transpose(results["limits"]), results["screening"]
    rows = [[*case, *map(mean, np.transpose(runs))] for *case, runs in results["yields"]]
    return (
        f"Of 11 factors, three have effects of 1.5 to 3 times the noise. In {N_SCREENINGS} designs "
        f'of 12 runs, `criterion="screening"` ranks those three first {found["screening"]:.0%} of '
        f"the time, and the default criterion {found['wraparound']:.0%}.\n\n"
        f"Each of {len(within)} generated processes has three smooth responses, with limits that "
        f"{IN_SPECIFICATION:.1%} of its settings meet. After ten designed runs and five batches of "
        f"four, {mean(within)} ± {mean(within).margin:.1f} of the 20 suggested runs were within "
        "all limits (at worst "
        f"{within.min():.0f}), and their `chance` column added up to {chances.mean():.1f}. Two of "
        f"`review`'s standard deviations then covered {covered.mean():.0%} of confirmation runs. "
        "These processes had no part in development.\n\n"
        "The table gives the best yield on direct_arylation, when base, ligand "
        "and solvent come with the descriptors of Shields et al. (2021), or with as many random "
        "numbers. BayBE publishes 91.9 and 96.6 with Mordred descriptors, in batches of two.\n\n"
        + table(["Descriptors", "Batch", "20 runs", "30 runs"], rows)
    )
