"""Descent over cells: a cell is one choice of every discrete variable."""

from __future__ import annotations

import numpy as np

from edaopt.algorithms.portfolio._cma_es import zoom
from edaopt.algorithms.portfolio._context import CLEAR_GAIN, Batch, Context, Sample, better
from edaopt.algorithms.portfolio._model import Lattice, LocalModel, fit_model
from edaopt.algorithms.portfolio._refine import is_kinked, refine
from edaopt.space._space import Array

_POLISHING_GAIN = 1e-7  # a record that gains less is the one that was polished before
_VISITS_PER_CELL = 8  # the latest optima of a cell, by which a path is known to join another
# Cells to refine: only a record is worth many neighbours, and a model's ranking is good for few.
_MAX_NEIGHBOURS, _FEW_NEIGHBOURS, _MAX_PROPOSED = 24, 3, 6
_NODES, _NODES_PER_NEIGHBOUR = 8, 4  # of the branch and bound
# The trust region, in ranges, grows to a multiple of a good move and shrinks past a bad one.
_FIRST_RADIUS, _GROWTH, _SHRINKAGE = 0.5, 2, 4
_MAX_SWITCHES, _MAX_PAIRED = 200, 8  # points with one new category, and with two changes
_MAX_PREDICTED = 1_000_000  # outputs, over all pairs of changes


class Descents:
    """Local searches that remember where earlier ones have been."""

    def __init__(self, context: Context) -> None:
        self._context, self._lattice = context, Lattice(context.space)
        self._visited: dict[bytes, list[Sample]] = {}
        self._polished = context.best

    def descend(self, start: Sample) -> None:
        """Move to a local optimum, or until the path joins an earlier one."""
        context = self._context
        here = refine(context, start)
        walk = _CellSearch(context, self._lattice)
        while not here.failed and context.space.discrete.any() and self._is_new(here):
            if context.is_overdue(here) or (found := walk.improve(here)) is None:
                break
            here = found
        if context.is_record(here) and here.beats(self._polished, _POLISHING_GAIN):
            here = refine(context, here, precise=True)
            if context.continuous.size and not context.noisy and is_kinked(context, here):
                here = better(here, zoom(context, here))
            self._polished = here

    def _is_new(self, here: Sample) -> bool:
        earlier = self._visited.setdefault(self._context.cell(here.point), [])
        if not all(here.beats(old, CLEAR_GAIN) or old.beats(here, CLEAR_GAIN) for old in earlier):
            return False
        earlier[:] = [*earlier, here][-_VISITS_PER_CELL:]
        return True


