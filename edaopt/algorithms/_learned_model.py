"""What an algorithm has learned, by variable name and in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from edaopt._stored._state import Stored, publish
from edaopt.space._space import Array, Space
from edaopt.space._variables import Categorical, Integer, Ordinal

_MAX_LISTED_LEVELS, _N_BINS = 30, 20
# A sample within this share of the range has settled. Its shape is then of no interest, and soon
# only rounding, so it becomes one bin in the whole range.
_SETTLED = 1e-5


@dataclass(frozen=True, eq=False)
class Marginal(Stored):
    """A histogram over the levels of a variable, or over bins of its range.

    Attributes
    ----------
    probabilities : ndarray
        One for each level or bin.
    levels : tuple or None
        The values that the probabilities belong to, if the variable has few.
    edges : ndarray or None
        Otherwise the edges of the bins, one more than the probabilities.
    log : bool
        Whether the variable is searched on a logarithmic scale.

    Examples
    --------
    >>> import edaopt
    >>> bounds = [edaopt.Categorical(["a", "b"]), (0, 1)]
    >>> result = edaopt.minimize(lambda x: x[1] + (x[0] == "a"), bounds, method="histogram", rng=0)
    >>> marginal = result.model.histograms["x0"]
    >>> marginal.levels
    ('a', 'b')
    """

    probabilities: Array
    levels: tuple[Any, ...] | None = None
    edges: Array | None = None
    log: bool = False


def level_marginal(space: Space, j: int, probabilities: Array) -> Marginal:
    variable, indices = space.variables[j], np.arange(len(probabilities))
    if isinstance(variable, (Ordinal, Categorical)):
        return Marginal(probabilities, levels=variable.values)
    alone = Space([variable])
    numbers = alone.to_numbers(alone.from_levels(indices[:, None]))[:, 0]
    levels = numbers.astype(int) if isinstance(variable, Integer) else numbers
    return Marginal(probabilities, levels=tuple(levels.tolist()), log=variable.log)


def binned_marginal(space: Space, j: int, probabilities: Array, unit_edges: Array) -> Marginal:
    variable = space.variables[j]
    edges = Space([variable]).to_unrounded_numbers(unit_edges[:, None])[:, 0]
    return Marginal(probabilities, edges=edges, log=getattr(variable, "log", False))


def estimate_marginals(space: Space, points: Array) -> list[Marginal]:
    """Histograms of a sample of points."""
    marginals = []
    for j, column in enumerate(space.to_levels(points).T):
        listed = isinstance(space.variables[j], (Ordinal, Categorical))
        if listed or 0 < space.n_levels[j] <= _MAX_LISTED_LEVELS:
            counts = np.bincount(column.astype(int), minlength=int(space.n_levels[j]))
            marginals.append(level_marginal(space, j, counts / len(points)))
        else:
            marginals.append(binned_marginal(space, j, *_bin(points[:, j])))
    return marginals


def _bin(column: Array) -> tuple[Array, Array]:
    low, high = column.min(), column.max()
    if high - low < _SETTLED:
        return np.array([0.0, 1.0, 0.0]), np.array([0.0, low, high, 1.0])
    counts, edges = np.histogram(column, _N_BINS)
    return counts / len(column), edges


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


class ModelSource(Protocol):
    """An `Algorithm`, or anything else that has a model to show."""

    space: Space

    def marginals(self) -> list[Marginal]: ...

    def arcs(self) -> list[tuple[int, int]]: ...


def describe(algorithm: ModelSource) -> LearnedModel:
    names = algorithm.space.names
    return LearnedModel(
        histograms=dict(zip(names, algorithm.marginals(), strict=True)),
        arcs=[(names[parent], names[child]) for parent, child in algorithm.arcs()],
    )
