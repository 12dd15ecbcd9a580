"""What a caller may ask of the design search. Importing this compiles and loads nothing."""

from __future__ import annotations

from dataclasses import dataclass

from edaopt._validation import check_choice, check_flag, check_integer

CRITERIA = ("wraparound", "maximin", "maxpro", "spacing")
EFFORTS = {"low": 0.1, "normal": 1.0, "high": 30.0}
# A search compares every pair of points; a lattice needs memory only for its coordinates.
MAX_SEARCHED_POINTS = 10_000
MAX_COORDINATES = 20_000_000


@dataclass(frozen=True)
class Options:
    criterion: str = "wraparound"
    effort: str | int = "normal"
    scramble: bool = True

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        check_flag("scramble", self.scramble)
        if isinstance(self.effort, str):
            check_choice("effort", self.effort, EFFORTS)
        else:
            object.__setattr__(self, "effort", check_integer("effort", self.effort, 0))

    def moves(self, normal: float) -> int:
        """The number of moves asked for, given what is normal for the design."""
        return round(normal * EFFORTS[self.effort]) if isinstance(self.effort, str) else self.effort


def check_size(n_total: int, d: int, *, searched: bool) -> None:
    if n_total * d > MAX_COORDINATES:
        raise ValueError(
            f"A design of {n_total:,} points in {d:,} dimensions is past the limit of "
            f"{MAX_COORDINATES:,} coordinates. Draw several smaller designs, or use "
            "scipy.stats.qmc.Sobol."
        )
    if searched and n_total > MAX_SEARCHED_POINTS:
        raise ValueError(
            f"This design needs a search over pairs of points, which is limited to "
            f"{MAX_SEARCHED_POINTS:,} points; got {n_total:,}. Larger designs need "
            "criterion='wraparound', a continuous factor, no constraint and no existing points. "
            "Or use scipy.stats.qmc.Sobol."
        )
