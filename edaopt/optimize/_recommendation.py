"""What `recommend` returns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from edaopt._stored._state import Stored
from edaopt.models.gaussian._network import LinearGaussianNetwork

if TYPE_CHECKING:
    import pandas as pd

    from edaopt.estimators import GaussianNetwork


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Recommendation(Stored):
    """The result of `edaopt.recommend`.

    Attributes
    ----------
    best : pandas.Series
        The recommended value of each decision.
    cost : float
        Its cost.
    plausibility : float
        From 0 to 1: its likelihood in the records under today's conditions, as a share of the
        most typical setting's.
    alternatives : pandas.DataFrame
        ``best`` and then distinct settings that rank nearly as well, each with its ``cost``
        and ``plausibility``.
    similar : pandas.DataFrame
        The records made under conditions like today's, each with its ``cost`` at today's prices.
    similar_cost : float
        Their mean cost.
    history : pandas.DataFrame
        For each generation: ``best_cost``, the cost of the best-ranked setting so far, and the
        generation's ``mean_cost`` and ``dispersion`` (the standard deviation of its costs).
    network : edaopt.estimators.GaussianNetwork
        Over the decisions, the numeric environment and ``"cost"``, learned from the last
        selection and the similar records.
    alpha : float
    message : str
        Why the search stopped.

    Examples
    --------
    >>> import edaopt
    >>> records = {"soap": [4, 5, 6, 5, 4, 6, 5, 3, 7, 5]}
    >>> result = edaopt.recommend(records, {"soap": 2}, alpha=1, rng=0)
    >>> round(result.cost, 1), result.similar_cost, result.network.edges_
    (10.0, 10.0, [('soap', 'cost')])
    """

    best: pd.Series
    cost: float
    plausibility: float
    alternatives: pd.DataFrame
    similar: pd.DataFrame
    similar_cost: float
    history: pd.DataFrame
    alpha: float
    message: str
    _network: LinearGaussianNetwork
    _nodes: list[Hashable]
    _arc_rules: dict[str, Any] = field(default_factory=dict)

    _rebuilt = ("_network",)

    def _to_plain(self) -> dict[str, Any]:
        fields = ("parents", "mean", "coefficients", "variances")
        return {"network": {name: getattr(self._network, name) for name in fields}}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        parents = [tuple(family) for family in plain["network"]["parents"]]
        vars(self)["_network"] = LinearGaussianNetwork(**plain["network"] | {"parents": parents})

    @cached_property
    def network(self) -> GaussianNetwork:
        from edaopt.estimators import GaussianNetwork  # loads scikit-learn

        return GaussianNetwork._from_network(self._network, self._nodes, **self._arc_rules)

    def __repr__(self) -> str:
        return (
            f"Recommendation at alpha={self.alpha:g}: cost {self.cost:.6g} (similar records "
            f"{self.similar_cost:.6g}), plausibility {self.plausibility:.2f}\n"
            + self.best.to_string()
        )
