"""Switches for the parts of the screened EDA."""

from __future__ import annotations

from dataclasses import dataclass

from edaopt.algorithms._base import Options


@dataclass(frozen=True, kw_only=True)
class ScreenedOptions(Options):
    """Not offered to users: the ablation benchmark turns each part off to see what it earns."""

    screen: bool = True
    trend: bool = True
    fitted_warp: bool = True
    rotation: bool = True
    density: bool = True
    spacing: bool = True
    trust_region: bool = True
    restarts: bool = True
