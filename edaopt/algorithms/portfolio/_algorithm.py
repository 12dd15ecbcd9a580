"""The ask/tell face of the portfolio."""

from __future__ import annotations

from collections import deque
from contextlib import nullcontext
from typing import Any

import numpy as np

from edaopt._threads import one_blas_thread
from edaopt.algorithms._base import Algorithm, Population
from edaopt.algorithms.portfolio._context import Batch, Context, Search, better
from edaopt.algorithms.portfolio._memory import Known, without_repeats
from edaopt.algorithms.portfolio._portfolio import Portfolio
from edaopt.algorithms.screened._algorithm import ScreenedEDA
from edaopt.space._space import Array, Space

_ELITE = 50
_MAX_VARIABLES = 2000
_MAX_SCREENED_BUDGET = 1000


def screened_evaluations(dim: int, budget: int) -> int:
    """How many of the first evaluations the kriging screen proposes."""
    if budget > _MAX_SCREENED_BUDGET:
        return 0
    # A descent needs a dozen gradients to be of any use.
    return budget if budget <= 12 * (dim + 2) else min(budget // 2, 200)


class Auto(Algorithm):
    """Local and global searches that share one budget.

    The searches advance in `tell`, once every point that they wait for is in. Points that they
    did not ask for count too: descents start from them, as from the best of all points.
    """

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        if space.dim > _MAX_VARIABLES:
            raise ValueError(
                f"bounds has {space.dim} variables, but method='auto' keeps square matrices and "
                f"takes at most {_MAX_VARIABLES}. Use method='histogram'."
            )
        self._context = Context(space, budget, self._rng)
        self._known: Known = {}
        self._foreign: list[tuple[Array, Array]] = []
        self._recent: deque[Batch] = deque(maxlen=200)
        self._screened: ScreenedEDA | None = None
        self._search = self._run()
        if space.discrete.all():
            self._search = without_repeats(self._context, self._search, self._known)
        self._await(next(self._search))

    def _run(self) -> Search[None]:
        space, budget, portfolio = self.space, self.budget, Portfolio(self._context)
        if count := screened_evaluations(space.dim, budget):
            screened = ScreenedEDA(space, budget=budget, seed=int(self._rng.integers(2**63)))
            yield from self._screen(screened, count)
            if not (yield from portfolio.probe()):
                yield from self._screen(screened, budget)
        else:
            yield space.sample(min(4 * space.dim + 8, budget // 20), self._rng)
            yield from portfolio.probe()
        yield from portfolio.search()

    def _screen(self, screened: ScreenedEDA, until: int) -> Search[None]:
        self._screened = screened  # meanwhile it is the model, and hears of foreign points
        while self.n_told < until:
            # Workers need batches, and the surrogate needs many rounds.
            size = max(until // 60, 1 if screened.n_told else 6)
            points, notes = screened.ask_with_notes(min(size, until - self.n_told), self._rng)
            outputs = (yield points).outputs
            screened.tell(points, outputs[:, 0], outputs[:, 1:], notes)
        if until < self.budget:
            self._screened = None

    def _await(self, request: Array) -> None:
        self._request, self._waiting = request, list(range(len(request)))
        self._answers: dict[int, Array] = {}

    @property
    def batch_size(self) -> int:
        return len(self._waiting)

    @property
    def exhausted(self) -> bool:
        return len(self._known) >= self.space.size

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        points = self._request[self._waiting[:n]]
        return points if len(points) == n else np.vstack([points, self.draw(n - len(points), rng)])

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Points around the best one, as spread out as the better of the latest points."""
        if self._screened is not None:
            return self._screened.draw(n, rng)
        best, space = self._context.best, self.space
        if best.failed:
            return space.sample(n, rng)
        recent = Batch.join(*self._recent)
        elite = recent.points[recent.order()[: min(len(recent.values) // 5, _ELITE)]]
        elite = np.vstack([elite, np.tile(best.point, (len(elite) + 1, 1))])
        jitter = rng.standard_normal((n, space.dim)) * elite.std(axis=0) / 4 * ~space.discrete
        return space.snap(elite[rng.integers(len(elite), size=n)] + jitter)

    def _learn(self, told: Population, constraints: Array) -> None:
        self._context.left = self.budget - self.n_told
        outputs = np.column_stack([told.values, constraints])
        if self._answers or not np.array_equal(told.points, self._request):
            self._match(told.points, outputs)
            if self._waiting:
                return
            outputs = np.array([self._answers[row] for row in range(len(self._request))])
        # Overflow and NaN are expected of any objective, and each search checks for them.
        threads = one_blas_thread() if self.space.dim > 20 else nullcontext()
        with np.errstate(all="ignore"), threads:
            batch = self._record(self._request, outputs)
            self._adopt_foreign(outputs.shape[1])
            self._await(self._search.send(batch))

    def _match(self, points: Array, outputs: Array) -> None:
        """File each told point as the answer to a request, or else as foreign."""
        rows: dict[bytes, list[int]] = {}
        for row in reversed(self._waiting):
            rows.setdefault(self._request[row].tobytes(), []).append(row)
        for point, output in zip(points, outputs, strict=True):
            if asked := rows.get(point.tobytes()):
                self._answers[asked.pop()] = output
            else:
                self._foreign.append((point, output))
        self._waiting = [row for row in self._waiting if row not in self._answers]

    def _record(self, points: Array, outputs: Array) -> Batch:
        batch = self._context.judge(points, outputs)
        self._context.best = better(self._context.best, batch.best())
        self._recent.append(batch)
        return batch

    def _adopt_foreign(self, width: int) -> None:
        foreign, self._foreign = [pair for pair in self._foreign if len(pair[1]) == width], []
        if not foreign:
            return
        points, outputs = map(np.array, zip(*foreign, strict=True))
        if self._screened is not None:
            self._screened.tell(points, outputs[:, 0], outputs[:, 1:])
        # A variable that played no part may have any value.
        points = np.where(np.isnan(points), self.space.sample(len(points), self._rng), points)
        batch = self._record(points, outputs)
        if self.space.discrete.all():
            self._known.update(zip((x.tobytes() for x in points), outputs, strict=True))
        self._context.hints += [batch.sample(row) for row in batch.order()[:10][::-1]]
