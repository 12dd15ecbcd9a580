"""An EDA whose model is a Gaussian Bayesian network, learned again as the search goes on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from edaopt._validation import did_you_mean
from edaopt.algorithms.papers._emna import EMNA, EMNAOptions
from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._normal import Gaussian
from edaopt.models.gaussian._search import check_arc_rules, climb_bic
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
            object.__setattr__(self, option, _read_arcs(option, getattr(self, option)))
        names = self.arc_names
        required, forbidden = (
            [(names.index(parent), names.index(child)) for parent, child in arcs]
            for arcs in (self.required_arcs, self.forbidden_arcs)
        )
        check_arc_rules(list(map(repr, names)), required, forbidden, self.max_parents)

    @property
    def arc_names(self) -> list[str]:
        return sorted({name for arc in (*self.required_arcs, *self.forbidden_arcs) for name in arc})


def _read_arcs(option: str, given: Any) -> NamedArcs:
    arcs = list(given) if isinstance(given, Iterable) else [given]
    for arc in arcs:
        is_pair = isinstance(arc, (tuple, list)) and len(arc) == 2
        if not is_pair or not all(isinstance(name, str) for name in arc):
            raise TypeError(
                f"{option} must be a list of (parent, child) names, such as [('x0', 'x1')]; "
                f"got {given!r}."
            )
    return tuple((parent, child) for parent, child in arcs)


class GBN(EMNA):
    """EMNA's estimate, reduced to the dependencies that the BIC supports."""

    options_type = GBNOptions

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self._required = self._locate("required_arcs")
        self._forbidden = self._locate("forbidden_arcs")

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
        self._parents: Sequence[tuple[int, ...]] = [()] * self.numeric.size
        self._arcs: list[tuple[int, int]] = []
        self._renewed = 1.0

    @property
    def _n_dependencies(self) -> int:
        return len(self._arcs)

    def _simplify(self, estimate: Gaussian) -> Gaussian:
        rate = self._learning_rate
        self._renewed += rate
        if self._renewed >= _RENEWAL:
            self._renewed = 0.0
            self._parents = climb_bic(
                estimate.covariance,
                self._n_effective * (2 - rate) / rate,  # the rows that a fading average is worth
                required=self._required,
                forbidden=self._forbidden,
                max_parents=self.options.max_parents,
                start=self._arcs,
                patience=0,
            )
        network = LinearGaussianNetwork.from_moments(
            self._parents, estimate.mean, estimate.covariance
        )
        self._arcs = network.arcs
        return network.joint

    def arcs(self) -> list[tuple[int, int]]:
        return self._arcs_in_space(self._arcs)
