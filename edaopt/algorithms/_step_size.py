"""The step-size rule of Hansen, "The CMA Evolution Strategy: A Tutorial"."""

from __future__ import annotations

import math

from edaopt.space._space import Array


class PathRule:
    """Lengthens the steps while the mean's recent moves line up, and shortens them otherwise.

    The *path* is a fading sum of the moves in standard deviations. Under random selection it is
    a standard normal vector, so its length tells progress from chance.

    Parameters
    ----------
    d : int
        The number of variables.
    n_effective : float
        How many equal parents the weighted ones are worth.
    """

    def __init__(self, d: int, n_effective: float) -> None:
        self.rate = rate = (n_effective + 2) / (d + n_effective + 5)
        self._gain = math.sqrt(rate * (2 - rate) * n_effective)
        self._damping = 1 + rate + 2 * max(math.sqrt((n_effective - 1) / (d + 1)) - 1, 0)
        self._chance_length = 1 - 1 / (4 * d) + 1 / (21 * d * d)  # per square root of d

    def extend(self, path: Array, move: Array) -> Array:
        return (1 - self.rate) * path + self._gain * move

    def length(self, path: Array) -> float:
        """The path's length, where 1 is what chance gives."""
        return math.sqrt(path @ path / len(path)) / self._chance_length

    def growth(self, path: Array) -> float:
        """The factor for the step size, at most e."""
        return math.exp(min(self.rate / self._damping * (self.length(path) - 1), 1))