class _CellSearch:
    """One path from cell to better cell, inside a trust region."""

    def __init__(self, context: Context, lattice: Lattice) -> None:
        self._context, self._lattice = context, lattice
        self._tried: set[bytes] = set()
        self._radius = _FIRST_RADIUS

    def improve(self, here: Sample) -> Sample | None:
        """The refined point of a better cell, if one is found."""
        context = self._context
        self._tried.add(context.cell(here.point))
        # Only a record is worth refining every neighbour for.
        effort = _MAX_NEIGHBOURS if context.is_record(here) else _FEW_NEIGHBOURS
        if context.unordered.size and (found := self._switch(here, effort)):
            return found
        if not self._lattice.columns.size:
            return None
        model = fit_model(context, self._lattice, here)
        found = self._follow(model, here, effort)
        if not found and model.measured is model.singles:
            found = self._combine(model.singles, here)
        measured = model.measured.best()
        if measured.beats(found or here) and self._is_untried(measured.point):
            return refine(context, measured)
        return found

    def _follow(self, model: LocalModel, here: Sample, effort: int) -> Sample | None:
        """Try the cells that the model likes best, in ever smaller regions."""
        lattice = self._lattice
        levels = lattice.levels(here.point)
        while True:
            reach = np.maximum(np.floor(self._radius * lattice.last), 1)
            box = np.clip([levels - reach, levels + reach], 0, lattice.last)
            cells = self._propose(model, here, box, _NODES + _NODES_PER_NEIGHBOUR * effort)
            if not len(cells):
                return None
            batch = self._context.evaluate(cells)
            if found := self._first_better(batch, here, min(effort, _MAX_PROPOSED)):
                distance = np.abs(lattice.levels(found.point) - levels) / lattice.last
                self._radius = min(max(self._radius, _GROWTH * distance.max()), 1.0)
                return found
            reach = np.abs(lattice.levels(cells) - levels).max(axis=0)
            if reach.max() <= 1:
                return None
            self._radius = (reach / lattice.last)[reach > 1].max() / _SHRINKAGE

    def _propose(self, model: LocalModel, here: Sample, box: Array, nodes: int) -> Array:
        """Untried cells' points, with the continuous variables where the model expects them."""
        context = self._context
        cells = list(model.program.cells(box, nodes)) if model.program else []
        if not cells:
            return np.empty((0, len(here.point)))
        levels, steps = zip(*sorted(cells, key=lambda cell: cell[1].change), strict=True)
        points, columns = self._lattice.place(here.point, np.array(levels)), context.continuous
        points[:, columns] += np.array([step.move[: len(columns)] for step in steps])
        return np.clip(points[[self._is_untried(point) for point in points]], 0, 1)

    def _is_untried(self, point: Array) -> bool:
        return self._context.cell(point) not in self._tried

    def _first_better(self, batch: Batch, here: Sample, limit: int) -> Sample | None:
        """Refine the first rows in turn, unless one is better as it stands."""
        starts = [batch.best()]
        if not starts[0].beats(here):
            starts = [batch.sample(row) for row in range(min(limit, len(batch.values)))]
        for start in starts:
            self._tried.add(self._context.cell(start.point))
            refined = refine(self._context, start, rival=here)
            if refined.beats(here):
                return refined
        return None

    def _switch(self, here: Sample, effort: int) -> Sample | None:
        """Try other categories, one variable at a time."""
        context, space = self._context, self._context.space
        counts = space.n_levels[context.unordered].astype(int)
        columns = np.repeat(context.unordered, counts - 1)
        shifts = np.concatenate([np.arange(1, count) for count in counts])
        chosen = context.rng.permutation(len(columns))[:_MAX_SWITCHES]
        rows, columns = np.tile(space.to_levels(here.point), (len(chosen), 1)), columns[chosen]
        moved = np.arange(len(chosen)), columns
        rows[moved] = (rows[moved] + shifts[chosen]) % space.n_levels[columns]
        batch = context.evaluate(space.from_levels(rows))
        if found := self._combine(batch, here):
            return found
        untried = [row for row in batch.order() if self._is_untried(batch.points[row])]
        if not untried:
            return None
        return self._first_better(batch.take(np.array(untried)), here, effort)

    def _combine(self, singles: Batch, here: Sample) -> Sample | None:
        """Make several of the single changes at once, as if their effects added up."""
        points = np.vstack([_stacked(singles, here), _paired(self._context, singles, here)])
        if len(points):
            singles = singles.join(self._context.evaluate(points))
        if not singles.best().beats(here):
            return None
        return self._first_better(singles, here, 1)


def _stacked(singles: Batch, here: Sample) -> Array:
    """Points with the best 2, 4, 8 and so on of the changes that help on their own."""
    helpful = [row for row in singles.order() if singles.sample(row).beats(here)]
    point, points = here.point, []
    for count, row in enumerate(helpful, 1):
        point = np.where(point == here.point, singles.points[row], point)
        if count > 1 and (count.bit_count() == 1 or count == len(helpful)):
            points.append(point)
    return np.reshape(points, (-1, len(point)))


def _paired(context: Context, singles: Batch, here: Sample) -> Array:
    """Points with two changes, where one frees the room in a constraint that the other needs."""
    if not len(context.scales):
        return singles.points[:0]
    most = int(np.sqrt(_MAX_PREDICTED / len(here.outputs)))
    singles = singles.take(context.rng.permutation(len(singles.values))[:most])
    changed = (singles.points != here.point).argmax(axis=1)
    i, j = np.nonzero(changed[:, None] < changed)
    outputs = singles.outputs[i] + singles.outputs[j] - here.outputs
    violations = context.violation(outputs[:, 1:])
    hopeful = (violations < here.violation) | ((violations == 0) & (outputs[:, 0] < here.value))
    rows = np.flatnonzero(hopeful)
    rows = rows[np.lexsort((outputs[rows, 0], violations[rows]))[:_MAX_PAIRED]]
    first, second = singles.points[i[rows]], singles.points[j[rows]]
    return np.where(first == here.point, second, first)
