"""An EDA whose model is a Gaussian Bayesian network, learned again as the search goes on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from edaopt._validation import check_arcs, did_you_mean
from edaopt.algorithms.papers._emna import EMNA, EMNAOptions
from edaopt.models.gaussian._learning import NetworkRules
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import Gaussian
from edaopt.models.gaussian._search import check_arc_rules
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
        names = self.arc_names
        required, forbidden = (
            [(names.index(parent), names.index(child)) for parent, child in arcs]
            for arcs in (self.required_arcs, self.forbidden_arcs)
        )
        check_arc_rules(list(map(repr, names)), required, forbidden, self.max_parents)

    @property
    def arc_names(self) -> list[str]:
        arcs = (*self.required_arcs, *self.forbidden_arcs)
        return sorted({name for arc in arcs for name in arc}, key=str)


class GBN(EMNA):
    """EMNA's estimate, reduced to the dependencies that the BIC supports."""

    options_type = GBNOptions

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self._rules = NetworkRules(
            required=self._locate("required_arcs"),
            forbidden=self._locate("forbidden_arcs"),
            max_parents=self.options.max_parents,
        )

    def _locate(self, option: str) -> list[tuple[int, int]]:
        """The option's arcs, by position among the numeric variables."""
        names, arcs = self.space.names, getattr(self.options, option)
        for name in (name for arc in arcs for name in arc):
            if name not in names:
                raise ValueError(
                    f"{option} names {name!r}, but the variables are {names[0]!r} to "
                    f"{names[-1]!r}.{did_you_mean(name, names)}"
                )
            if option == "required_arcs" and self.space.categorical[names.index(name)]:
                raise ValueError(
                    f"required_arcs names {name!r}, which is categorical and so not in the "
                    "network; drop the arc."
                )
        node = {names[j]: k for k, j in enumerate(self.numeric)}
        return [(node[parent], node[child]) for parent, child in arcs if {parent, child} <= {*node}]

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
            self._network, self._renewed = self._rules.learn(*moments, n_rows, network), 0.0
            self._arcs = self._network.arcs
        else:
            self._network = LinearGaussianNetwork.from_moments(network.parents, *moments)
        return self._network.joint

    def arcs(self) -> list[tuple[int, int]]:
        return self._arcs_in_space(self._arcs)
