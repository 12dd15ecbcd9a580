"""The objective as a tree: each node is a suggest call, and each branch a value that it got."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from edaopt._studies._parameters import Grid


class Node:
    """The state of the objective after some values.

    Attributes
    ----------
    column : int or None
        The variable that is asked for next, within ``grid``; None if no trial went on from here.
    end : int or None
        The record of a trial that ended here.
    final : bool
        Whether that trial was complete, so that it cannot have ended by accident.
    used_up : bool
        Whether every way on from here has been tried.
    """

    __slots__ = (
        "by_number",
        "children",
        "column",
        "end",
        "final",
        "grid",
        "n_used_up",
        "number",
        "used_up",
    )

    def __init__(self, number: float = math.nan) -> None:
        self.number = number
        self.column: int | None = None
        self.grid = Grid(0, 0, 0)
        self.children: dict[float | None, Node] = {}
        self.by_number: dict[float, Node] = {}  # a short cut, for numbers with no rounding error
        self.end: int | None = None
        self.final = self.used_up = False
        self.n_used_up = 0

    def ask(self, column: int, grid: Grid) -> None:
        self.column, self.end = column, None
        if grid != self.grid:
            keyed = {grid.key(child.number): child for child in self.children.values()}
            keyed.pop(None, None)
            self.grid, self.children = grid, keyed
            self.by_number = {child.number: child for child in keyed.values()}
            self.n_used_up = sum(child.used_up for child in keyed.values())


class SuggestTree:
    """Tells exactly which proposals lead to a trial that has been run, and finds the others."""

    def __init__(self) -> None:
        self.root = Node()

    def add(self, calls: dict[int, tuple[Grid, float]], end: int, *, complete: bool) -> bool:
        """Take in the range and value of each variable of a trial, in the order of asking.

        Returns False if the trial stopped where others went on, which proves nothing.
        """
        left, path, ended = dict(calls), [self.root], True
        while left:
            node = path[-1]
            if node.final or (node.column is not None and node.column not in left):
                return self._start_over(calls, end, complete)
            # Following the tree's own order allows for trials whose parameters were reordered.
            column = next(iter(left)) if node.column is None else node.column
            grid, number = left.pop(column)
            node.ask(column, grid)
            key = grid.key(number)
            # Trials rarely meet again past a continuous value, so the tree stops there.
            if key is None or grid.size == math.inf:
                break
            if key not in node.children:
                node.children[key] = node.by_number[number] = Node(number)
            path.append(node.children[key])
        else:
            node = path[-1]
            if node.column is None:
                node.end, node.final = end, node.final or complete
            elif complete:
                return self._start_over(calls, end, complete)
            else:
                ended = False
        _recount(path)
        return ended

    def _start_over(self, calls: dict[int, tuple[Grid, float]], end: int, complete: bool) -> bool:
        """The trial contradicts an earlier one, so the objective is no longer the same."""
        self.root = Node()
        return self.add(calls, end, complete=complete)

    def follow(self, row: list[float]) -> tuple[list[int], int | None]:
        """Move a row's numbers into the ranges that it is known to meet.

        Returns the variables that it is known to be asked for, and the record that it repeats.
        """
        asked: list[int] = []
        node: Node | None = self.root
        while node is not None and node.column is not None:
            column, number = node.column, row[node.column]
            child = node.by_number.get(number)
            if child is None:
                if math.isnan(number):
                    return asked, None
                if not node.grid.low <= number <= node.grid.high or node.grid.step:
                    row[column] = number = node.grid.fit(number)
                child = node.children.get(node.grid.key(number)) if node.children else None
            asked.append(column)
            node = child
        return asked, None if node is None else node.end

    def openings(
        self, near: Sequence[float], fixed: Sequence[float], rng: np.random.Generator
    ) -> Iterator[dict[int, float]]:
        """Beginnings that no trial has had, the most like ``near`` first.

        They keep to ``fixed`` where it is not NaN.
        """
        stack = [_ways_on(self.root, {}, near, fixed, rng)]
        while stack:
            beginning, node = next(stack[-1], (None, None))
            if beginning is None:
                stack.pop()
            elif node is None:
                yield beginning
            elif not node.used_up:
                stack.append(_ways_on(node, beginning, near, fixed, rng))


def _ways_on(
    node: Node,
    beginning: dict[int, float],
    near: Sequence[float],
    fixed: Sequence[float],
    rng: np.random.Generator,
) -> Iterator[tuple[dict[int, float], Node | None]]:
    column, grid = node.column, node.grid
    if column is None:
        yield beginning, None
        return
    numbers = grid.outwards_from(near[column])
    if not math.isnan(fixed[column]):
        numbers = iter([grid.fit(fixed[column])])
    elif grid.size == math.inf:
        numbers = iter([rng.uniform(grid.low, grid.high)])
    for number in numbers:
        yield beginning | {column: number}, node.children.get(grid.key(number))


def _recount(path: list[Node]) -> None:
    change = 0
    for node in reversed(path):
        node.n_used_up += change
        used_up = node.end is not None or node.n_used_up >= node.grid.size
        change, node.used_up = used_up - node.used_up, used_up
