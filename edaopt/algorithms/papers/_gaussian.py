"""The Gaussian EDAs: EMNA, with a full covariance matrix, and GBN, with a network in its place.

docs/algorithms/optimizers.md credits and explains the three estimates.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from edaopt._validation import check_arcs, check_choice, check_names, check_number
from edaopt.algorithms._base import Population
from edaopt.algorithms._ranking import rank_weights
from edaopt.algorithms.papers._restarting import RestartingAlgorithm, RestartOptions
from edaopt.models._dag import ArcRules
from edaopt.models._histogram import LevelHistogram
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import Gaussian, PathRule, moments
from edaopt.models.gaussian._search import learn_network
from edaopt.space._space import Array, Space

_SELECTION_SHARES = {"adaptive": 0.5, "weighted": 0.2, "textbook": 0.5}
_UNIFORM_VARIANCE = 1 / 12
# Keeps every direction alive, at a width that the Gaussian does not take for rounding error.
_RIDGE = 1e-12
_LEAST_DEVIATION = 1e-16
_LEVEL_RATE = 0.3
_MAX_DOUBLINGS = 4

NamedArcs = Sequence[tuple[str, str]]

# The arcs are searched for again once this share of the estimate is new.
_RENEWAL = 0.5


@dataclass(frozen=True, kw_only=True)
class EMNAOptions(RestartOptions):
    """See `edaopt.samplers.EMNASampler`."""

    estimate: str = "adaptive"
    selection_share: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("estimate", self.estimate, _SELECTION_SHARES)
        if self.selection_share is not None:
            check_number("selection_share", self.selection_share, 0, 1, strict=True)


def weighted_estimate(ranked: Array, count: int) -> tuple[Array, Array]:
    """The weighted mean of the first rows, and their spread about the mean of all rows."""
    return moments(ranked[:count], rank_weights(count), about=ranked.mean(axis=0))


class EMNA(RestartingAlgorithm):
    """A Gaussian over the numeric variables, and a histogram for each categorical one.

    Attributes
    ----------
    estimate : Gaussian
        What the selected points say.
    model : Gaussian
        What points are drawn from; a subclass may simplify the estimate in `_simplify`.
    """

    options_type: ClassVar[type[EMNAOptions]] = EMNAOptions

    def _start(self) -> None:
        d, options = self.numeric.size, self.options
        doublings = min(self.n_restarts, _MAX_DOUBLINGS)
        self._size = options.population_size or self._default_size() << doublings
        share = options.selection_share or _SELECTION_SHARES[options.estimate]
        count = max(round(share * self._size), 2)
        equal = options.estimate == "textbook"
        self._weights = np.full(count, 1 / count) if equal else rank_weights(count)
        self._n_effective = 1 / float(self._weights @ self._weights)
        self._levels = LevelHistogram(self.space, self.listed)
        self.estimate = self.model = Gaussian(np.full(d, 0.5), np.eye(d) * _UNIFORM_VARIANCE)
        self._path, self._floor = np.zeros(d), np.zeros(d)

    def _default_size(self) -> int:
        d = self.space.dim
        if self.options.estimate != "adaptive":
            # With no memory, one generation has to fix the whole covariance.
            return max(min(50 * d, self.budget // 10), 12)
        return max(min(4 * d, self.budget // (50 * d)), 6 + int(3 * math.log(d)))

    def _propose(self, n: int, rng: np.random.Generator) -> Array:
        return self._with_levels(self.model.sample(n, rng), self._levels, rng)

    def _update(self, offspring: Population) -> None:
        adaptive, count = self.options.estimate == "adaptive", len(self._weights)
        if adaptive and self.best is not None:
            offspring = offspring.join(self.best).ranked()
        elif np.isnan(offspring.values[0]):
            return
        if self.listed.size:
            chosen = offspring.points[:count, self.listed]
            self._levels.learn(chosen, _LEVEL_RATE, remember=True, weights=self._weights)
        if not self.numeric.size:
            return
        ranked = offspring.points[:, self.numeric]
        if adaptive:
            mean, covariance = self._adaptive_estimate(ranked[:count])
        elif self.options.estimate == "weighted":
            mean, covariance = weighted_estimate(ranked, count)
        else:
            mean, covariance = moments(ranked[:count])
        self._floor = np.maximum(self._least_deviations(mean), _LEAST_DEVIATION) ** 2
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal() * (1 + _RIDGE), self._floor))
        self.estimate = Gaussian(mean, covariance)
        self.model = self._simplify(self.estimate)

    def _simplify(self, estimate: Gaussian) -> Gaussian:
        return estimate

    @property
    def _n_dependencies(self) -> int:
        return math.comb(self.numeric.size, 2)

    @property
    def _learning_rate(self) -> float:
        """The newest generation's share in the estimate: less, the more there is to estimate."""
        if self.options.estimate != "adaptive":
            return 1.0
        n_needed = (self._n_dependencies + 2.5 * self.numeric.size + 2) / 2
        return self._n_effective / (n_needed + self._n_effective)

    def _adaptive_estimate(self, selected: Array) -> tuple[Array, Array]:
        """Blend in the spread about the old mean, and rescale by how steadily the mean moves."""
        offsets = selected - self.model.mean
        # Rounding and the bounds pin some variables; those say nothing about the right scale.
        free = (self.estimate.covariance.diagonal() > 1.5 * self._floor) & (
            (selected != selected[0]).any(axis=0)
        )
        model = self.model if free.all() else self.model.marginal(np.flatnonzero(free))
        noise = model.whiten(offsets[:, free])
        # A point that the model did not draw pulls no harder than one from its edge.
        reach = math.sqrt(noise.shape[1]) + 2
        pull = reach / np.maximum(np.sqrt((noise * noise).sum(axis=1)), reach)[:, None]
        offsets[:, free] *= pull
        rate, weights = self._learning_rate, self._weights
        spread = (offsets.T * weights) @ offsets
        covariance = (1 - rate) * self.estimate.covariance + rate * spread
        scales = np.where(free, self._growth(weights @ (noise * pull), free), 1.0)
        scales = np.minimum(scales, np.sqrt(_UNIFORM_VARIANCE / covariance.diagonal()))
        return self.model.mean + weights @ offsets, covariance * scales * scales[:, None]

    def _growth(self, step: Array, free: Array) -> float:
        """The factor for the spread of the free variables, whose mean has taken this step."""
        if not free.any():
            return 1.0
        rule = PathRule(len(step), self._n_effective)
        self._path[free] = path = rule.extend(self._path[free], step)
        return rule.growth(path)


