"""The default algorithm: distributions propose, and kriging picks among the proposals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from edaopt._threads import one_blas_thread
from edaopt.algorithms._base import Algorithm, Population
from edaopt.algorithms._screening._archive import Archive
from edaopt.algorithms._screening._proposals import Proposer, fill_absent, latin_point
from edaopt.algorithms._screening._run import Run
from edaopt.algorithms._screening._screen import Screen
from edaopt.algorithms._screening._surrogate import Plan, training_size, usable
from edaopt.algorithms._screening._tuning import P
from edaopt.algorithms._untried import Situation, TriedPoints, find_untried
from edaopt.space._space import Array, Space

_MAX_PENDING = 64


class ScreenedEDA(Algorithm):
    """An EDA for expensive objectives. It needs no budget, and ignores the one it is given.

    A point's note is 1 plus the number of points that were pending when it was proposed.
    """

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self._archive = Archive(space.dim, 1, 0)
        self._run = Run(space.dim, 0, [], None)
        self._plan: Plan | None = None
        self._next_plan = 0
        self._landmarks: list[int] = []
        self._n_restarts = 0
        self._tried, self._n_tried = TriedPoints(space), 0

    @property
    def batch_size(self) -> int:
        return 1

    def _learn(self, told: Population, constraints: Array) -> None:
        if self._archive.size == 0:
            self._archive = Archive(
                self.space.dim, told.values.size // told.size, constraints.shape[1]
            )
        archive, first = self._archive, self._archive.size
        archive.extend(told, constraints)
        for row, note in enumerate(told.notes.tolist(), first):
            run = self._run
            if row - note + 1 < run.start and run.start:
                continue  # proposed for the run before, which it would drag this one back to
            run.add(archive, row, note**-0.5 if note >= 1 else 0.0)
            if P["restarts"] and run.stuck:
                self._restart(row + 1)
            elif run.size >= self._next_plan:
                self._plan = Plan(self.space, archive, run.pool(), run.ranked_rows(archive))
                size = min(run.size + len(run.inherited), training_size(self.space.dim))
                self._next_plan = run.size + max(1, int(P["growth"] * size))

    def _restart(self, start: int) -> None:
        run = self._run
        self._n_restarts += 1
        self._landmarks += [*run.first_rows, int(run.ranked_rows(self._archive)[0])]
        del self._landmarks[:-200]
        # Remembering leads to the better basins; forgetting finds those that the trend hides.
        inherited = list(self._landmarks) if self._n_restarts % 2 else []
        rival = run.best_key if run.rival is None else min(run.rival, run.best_key)
        self._run = Run(self.space.dim, start, inherited, rival)
        self._plan, self._next_plan = None, 0

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        return self.ask_with_notes(n, rng)[0]

    def ask_with_notes(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        new = slice(self._n_tried, self._archive.size)
        seen = self.space.to_unit(self.space.to_numbers(self._archive.points[new]))
        self._tried.add(seen, ~np.isnan(self._archive.values[new, 0]))
        self._n_tried = self._archive.size
        points, notes = np.empty((n, self.space.dim)), np.empty(n)
        for i in range(n):
            points[i], notes[i] = self.ask_untried(Situation(self._tried, points[:i]), rng)
        return points, notes

    def ask_untried(self, situation: Situation, rng: np.random.Generator) -> tuple[Array, float]:
        with one_blas_thread():
            candidates = self._candidates(situation, rng)
        row = situation.first_untried(candidates)
        point = find_untried(situation, candidates[:20], rng) if row is None else candidates[row]
        return point, 1.0 + len(situation.pending)

    def _training_rows(self) -> Array:
        if self._plan is None:
            return np.empty(0, dtype=int)
        return np.concatenate([self._plan.rows, np.arange(self._plan.made_at, self._archive.size)])

    def _candidates(self, situation: Situation, rng: np.random.Generator) -> Array:
        """Points to try, the most promising first."""
        archive, run, rows = self._archive, self._run, self._training_rows()
        n_results = len(usable(archive, rows[rows >= run.start]))
        if (
            self._plan is None
            or n_results < 2
            or run.size + len(situation.pending) < P["n_init"]
            or run.size < 4
        ):
            taken = np.concatenate([archive.points[rows[rows >= run.start]], situation.pending])[
                -100:
            ]
            return situation.apply_fixed(latin_point(self.space, taken, P["n_init"], rng))

        ranked = usable(archive, run.ranked_rows(archive))
        blank = situation.tried.blank_absent
        screen = Screen(archive, self._plan, rows, ranked, blank(situation.pending[-_MAX_PENDING:]))
        if screen.best_row is not None:
            ranked = np.append(screen.best_row, ranked[ranked != screen.best_row])
        best = self.space.snap(fill_absent(archive.points[ranked], rng))
        elite = best[: self._elite_size()]
        half_widths = self._half_widths(screen, elite)
        half_widths[np.isnan(archive.points[ranked[0]])] = 1.0
        proposer = Proposer(self.space, best[0], half_widths, rng)

        mixer = rng.random(self.space.dim)
        seen = np.nan_to_num(archive.points[rows], nan=-1.0) @ mixer
        points, scores = np.empty((0, self.space.dim)), np.empty(0)
        n = P["n1"]
        batch = [proposer.from_model(elite, n // 2), proposer.by_moves(best[:1], n // 2)]
        if P["glob"]:
            batch.append(self.space.sample(int(P["glob"] * n), rng))
        for generation in range(P["rounds"] + 1):
            if generation:
                top = points[:10]
                batch = [
                    proposer.from_model(top, P["n2"] // 2),
                    proposer.by_moves(top[:3], P["n2"] // 2),
                ]
                if P["newton"] and generation == 1:
                    model = screen.objectives[0]
                    batch.append(
                        proposer.by_newton(
                            top[0], elite, lambda x: model.predict(blank(x))[0][:, 0]
                        )
                    )
            new = situation.apply_fixed(np.concatenate(batch))
            visible = blank(new)
            keys, first = np.unique(np.nan_to_num(visible, nan=-1.0) @ mixer, return_index=True)
            first = first[~np.isin(keys, seen)]
            if not len(first):
                return points if len(points) else new
            seen = np.concatenate([seen, keys])
            points = np.concatenate([points, new[first]])
            scores = np.concatenate([scores, screen(visible[first])])
            order = np.argsort(-scores, kind="stable")
            points, scores = points[order], scores[order]
        return points

    def _elite_size(self) -> int:
        return min(max(self._run.size // 5, 4), max(20, 3 * self.space.dim))

    def _half_widths(self, screen: Screen, elite: Array) -> Array:
        widths = np.ones(self.space.dim)
        frame = screen.kernel.frame
        if not P["trust"] or not len(frame.ordered):
            return widths
        lengths = screen.kernel.lengths[frame.ordered]
        if frame.rotation is not None:
            lengths = np.linalg.norm(lengths[:, None] * np.linalg.inv(frame.rotation), axis=0)
        lengths = lengths * frame.spans
        shape = np.clip(lengths / math.exp(np.log(lengths).mean()), 0.1, 10)
        widths[frame.ordered] = self._run.radius * shape
        return np.maximum(widths, P["floor"] * elite.std(axis=0))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        ranked = usable(self._archive, self._run.ranked_rows(self._archive))
        if len(ranked) < 2:
            return self.space.sample(n, rng)
        best = self.space.snap(fill_absent(self._archive.points[ranked], rng))
        proposer = Proposer(self.space, best[0], np.ones(self.space.dim), rng)
        return proposer.from_model(best[: self._elite_size()], n)
