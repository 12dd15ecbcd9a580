"""The default algorithm: distributions propose, and kriging picks among the proposals."""

from __future__ import annotations

from typing import Any

import numpy as np

from edaopt._threads import one_blas_thread
from edaopt.algorithms._base import Algorithm, Population
from edaopt.algorithms._untried import Situation, TriedPoints, find_untried
from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._options import ScreenedOptions
from edaopt.algorithms.screened._pareto import ParetoRun
from edaopt.algorithms.screened._plan import Plan, is_coarse_grid, training_size, usable
from edaopt.algorithms.screened._proposals import Proposer, fill_absent, gap_points, latin_points
from edaopt.algorithms.screened._run import N_STARTING_POINTS, Run
from edaopt.algorithms.screened._screen import Screen
from edaopt.algorithms.screened._search import region_shape, search
from edaopt.space._space import Array, Space

_MAX_PENDING = 64
_MAX_LANDMARKS = 200
_GROWTH_BETWEEN_PLANS = 0.2
_OPTIMISM = 1.5
_DENSITY_POWER = 0.1
_GAP_SHARE, _MAX_GAP_POINTS = 0.3, 1000
# Shares of the points that explore, when the objective looks smooth and when it looks rough.
_EXPLORING_IF_SMOOTH, _EXPLORING_IF_ROUGH, _SMOOTH_NOISE = 0.3, 0.7, 1e-4


