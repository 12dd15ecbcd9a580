"""What a new measurement will be, and how far off that may be."""

from __future__ import annotations

import math

import numpy as np

from edaopt.models.kriging._blind import KrigingFit
from edaopt.space._space import Array

_MAX_ROWS = 1000
# Kriging takes its fitted lengths and noise for certain, so that with tens of results only four
# promising runs in five fall within two deviations. This, per parameter and result, gives over 90%.
_DOUBT = 5.0


class Forecast:
    """Kriging on measurements, in the order in which they were made.

    Attributes
    ----------
    lengths : array (d,)
        How far each variable must move to change the result, in the points' units.
    score : float
        Leave-one-out R squared: 1 is perfect, and 0 no better than the mean. The errors are
        scaled up as in Akaike's final prediction error, since the kernel has seen every value.
    """

    def __init__(self, points: Array, values: Array, categorical: Array) -> None:
        rows = _relevant_rows(len(values))
        self._fit = fit = KrigingFit(points[rows], values[rows], categorical, blind=False)
        kernel = fit.model.kernel
        self.lengths = kernel.lengths.copy()
        self.lengths[kernel.frame.ordered] *= kernel.frame.spans
        # A length for each variable, the variance and the noise were all fitted to these rows.
        self._fitted_share = (points.shape[1] + 2) / fit.n_sites
        span, self.score = np.ptp(values[rows]), math.nan
        self.varies = bool(span)
        if self.varies:
            error = np.mean((fit.leave_one_out_errors() / span) ** 2) * (1 + self._fitted_share)
            self.score = float(1 - error / np.var(values[rows][fit.rows] / span))

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of one more measurement at each point."""
        mean, spread = self._fit.predict(points)
        if not self.varies:  # Equal values say nothing of how far another may differ.
            return mean, np.full(len(points), np.nan)
        doubt = math.sqrt(1 + _DOUBT * self._fitted_share)
        return mean, doubt * np.hypot(spread, self._fit.noise_spread)


def _relevant_rows(n: int) -> Array:
    """All rows, or else half from across the table and the latest half, where the search is."""
    if n <= _MAX_ROWS:
        return np.arange(n)
    half = _MAX_ROWS // 2
    return np.append(np.linspace(0, n - half - 1, half).astype(int), np.arange(n - half, n))