@dataclass(frozen=True, kw_only=True)
class GBNOptions(EMNAOptions):
    """See `edaopt.samplers.GBNSampler`."""

    required_arcs: NamedArcs = ()
    forbidden_arcs: NamedArcs = ()
    max_parents: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(max_parents=0)
        for option in ("required_arcs", "forbidden_arcs"):
            object.__setattr__(self, option, check_arcs(option, getattr(self, option)))
        self.arc_rules(self.arc_names)

    def arc_rules(self, nodes: Sequence[Hashable]) -> ArcRules:
        return ArcRules.from_names(nodes, self.required_arcs, self.forbidden_arcs, self.max_parents)

    @property
    def arc_names(self) -> list[str]:
        arcs = (*self.required_arcs, *self.forbidden_arcs)
        return sorted({name for arc in arcs for name in arc}, key=str)


class GBN(EMNA):
    """EMNA's estimate, reduced to the dependencies that the BIC supports."""

    options_type = GBNOptions

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        for option in ("required_arcs", "forbidden_arcs"):
            named = [name for arc in getattr(self.options, option) for name in arc]
            check_names(option, named, space.names, "a variable")
        nodes = [space.names[j] for j in self.numeric]
        for name in (name for arc in self.options.required_arcs for name in arc):
            if name not in nodes:
                raise ValueError(
                    f"required_arcs names {name!r}, which is categorical and so not in the "
                    "network; drop the arc."
                )
        self._rules = self.options.arc_rules(nodes)
        self._renewed = 0.0

    @property
    def _n_dependencies(self) -> int:
        return len(self.arcs())

    def _simplify(self, estimate: Gaussian) -> Gaussian:
        rate, network = self._learning_rate, self.network
        moments = estimate.mean, estimate.covariance
        self._renewed += rate
        if network is None or self._renewed >= _RENEWAL:
            n_rows = self._n_effective * (2 - rate) / rate  # what a fading average is worth
            self.network = learn_network(*moments, n_rows, self._rules, network)
            self._renewed = 0.0
        else:
            self.network = LinearGaussianNetwork.from_moments(network.parents, *moments)
        return self.network.joint