class ScreenedEDA(Algorithm):
    """An EDA for expensive objectives. It needs no budget, and ignores the one it is given.

    A point's note is 1 plus the number of points that were pending when it was proposed.
    """

    options_type = ScreenedOptions
    max_objectives = 4

    def __init__(self, space: Space, options: Any = None, *, budget: int, seed: int = 0) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self._archive = Archive(space.dim, 1, 0)
        self._run = Run(space.dim)
        self._plan: Plan | None = None
        self._next_plan = self._n_restarts = 0
        self._landmarks: list[int] = []
        self._tried, self._n_tried = TriedPoints(space), 0

    @property
    def batch_size(self) -> int:
        return 1

    def _learn(self, told: Population, constraints: Array) -> None:
        dim = self.space.dim
        if self._archive.size == 0:
            n_objectives = told.values.size // told.size
            self._archive = Archive(dim, n_objectives, constraints.shape[1])
            self._run = Run(dim) if n_objectives == 1 else ParetoRun(dim)
        archive, first = self._archive, self._archive.size
        archive.extend(told, constraints)
        for row, note in enumerate(told.notes.tolist(), first):
            run = self._run
            if run.start and row - note + 1 < run.start:
                continue  # proposed for the run before, which it would drag this one back to
            run.add(archive, row, note**-0.5 if note >= 1 else 0.0)
            if self.options.restarts and run.stuck:
                self._restart(row + 1)
            elif run.size >= self._next_plan:
                ranked = run.ranked_rows(self._rng)
                self._plan = Plan(self.space, archive, run.pool(), ranked, self.options)
                size = min(run.size + len(run.inherited), training_size(dim))
                self._next_plan = run.size + max(1, int(_GROWTH_BETWEEN_PLANS * size))

    def _restart(self, start: int) -> None:
        run = self._run
        self._n_restarts += 1
        self._landmarks += [*run.first_rows, int(run.ranked_rows(self._rng)[0])]
        del self._landmarks[:-_MAX_LANDMARKS]
        # Remembering leads to the better basins; forgetting finds those that the trend hides.
        inherited = list(self._landmarks) if self._n_restarts % 2 else []
        rival = run.best_key if run.rival is None else min(run.rival, run.best_key)
        self._run = Run(self.space.dim, start, inherited, rival, 1.5 if inherited else 1.0)
        self._plan, self._next_plan = None, 0

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        return self.ask_with_notes(n, rng)[0]

    def ask_with_notes(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        new = slice(self._n_tried, self._archive.size)
        as_seen = self.space.to_unit(self.space.to_numbers(self._archive.points[new]))
        self._tried.add(as_seen, ~np.isnan(self._archive.values[new, 0]))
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

    def _candidates(self, situation: Situation, rng: np.random.Generator) -> Array:
        """Points to try, the most promising first."""
        archive, run, plan = self._archive, self._run, self._plan
        # The model leads every run back to a wide basin. Only in few variables can gaps be filled.
        if self._n_restarts and rng.random() < _GAP_SHARE / self.space.dim:
            latest = archive.points[max(archive.size - _MAX_GAP_POINTS, 0) : archive.size]
            taken = np.concatenate([latest, situation.pending])
            return situation.apply_fixed(gap_points(self.space, taken, rng))
        rows = np.empty(0, dtype=int)
        if plan is not None:
            rows = np.concatenate([plan.rows, np.arange(plan.made_at, archive.size)])
        own = rows[rows >= run.start]
        starting = run.size < 4 or run.size + len(situation.pending) < N_STARTING_POINTS
        if plan is None or starting or len(usable(archive, own)) < 2:
            taken = np.concatenate([archive.points[own], situation.pending])[-100:]
            return situation.apply_fixed(latin_points(self.space, taken, N_STARTING_POINTS, rng))
        return self._screened_candidates(plan, rows, situation, rng)

    def _screened_candidates(
        self, plan: Plan, rows: Array, situation: Situation, rng: np.random.Generator
    ) -> Array:
        archive, run = self._archive, self._run
        pending = situation.tried.blank_absent(situation.pending[-_MAX_PENDING:])
        screen = Screen(archive, plan, rows, pending)
        ranked = usable(archive, run.ranked_rows(rng))
        spacing, n_parents = 0.0, 1
        if isinstance(run, ParetoRun):
            if len(run.front):
                screen.aim_at_front(run.front, np.array(run.first_rows), rng)
                n_parents = len(run.front)
        else:
            spacing = self._choose_spacing(screen, rng)
            optimism, coarse = _OPTIMISM if spacing else 1.0, is_coarse_grid(self.space)
            # Off a grid, hoping for a lucky draw would crowd the points on top of the best one.
            if (leader := screen.aim_at_best(run.start, optimism, counts_luck=coarse)) is not None:
                ranked = np.append(leader, ranked[ranked != leader])
            if self.options.density:
                leaders = archive.points[ranked[: self._elite_size()]]
                screen.favour(self.space, leaders, _DENSITY_POWER)
        best = self.space.snap(fill_absent(archive.points[ranked], rng))
        elite, half_widths = best[: self._elite_size()], np.ones(self.space.dim)
        if self.options.trust_region and not isinstance(run, ParetoRun):
            # Never narrower than the best points lie, or it would choke progress along a valley.
            least = np.maximum(1.5 * spacing, 1.3 * elite.std(axis=0))
            half_widths = np.maximum(run.radius * region_shape(screen.kernel), least)
            half_widths[np.isnan(archive.points[ranked[0]])] = 1.0
        return search(
            screen,
            Proposer(self.space, best[0], half_widths, rng),
            situation,
            elite=elite,
            parents=best[:n_parents],
            known=np.concatenate([archive.points[rows], pending]),
            spacing=spacing,
            options=self.options,
        )

    def _choose_spacing(self, screen: Screen, rng: np.random.Generator) -> float:
        """The distance that the next point keeps from the others; 0 if it exploits instead."""
        # Left alone, expected improvement polishes the first ripple that it finds.
        smooth = screen.kernel.noise < _SMOOTH_NOISE
        explores = rng.random() < (_EXPLORING_IF_SMOOTH if smooth else _EXPLORING_IF_ROUGH)
        if not (explores and self.options.spacing):
            return 0.0
        spacing = self._run.spacing * 2 ** rng.uniform(-0.5, 0.5)
        return spacing if spacing > 1e-9 else 0.0

    def _elite_size(self) -> int:
        return min(max(self._run.size // 5, 4), max(20, 3 * self.space.dim))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        ranked = usable(self._archive, self._run.ranked_rows(rng))
        if len(ranked) < 2:
            return self.space.sample(n, rng)
        best = self.space.snap(fill_absent(self._archive.points[ranked], rng))
        proposer = Proposer(self.space, best[0], np.ones(self.space.dim), rng)
        return proposer.from_model(best[: self._elite_size()], n)
