"""The regression that weighs a model's terms."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize


class WeightRegression:
    """Multinomial logistic regression whose non-negative weights are shared by the classes.

    ``terms`` is by term, class and row, each class's less the first's. A ridge ``penalty`` pulls
    the weights towards ``centres``.
    """

    def __init__(
        self,
        terms: np.ndarray,
        labels: np.ndarray,
        masses: np.ndarray,
        prior: np.ndarray,
        penalty: float,
        centres: np.ndarray,
    ) -> None:
        self._terms = terms.reshape(len(terms), (len(prior) - 1) * len(labels))
        self._picked = labels, np.arange(len(labels))
        self._masses, self._prior, self._penalty = masses, prior, penalty
        self._centres = centres
        # The optimizer sees parameters scaled to about unit curvature, and terms centred.
        variances = np.exp(prior[1:]) * (1 - np.exp(prior[1:])) + 1e-6
        self._means = terms @ masses / masses.sum()
        squares = [(t - m[:, None]) ** 2 @ masses for t, m in zip(terms, self._means, strict=True)]
        curvatures = np.reshape(squares, self._means.shape) @ variances + penalty
        self._scales = np.sqrt(np.append(curvatures, variances * masses.sum()) + 1e-6)

    def fit(
        self, exposure: np.ndarray, start: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Weights, offsets by class, and the penalized log-likelihood gained over the prior."""
        n, origin = len(self._terms), np.zeros(len(self._scales))
        first = np.append(self._centres if start is None else start, origin[n:]) * self._scales
        bounds = [(0.0, None)] * n + [(None, None)] * (len(origin) - n)
        options = {"ftol": 1e-7, "gtol": 1e-3, "maxiter": 300, "maxcor": 20}
        result = minimize(
            self._loss, first, (exposure,), "L-BFGS-B", True, bounds=bounds, options=options
        )
        at_prior = -self._masses @ self._prior[self._picked[0]]
        return *self._parameters(result.x), at_prior - result.fun

    def _parameters(self, scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, offsets = np.split(scaled / self._scales, [len(self._terms)])
        return weights, np.append(0.0, offsets - weights @ self._means)

    def _loss(self, scaled: np.ndarray, exposure: np.ndarray) -> tuple[float, np.ndarray]:
        weights, offsets = self._parameters(scaled)
        scores = self._prior[:, None] + offsets[:, None] * exposure
        scores[1:] += (weights @ self._terms).reshape(-1, len(exposure))
        scores -= scores.max(axis=0)
        odds = np.exp(scores)
        totals = odds.sum(axis=0)
        loss = self._masses @ (np.log(totals) - scores[self._picked])
        errors = odds * (self._masses / totals)
        errors[self._picked] -= self._masses
        by_offset = errors[1:] @ exposure
        by_weight = self._terms @ errors[1:].ravel() - self._means @ by_offset
        excess = weights - self._centres
        gradient = np.append(by_weight + self._penalty * excess, by_offset) / self._scales
        return loss + self._penalty / 2 * excess @ excess, gradient
