"""What an algorithm has learned, by variable name."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from edaopt._stored._state import Stored, publish
from edaopt.models._marginal import Marginal
from edaopt.space._space import Space


@dataclass(frozen=True)
class LearnedModel(Stored):
    """The distribution that an optimizer now draws from.

    Get one from a sampler's ``learned_model(study)`` or as ``minimize(...).model``, and draw
    it with `edaopt.plots.plot_model`.

    Attributes
    ----------
    histograms : dict of str to Marginal
        Each variable's distribution, by name. `minimize` names them ``x0``, ``x1`` and so on.
    arcs : list of (str, str)
        Dependencies as (parent, child), for the algorithms that learn a network.

    Examples
    --------
    >>> import edaopt
    >>> result = edaopt.minimize(sum, [(0, 1)] * 2, method="histogram", max_evals=500, rng=0)
    >>> list(result.model.histograms), result.model.arcs
    (['x0', 'x1'], [])
    """

    histograms: dict[str, Marginal]
    arcs: list[tuple[str, str]]


# Samplers return these too, whether or not edaopt.optimize has been imported.
publish("edaopt.optimize", [LearnedModel, Marginal])


class Learner(Protocol):
    """An `Algorithm`, or anything else that has a model to show."""

    space: Space

    def marginals(self) -> list[Marginal]: ...

    def arcs(self) -> list[tuple[int, int]]: ...


def describe(algorithm: Learner) -> LearnedModel:
    names = algorithm.space.names
    return LearnedModel(
        histograms=dict(zip(names, algorithm.marginals(), strict=True)),
        arcs=[(names[parent], names[child]) for parent, child in algorithm.arcs()],
    )
