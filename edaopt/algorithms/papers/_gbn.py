"""An EDA whose model is a Gaussian Bayesian network, learned again as the search goes on."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from edaopt._validation import check_arcs, check_names
from edaopt.algorithms.papers._emna import EMNA, EMNAOptions
from edaopt.models._dag import ArcRules
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import Gaussian
from edaopt.models.gaussian._search import learn_network
from edaopt.space._space import Space

NamedArcs = Sequence[tuple[str, str]]

# The arcs are searched for again once this share of the estimate is new.
_RENEWAL = 0.5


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

    def _start(self) -> None:
        super()._start()
        self._network: LinearGaussianNetwork | None = None
        self._arcs: list[tuple[int, int]] = []
        self._renewed = 0.0

    @property
    def _n_dependencies(self) -> int:
        return len(self._arcs)

    def _simplify(self, estimate: Gaussian) -> Gaussian:
        rate, network = self._learning_rate, self._network
        moments = estimate.mean, estimate.covariance
        self._renewed += rate
        if network is None or self._renewed >= _RENEWAL:
            n_rows = self._n_effective * (2 - rate) / rate  # what a fading average is worth
            self._network = learn_network(*moments, n_rows, self._rules, network)
            self._arcs, self._renewed = self._network.arcs, 0.0
        else:
            self._network = LinearGaussianNetwork.from_moments(network.parents, *moments)
        return self._network.joint

    def arcs(self) -> list[tuple[int, int]]:
        return self._arcs_in_space(self._arcs)
