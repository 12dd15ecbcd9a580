"""The step that every EDA with a Gaussian network takes: new arcs, and their parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from edaopt.models.gaussian._network import LinearGaussianNetwork
from edaopt.models.gaussian._search import Arc, climb_bic
from edaopt.space._space import Array


@dataclass(frozen=True, kw_only=True)
class NetworkRules:
    """What the user knows about the arcs."""

    required: Sequence[Arc] = ()
    forbidden: Sequence[Arc] = ()
    max_parents: int | None = None

    def learn(
        self,
        mean: Array,
        covariance: Array,
        n_rows: float,
        previous: LinearGaussianNetwork | None,
        *,
        thorough: bool = False,
    ) -> LinearGaussianNetwork:
        """The network for these moments, by a climb from the arcs of the generation before.

        A plain climb is enough to follow a population. A ``thorough`` one is for showing.
        """
        parents = climb_bic(
            covariance,
            n_rows,
            required=self.required,
            forbidden=self.forbidden,
            max_parents=self.max_parents,
            start=() if previous is None else previous.arcs,
            patience=None if thorough else 0,
        )
        return LinearGaussianNetwork.from_moments(parents, mean, covariance)
