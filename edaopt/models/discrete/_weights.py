"""Fitting a weight to each node of class networks, on leave-one-out terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtrc

from edaopt.models.discrete._network import GAP, DiscreteNetwork
from edaopt.models.discrete._posterior import WeightedNetworks, class_terms, log_prior
from edaopt.models.discrete._tables import BackOff

# Past this many terms (8 bytes each) the weights are fitted on a sample of the rows.
_MAX_TERMS = 50_000_000
_CHUNK_CELLS = 2**21
# Rows with many gaps only steer the weights here, so a rough sum will do.
_MAX_CARRIED_CELLS = 2**9
_SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class TrainingRows:
    """Distinct rows: their codes for each network, total weights, and weights to leave out."""

    codes: Sequence[np.ndarray]
    weights: np.ndarray
    own_weights: np.ndarray


def weigh_nodes(
    networks: Sequence[DiscreteNetwork], data: TrainingRows, smoothing: float, penalty: float | None
) -> WeightedNetworks:
    """Fit the weights under a ridge ``penalty``; without one they are all 1.

    When no feature is linked to the class, the fitted weights are all 0.
    """
    target, n_classes = len(networks[0].parents) - 1, networks[0].n_states[-1]
    blankets = [n.children[target] + [target] * bool(n.parents[target]) for n in networks]
    bounds = np.cumsum([0, *map(len, blankets)])
    labels = data.codes[0][target]
    rows, masses = _subsample(
        labels, data.weights, _MAX_TERMS // max(bounds[-1] * (n_classes - 1), 1)
    )
    terms = np.empty((bounds[-1], n_classes - 1, len(rows)))
    for i, network in enumerate(networks):
        block = terms[bounds[i] : bounds[i + 1]]
        _fill_terms(block, network, blankets[i], data, data.codes[i], rows, smoothing)
    spreads = np.array([np.abs(term).mean(axis=0) @ masses for term in terms]) / masses.sum()

    def unpack(flat: np.ndarray) -> np.ndarray:
        by_node = np.zeros((len(networks), target + 1))
        for i, blanket in enumerate(blankets):
            by_node[i, blanket] = flat[bounds[i] : bounds[i + 1]]
        return by_node

    if penalty is None:
        importances = _importances(networks, unpack(spreads))
        return WeightedNetworks(
            networks, np.ones((1, target + 1)), np.zeros(n_classes), importances
        )

    regression = _Regression(terms, labels[rows], masses, log_prior(networks[0]), penalty)
    weights, offsets, gain = regression.fit(np.ones(len(rows)))
    if gain < np.count_nonzero(weights) + 2 and not _any_associated(networks[-1], data):
        weights[:] = 0.0
    importances = _importances(networks, unpack(weights * spreads))
    known = data.codes[0][:target, rows] != GAP
    if not importances.any():
        offsets[:] = 0.0
    elif not known.all():
        weights, offsets, _ = regression.fit(np.einsum("j,ji->i", importances, known), weights)

    by_node = unpack(weights)
    for i, blanket in enumerate(blankets):
        # The other nodes speak of the class only through gaps, and take their network's mean.
        others = np.setdiff1d(np.arange(target + 1), blanket)
        by_node[i, others] = by_node[i, blanket].mean() if blanket else 0.0
    return WeightedNetworks(networks, by_node, offsets, importances)


def _subsample(
    labels: np.ndarray, weights: np.ndarray, limit: int
) -> tuple[np.ndarray, np.ndarray]:
    """At most about ``limit`` rows with weights that stand for all; rare classes stay whole."""
    masses, sizes = weights.copy(), np.bincount(labels)
    for done, label in enumerate(np.argsort(sizes, kind="stable")):
        quota = max(limit // (len(sizes) - done), 2)
        if sizes[label] > quota:
            members = np.flatnonzero(labels == label)
            step = weights[members].sum() / quota
            masses[members] = np.diff(np.rint(weights[members].cumsum() / step), prepend=0) * step
        limit -= min(quota, sizes[label])
    return np.flatnonzero(masses), masses[masses > 0]


def _fill_terms(
    terms: np.ndarray,
    network: DiscreteNetwork,
    blanket: list[int],
    data: TrainingRows,
    codes: np.ndarray,
    rows: np.ndarray,
    smoothing: float,
) -> None:
    """Each node's log terms for each class less those for the first, by row."""
    target, states = len(codes) - 1, range(network.n_states[-1])
    # A row with a gap in a family was not counted in its table, so needs no leaving out.
    with_gaps = np.flatnonzero((codes == GAP).any(axis=0)[rows])
    size = max(_CHUNK_CELLS // (len(codes) * len(states)), 1)
    for start in range(0, len(with_gaps), size):
        chunk = with_gaps[start : start + size]
        features = codes[:target, rows[chunk]]
        logs = np.array([class_terms(network, features, s, _MAX_CARRIED_CELLS)[0] for s in states])
        terms[:, :, chunk] = (logs[1:] - logs[0]).transpose(2, 0, 1)[blanket]
    for term, node in zip(terms, blanket, strict=True):
        counts = BackOff(codes, data.weights, network.n_states, network.family(node), smoothing)
        known = counts.known[rows]
        own = data.own_weights[rows[known]]
        logs = np.log([counts.left_out(rows[known], own, target, state) for state in states])
        term[:, known] = logs[1:] - logs[0]
        if node == target:
            prior = log_prior(network)
            term -= (prior[1:] - prior[0])[:, None]


def _importances(networks: Sequence[DiscreteNetwork], by_node: np.ndarray) -> np.ndarray:
    """Shares by feature; the class's own term goes to its parents."""
    totals = by_node[:, :-1].sum(axis=0)
    for network, own in zip(networks, by_node[:, -1], strict=True):
        for parent in network.parents[-1]:
            totals[parent] += own / len(network.parents[-1])
    return totals / totals.sum() if totals.any() else totals


def _any_associated(network: DiscreteNetwork, data: TrainingRows) -> bool:
    """Whether any feature passes a Bonferroni-corrected chi-squared test against the class."""
    *features, labels = data.codes[-1]
    n_classes, p_values = network.n_states[-1], []
    for column, n_states in zip(features, network.n_states, strict=False):
        cells = (column.astype(np.intp) + 1) * n_classes + labels
        counts = np.bincount(cells, data.weights, (n_states + 1) * n_classes)
        table = counts.reshape(-1, n_classes)[1:]
        table = table[table.any(axis=1)][:, table.any(axis=0)]
        if min(table.shape) > 1:
            expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
            freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
            p_values.append(chdtrc(freedom, ((table - expected) ** 2 / expected).sum()))
    return bool(p_values) and min(p_values) * len(p_values) < _SIGNIFICANCE


class _Regression:
    """Multinomial logistic regression whose non-negative weights are shared by the classes."""

    def __init__(
        self,
        terms: np.ndarray,
        labels: np.ndarray,
        masses: np.ndarray,
        prior: np.ndarray,
        penalty: float,
    ) -> None:
        self._terms = terms.reshape(len(terms), (len(prior) - 1) * len(labels))
        self._picked = labels, np.arange(len(labels))
        self._masses, self._prior, self._penalty = masses, prior, penalty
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
        first = origin if start is None else np.append(start, origin[n:]) * self._scales
        bounds = [(0.0, None)] * n + [(None, None)] * (len(origin) - n)
        options = {"ftol": 1e-7, "gtol": 1e-3, "maxiter": 300, "maxcor": 20}
        result = minimize(
            self._loss, first, (exposure,), "L-BFGS-B", True, bounds=bounds, options=options
        )
        return *self._parameters(result.x), self._loss(origin, exposure)[0] - result.fun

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
        gradient = np.append(by_weight + self._penalty * weights, by_offset) / self._scales
        return loss + self._penalty / 2 * weights @ weights, gradient
