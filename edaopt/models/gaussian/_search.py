"""Learning the arcs of a linear Gaussian network: hill climbing on the BIC, or a polytree."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from edaopt.models._dag import Arc, ArcRules, Parents
from edaopt.models._polytree import HEAD_TO_HEAD_RATIO, TripletFunction, orient, spanning_forest
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import NEGLIGIBLE, moments, standardize
from edaopt.space._space import Array

# Added to the correlations' diagonal, so that an exact linear relation has a finite score.
_RIDGE = 1e-11
# Gains this close are ties, so that rounding does not choose between equivalent graphs.
_TIE = 1e-6
# Turning every node costs about d^4, so larger graphs end with the tabu search.
_MAX_TURNED_NODES, _MAX_SWEEPS = 100, 4
_NO_RULES = ArcRules()
_N_RESAMPLES = 200
_SIGNIFICANCE = 0.05


def learn_network(
    mean: Array,
    covariance: Array,
    n_rows: float,
    rules: ArcRules,
    previous: LinearGaussianNetwork | None,
    *,
    thorough: bool = False,
) -> LinearGaussianNetwork:
    """An EDA's network for these moments, by a climb from the arcs of the generation before.

    A plain climb is enough to follow a population. A ``thorough`` one is for showing.
    """
    start = () if previous is None else previous.arcs
    parents = climb_bic(covariance, n_rows, rules, start=start, thorough=thorough)
    return LinearGaussianNetwork.from_moments(parents, mean, covariance)


def climb_bic(
    covariance: Array,
    n_rows: float,
    rules: ArcRules = _NO_RULES,
    *,
    start: Iterable[Arc] = (),
    thorough: bool = True,
) -> list[Parents]:
    """Each node's parents, found by adding, removing and reversing one arc at a time.

    Parameters
    ----------
    covariance : array (d, d)
    n_rows : float
        The count of rows behind it. No node gains more parents than half of them.
    rules : ArcRules
    start : iterable of (parent, child)
        Arcs to begin with. Those that break a rule are left out.
    thorough : bool
        At a local optimum, a tabu search goes on for a while without a better graph. Then the arcs
        around each node in turn are reversed, and the climb resumed.
    """
    d = len(covariance)
    if d < 2:
        return [()] * d
    graph = _ScoredGraph(covariance, n_rows, rules, start)
    arcs = _search(graph, max(4 * d, 50) if thorough else 0)
    if thorough and d <= _MAX_TURNED_NODES:
        best = zip(*arcs.nonzero(), strict=True)
        arcs = _turn_nodes(_ScoredGraph(covariance, n_rows, rules, best))
    return [tuple(np.flatnonzero(column).tolist()) for column in arcs.T]


def _adjacency(d: int, arcs: Iterable[Arc]) -> Array:
    matrix = np.zeros((d, d), dtype=bool)
    for arc in arcs:
        matrix[arc] = True
    return matrix


def _chain(first: Array, second: Array) -> Array:
    """The product of two boolean matrices, through BLAS."""
    return first.astype(np.float32) @ second.astype(np.float32) > 0


def _closure(arcs: Array) -> Array:
    """Whether a path of one arc or more leads from each node to each other."""
    longer = arcs | _chain(arcs, arcs)
    return longer if np.count_nonzero(longer) == np.count_nonzero(arcs) else _closure(longer)


class _ScoredGraph:
    """A graph with ``gains[parent, child]``, the change in BIC from toggling that arc.

    A child's column depends on its own parents alone, and is cached by them.
    """

    def __init__(
        self,
        covariance: Array,
        n_rows: float,
        rules: ArcRules,
        start: Iterable[Arc],
    ) -> None:
        d = len(covariance)
        self._correlation = standardize(covariance)[1] + _RIDGE * np.eye(d)
        self._half_rows, self._penalty = n_rows / 2, math.log(max(n_rows, 1)) / 2
        self._limit = min(d if rules.max_parents is None else rules.max_parents, (n_rows - 1) // 2)
        self._cache: dict[tuple[int, bytes], Array] = {}
        self.score = 0.0  # relative to the starting graph
        self.arcs = _adjacency(d, rules.required)
        self._fixed = self.arcs | _adjacency(d, rules.forbidden) | np.eye(d, dtype=bool)
        self._paths = _closure(self.arcs)
        for parent, child in start:
            barred = self._fixed[parent, child] or self._paths[child, parent]
            if not barred and np.count_nonzero(self.arcs[:, child]) < self._limit:
                self._add(parent, child)
        self.gains = np.column_stack([self._column(child) for child in range(d)])

    def move_gains(self) -> Array:
        """The gain of the best legal move on each pair, from toggling [0] or reversing [1]."""
        moves = np.empty((2, *self.gains.shape))
        moves[0] = np.where(self._paths.T, -np.inf, self.gains)
        reversible = self.arcs & ~_chain(self.arcs, self._paths)
        moves[1] = np.where(reversible, self.gains + self.gains.T, -np.inf)
        return moves

    def copy(self) -> _ScoredGraph:
        twin = copy.copy(self)  # shares the cache
        twin.arcs, twin.gains, twin._paths = self.arcs.copy(), self.gains.copy(), self._paths.copy()
        return twin

    def can_toggle(self, parent: int, child: int) -> bool:
        return self.gains[parent, child] > -np.inf and not self._paths[child, parent]

    def apply(self, reverse: int, parent: int, child: int) -> None:
        self.score += self.gains[parent, child] + (self.gains[child, parent] if reverse else 0)
        if self.arcs[parent, child]:
            self.arcs[parent, child], self.arcs[child, parent] = False, reverse
            self._paths = _closure(self.arcs)
        else:
            self._add(parent, child)
        for node in (child, parent) if reverse else (child,):
            self.gains[:, node] = self._column(node)

    def _add(self, parent: int, child: int) -> None:
        self.arcs[parent, child] = True
        above, below = self._paths[:, parent].copy(), self._paths[child].copy()
        above[parent] = below[child] = True
        self._paths |= above[:, None] & below

    def _column(self, child: int) -> Array:
        family = self.arcs[:, child].nonzero()[0]
        key = child, family.tobytes()
        if key not in self._cache:
            self._cache[key] = self._toggle_gains(child, family)
        return self._cache[key]

    def _toggle_gains(self, child: int, family: Array) -> Array:
        shared, left = self._correlation[child], self._correlation.diagonal()
        if family.size:
            rows = self._correlation[family]
            whitener = _inverse_root(rows[:, family])
            explained = whitener @ rows
            shared = shared - explained[:, child] @ explained
            left = np.maximum(left - (explained * explained).sum(axis=0), _RIDGE)
        # The child's noise variance after each toggle, as a multiple of what it is now.
        ratios = np.maximum(1 - shared * shared / (left * left[child]), _RIDGE / left[child])
        if family.size:
            slopes = explained[:, child] @ whitener
            ratios[family] = 1 + slopes * slopes / ((whitener * whitener).sum(axis=0) * left[child])
        gains = -self._half_rows * np.log(ratios) - self._penalty
        removals = gains[family] + 2 * self._penalty
        if family.size >= self._limit:
            gains[:] = -np.inf
        gains[family] = removals
        gains[self._fixed[:, child]] = -np.inf
        return gains


def _inverse_root(matrix: Array) -> Array:
    """A matrix W for which W.T @ W is the inverse."""
    root, failed = dpotrf(matrix, lower=True)
    if not failed:
        return dtrtri(root, lower=True)[0]
    spectrum, axes = np.linalg.eigh(matrix)
    return (axes / np.sqrt(np.maximum(spectrum, _RIDGE))).T


def _search(graph: _ScoredGraph, patience: int) -> Array:
    """Take the best move again and again, and return the best graph met."""
    d = len(graph.arcs)
    best, behind, idle = graph.arcs.copy(), 0.0, 0
    free_from = np.zeros((d, d), dtype=int)
    tenure = max(d // 2, 3)
    # Near-singular correlations make scores inexact, so a cycle of moves could seem to gain.
    for step in range(10 * (d * d + patience)):
        moves = graph.move_gains()
        if patience:
            moves[(free_from > step) & (moves <= behind + _TIE)] = -np.inf
        gain = moves.max()
        improves = gain > behind + _TIE
        if gain == -np.inf or (not improves and idle >= patience):
            break
        reverse, cell = divmod(int((moves >= gain - _TIE / 2).argmax()), d * d)
        parent, child = divmod(cell, d)
        graph.apply(reverse, parent, child)
        if improves:
            best, behind, idle = graph.arcs.copy(), 0.0, 0
        else:
            behind, idle = behind - gain, idle + 1
            free_from[parent, child] = free_from[child, parent] = step + 1 + tenure
    return best


def _turn_nodes(graph: _ScoredGraph) -> Array:
    """Reverse all arcs into a node, or out of it, climb again, and keep what scores better.

    A wrongly directed node needs extra arcs among its neighbours, and no single move undoes that.
    """
    d = len(graph.arcs)
    for _ in range(_MAX_SWEEPS):
        before = graph.score
        for node, inward in itertools.product(range(d), (True, False)):
            others = np.flatnonzero(graph.arcs[:, node] if inward else graph.arcs[node]).tolist()
            if not others:
                continue
            trial = graph.copy()
            arcs = [(other, node) if inward else (node, other) for other in others]
            among = [(a, b) for a in others for b in others if graph.arcs[a, b]]
            for parent, child in [*arcs, *among, *(arc[::-1] for arc in arcs)]:
                if trial.can_toggle(parent, child):
                    trial.apply(0, parent, child)
            _search(trial, 0)
            if trial.score > graph.score + _TIE:
                graph = trial
        if graph.score == before:
            break
    return graph.arcs


def mutual_information(correlation: Array) -> Array:
    """The information, in nats, that goes with each correlation coefficient."""
    return -0.5 * np.log1p(-np.minimum(correlation * correlation, 1 - NEGLIGIBLE))


def conditional_information(correlation: Array, x: Array, y: Array, z: Array) -> Array:
    """CMI(x, y | z), which is the information of their partial correlation."""
    xz, yz = correlation[x, z], correlation[y, z]
    left = (1 - xz * xz) * (1 - yz * yz)
    # What z determines has nothing more to share.
    scale = np.sqrt(np.where(left > NEGLIGIBLE, left, np.inf))
    return mutual_information((correlation[x, y] - xz * yz) / scale)


def bootstrap_test(points: Array, rng: np.random.Generator) -> TripletFunction:
    """The paper's costlier rule: CMI exceeds MI in at least 95% of the rows' resamples."""
    shares = np.full(n := len(points), 1 / n)

    def is_head_to_head(x: Array, y: Array, z: Array) -> Array:
        wins = np.zeros(len(x))
        for _ in range(_N_RESAMPLES):
            correlation = standardize(moments(points, rng.multinomial(n, shares))[1])[1]
            marginal = mutual_information(correlation[x, y])
            wins += conditional_information(correlation, x, y, z) > marginal
        return wins >= (1 - _SIGNIFICANCE) * _N_RESAMPLES

    return is_head_to_head


def learn_gaussian_polytree(
    covariance: Array,
    *,
    ratio: float = HEAD_TO_HEAD_RATIO,
    test: TripletFunction | None = None,
    root: int = 0,
    max_parents: int | None = None,
    toll: float = 0.0,
) -> list[tuple[int, ...]]:
    """Each node's parents. ``test``, such as `bootstrap_test`, replaces the ratio rule.

    An edge needs more information than the ``toll``.
    """
    correlation = standardize(covariance)[1]
    information = mutual_information(correlation)

    def ratio_test(x: Array, y: Array, z: Array) -> Array:
        """The paper's rule: x -> z <- y if CMI(x, y | z) is at least ``ratio`` times MI(x, y)."""
        conditional = conditional_information(correlation, x, y, z)
        return (conditional > 0) & (conditional >= ratio * information[x, y])

    edges = spanning_forest(information - toll)
    return orient(len(covariance), edges, test or ratio_test, root=root, max_parents=max_parents)
