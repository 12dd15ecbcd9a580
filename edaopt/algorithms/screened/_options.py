"""Settings of the screened EDA, and switches for its parts."""

from __future__ import annotations

from dataclasses import dataclass

from edaopt.algorithms._base import AlgorithmOptions


@dataclass(frozen=True, kw_only=True)
class ScreenedOptions(AlgorithmOptions):
    """The switches are not offered to users: a benchmark turns each off to see what it earns."""

    n_startup_trials: int | None = None
    # Take labels for reagents or materials, whose effects mostly add up, and not for branches.
    additive_labels: bool = False
    screen: bool = True
    trend: bool = True
    fitted_warp: bool = True
    ranks_if_stepped: bool = True
    rotation: bool = True
    wide_steps: bool = True
    restarts: bool = True
