"""The default algorithm: distributions propose, and kriging picks among the proposals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edaopt._threads import one_blas_thread
from edaopt.algorithms._base import Algorithm, Population
from edaopt.algorithms._ranking import rank_order
from edaopt.algorithms._untried import Situation, TriedPoints, find_untried
from edaopt.algorithms.screened._archive import Archive
from edaopt.algorithms.screened._exploring import blind_share, second_chances, wide_share
from edaopt.algorithms.screened._leanings import Advice, Adviser, thrift
from edaopt.algorithms.screened._options import ScreenedOptions
from edaopt.algorithms.screened._pareto import ParetoRun
from edaopt.algorithms.screened._plan import Plan, Score, is_coarse_grid, training_size, usable
from edaopt.algorithms.screened._proposals import (
    Proposer,
    farthest_first,
    fill_absent,
    latin_points,
)
from edaopt.algorithms.screened._run import Run
from edaopt.algorithms.screened._screen import Screen
from edaopt.algorithms.screened._search import Admit, Shortlist, evolve
from edaopt.space._space import Array, Space

_STARTING_POINTS, _LEAST_RESULTS = 6, 4
_GROWTH_BETWEEN_PLANS = 0.25
# A wide step takes the best of this many points.
_N_WIDE = 32
# A model of points that it chose itself is too sure, so its uncertainty is multiplied by this.
_OPTIMISM = 2.0
# An exact model is followed without wide steps, until this many points have brought no gain.
_PATIENCE_IF_EXACT = 10
_SECOND_CHANCE_SHARE = 0.2
# After a restart, this over the number of variables is the share of points that fill gaps.
_GAP_SHARE = 0.3
# Limits that keep the cost of a point from growing with the study.
_MAX_PENDING, _MAX_LANDMARKS, _MAX_SPREAD_FROM, _MAX_GAP_POINTS = 64, 200, 100, 1000
_MAX_DENOISED, _MAX_COSTS_READ = 400, 1000
_MAX_NEAR_MISSES, _MAX_RESCORED, _N_ADMITTED = 20, 2000, 256


class ScreenedEDA(Algorithm):
    """An EDA for expensive objectives. It needs no budget, and ignores the one it is given.

    Attributes
    ----------
    costs : list of float
        What each point told has cost, if the caller fills it in; NaN where that is unknown.
    spacing : callable or None
        For batches of physical runs: a penalty on points, given those that are already running.
    """

    options_type = ScreenedOptions
    max_objectives = math.inf

    def __init__(
        self,
        space: Space,
        options: Any = None,
        *,
        budget: int,
        seed: int = 0,
        advisers: Sequence[Adviser] = (),
    ) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self.archive = Archive(space.dim, 1, 0)
        self.costs: list[float] = []
        self.spacing: Callable[[Array, Array], Array] | None = None
        self._advice = Advice(advisers)
        self._run = Run(space.dim)
        self._plan: Plan | None = None
        self._next_plan = self._n_restarts = 0
        self._landmarks: list[int] = []

    @property
    def batch_size(self) -> int:
        return 1

    def _learn(self, told: Population, constraints: Array) -> None:
        dim = self.space.dim
        if self.archive.size == 0:
            n_objectives = told.values.size // told.size
            self.archive = Archive(dim, n_objectives, constraints.shape[1])
            self._run = Run(dim) if n_objectives == 1 else ParetoRun(dim)
        archive, first = self.archive, self.archive.size
        archive.extend(told, constraints)
        for row in range(first, archive.size):
            run = self._run
            run.add(archive, row)
            if self.options.restarts and run.has_converged(archive):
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
        self._run = Run(self.space.dim, start, inherited, rival)
        self._plan, self._next_plan = None, 0

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        return self.ask_batch(n, rng)

    def ask_untried(self, situation: Situation, rng: np.random.Generator) -> tuple[Array, float]:
        with one_blas_thread():
            ranked = self._ranked_candidates(situation, rng)
        if (row := situation.first_untried(ranked)) is None:
            return find_untried(situation, ranked[:_MAX_NEAR_MISSES], rng), math.nan
        return ranked[row], math.nan

    def ask_batch(
        self,
        n: int,
        rng: np.random.Generator,
        *,
        pending: Array | None = None,
        admit: Admit | None = None,
        candidates: Array | None = None,
    ) -> Array:
        """Varied points, each chosen as if those before it were already running.

        ``admit`` repairs points and drops those that are not allowed; ``candidates`` lists the
        only allowed ones. With either, there are fewer than ``n`` if no more can be found.
        """
        told = self.archive.points[: self.archive.size]
        tried = TriedPoints(self.space)
        on_grid = (np.nan_to_num(self.space.snap(told) - told) == 0).all(axis=1)
        tried.add(self.space.to_unit(self.space.to_numbers(told[on_grid])))
        taken = np.empty((0, self.space.dim)) if pending is None else pending
        n_pending = len(taken)
        for _ in range(n):
            situation = Situation(tried, taken)
            if admit is None and candidates is None:
                taken = np.vstack([taken, self.ask_untried(situation, rng)[0]])
                continue
            with one_blas_thread():
                ranked = self._ranked_candidates(situation, rng, admit, candidates)
            if candidates is not None:
                candidates = ranked[: _MAX_RESCORED + len(told) + n_pending + n]
            if (row := situation.first_untried(ranked)) is None and admit is not None:
                ranked = admit(self.space.sample(_N_ADMITTED, rng))
                row = situation.first_untried(ranked)
            if row is None:
                break
            taken = np.vstack([taken, ranked[row]])
        return taken[n_pending:]

    def _ranked_candidates(
        self,
        situation: Situation,
        rng: np.random.Generator,
        admit: Admit | None = None,
        candidates: Array | None = None,
    ) -> Array:
        """Points to try, the most promising first."""
        archive, run, plan = self.archive, self._run, self._plan
        rows = np.empty(0, dtype=int)
        if plan is not None:
            rows = np.concatenate([plan.rows, np.arange(plan.made_at, archive.size)])
        own = rows[rows >= run.start]
        starting = plan is None or self._is_starting(own, len(situation.pending))
        if plan is None or starting or self._goes_blind(rng):
            taken = np.concatenate([archive.points[own], situation.pending])[-_MAX_SPREAD_FROM:]
            if candidates is not None:
                return farthest_first(rng.permutation(candidates), taken)
            if admit is not None:
                return farthest_first(admit(self.space.sample(_N_ADMITTED, rng)), taken)
            points = situation.apply_fixed(latin_points(self.space, taken, self._n_startup, rng))
            # A start of a given size is left as even as the user asked for.
            leans = starting and self.options.n_startup_trials is None
            return self._in_order_of_leanings(points, situation) if leans else points
        if admit is None and candidates is None and len(detour := self._detour(situation, rng)):
            return detour
        return self._screened(plan, rows, situation, rng, admit, candidates)

    def _in_order_of_leanings(self, points: Array, situation: Situation) -> Array:
        if not (leanings := self._leanings()[0]):
            return points
        records = situation.tried.blank_absent(points)
        return points[np.argsort(-sum(lean(records) for lean in leanings), kind="stable")]

    def _screened(
        self,
        plan: Plan,
        rows: Array,
        situation: Situation,
        rng: np.random.Generator,
        admit: Admit | None,
        candidates: Array | None,
    ) -> Array:
        """Candidates ranked by a model of the given rows: a local or wide step, or those listed."""
        archive = self.archive
        pending = situation.tried.blank_absent(situation.pending[-_MAX_PENDING:])
        screen = Screen(archive, plan, rows, pending)
        leanings, hints = self._leanings()
        roams = candidates is None and not isinstance(self._run, ParetoRun)
        wide = roams and self._steps_wide(screen, rows, rng, advised=bool(hints))
        if (spacing := self.spacing) is not None:
            leanings.append(lambda points: spacing(points, situation.pending))
            wide = wide and len(pending) > 0  # A lone run should be the most promising one.
        if roams and not wide:
            leanings.append(plan.out_of_reach)
        ranked, n_parents = self._aim(screen, wide, rng)

        def score(points: Array) -> Array:
            return sum((lean(points) for lean in leanings), screen(points))

        best = self.space.snap(fill_absent(archive.points[ranked], rng))
        elite = best[: self._elite_size()]
        proposer = Proposer(self.space, elite, rng)
        if not self.options.screen:
            return situation.apply_fixed(proposer.from_model(elite, _N_WIDE))
        known = np.concatenate([archive.points[rows], pending])
        shortlist = Shortlist(score, situation, known, admit if candidates is None else None)
        if candidates is not None:
            shortlist.add(candidates)
        elif wide:
            shortlist.add(proposer.far_and_wide(_N_WIDE))
        else:
            hinted = np.concatenate([elite[:0], *hints])
            hinted = self.space.snap(np.where(np.isnan(hinted), elite[0], hinted))
            evolve(shortlist, proposer, elite, best[:n_parents], hinted)
        return shortlist.points

    def _steps_wide(
        self, screen: Screen, rows: Array, rng: np.random.Generator, *, advised: bool
    ) -> bool:
        run = self._run
        if not self.options.wide_steps or (screen.is_exact and run.since_gain < _PATIENCE_IF_EXACT):
            return False
        own = rows[rows >= run.start]
        points, values = self.archive.points[own], self.archive.values[own, 0]
        return bool(rng.random() < wide_share(run, points, values, advised=advised))

    @property
    def _n_startup(self) -> int:
        wanted = self.options.n_startup_trials
        return _STARTING_POINTS if wanted is None or self._n_restarts else wanted

    def _is_starting(self, own: Array, n_pending: int) -> bool:
        """Whether there are too few results for a model. Running points help to fill the start."""
        size, wanted = self._run.size, self._n_startup
        too_few = size < min(wanted, _LEAST_RESULTS) or size + n_pending < wanted
        return too_few or len(usable(self.archive, own)) < 2

    def _goes_blind(self, rng: np.random.Generator) -> bool:
        return not isinstance(self._run, ParetoRun) and rng.random() < blind_share(self._run)

    def _detour(self, situation: Situation, rng: np.random.Generator) -> Array:
        """Now and then, points that the model would never choose; otherwise none."""
        archive, space = self.archive, self.space
        # The model leads every run back to a wide basin. Only in few variables can gaps be filled.
        if self._n_restarts and rng.random() < _GAP_SHARE / space.dim:
            latest = archive.points[: archive.size][-_MAX_GAP_POINTS:]
            points = situation.apply_fixed(space.sample(_N_WIDE, rng))
            return farthest_first(points, np.concatenate([latest, situation.pending]))
        if space.categorical.any() and rng.random() < _SECOND_CHANCE_SHARE:
            return second_chances(archive, situation, rng)
        return archive.points[:0]

    def _leanings(self) -> tuple[list[Score], list[Array]]:
        """Terms to add to a candidate's log gain, and points that advisers recommend."""
        advised, hints = self._advice.lean(self.archive)
        thrifty = None
        if self.costs and self._run.size:
            best = self.archive.points[self._run.best_row]
            costs = np.array(self.costs[-_MAX_COSTS_READ:])
            points = self.archive.points[len(self.costs) - len(costs) : len(self.costs)]
            thrifty = thrift(points, costs, self.space.categorical, best)
        return [lean for lean in (advised, thrifty) if lean is not None], hints

    def _aim(self, screen: Screen, wide: bool, rng: np.random.Generator) -> tuple[Array, int]:
        """Tell the screen what a gain is. Return the rows by rank, and how many to move from."""
        run = self._run
        ranked = usable(self.archive, run.ranked_rows(rng))
        if isinstance(run, ParetoRun):
            if len(run.front):
                screen.aim_at_front(run.front, np.array(run.first_rows), rng)
            return ranked, max(len(run.front), 1)
        # Off a grid, hoping for a lucky draw would crowd the points on top of the best one.
        counts_luck = is_coarse_grid(self.space)
        # An exact model can be followed as it is, and on a grid that hope keeps a step moving.
        optimism = 1.0 if not wide and (counts_luck or screen.is_exact) else _OPTIMISM
        if (leader := screen.aim_at_best(run.start, optimism, counts_luck)) is not None:
            ranked = np.append(leader, ranked[ranked != leader])
        return ranked, 1

    def _elite_size(self) -> int:
        """The best fifth of the run: at least four points, and enough for a covariance matrix."""
        return min(max(self._run.size // 5, 4), max(20, 3 * self.space.dim))

    def likely_best(self, eligible: Array) -> int | None:
        """The feasible, eligible row that a model of all the results expects most of, if any."""
        archive = self.archive
        rows = usable(archive, np.arange(archive.size))
        ranked = rows[rank_order(archive.values[rows, 0], archive.violations[rows])]
        rivals = ranked[eligible[ranked] & (archive.violations[ranked] == 0)].tolist()
        if len(rows) < _LEAST_RESULTS or not rivals:
            return rivals[0] if rivals else None
        with one_blas_thread():
            plan = Plan(self.space, archive, rows, ranked, self.options, _MAX_DENOISED)
            denoised = Screen(archive, plan, plan.rows, archive.points[:0]).denoised
        expected = dict(zip(plan.rows.tolist(), denoised.tolist(), strict=True))
        return min(rivals, key=lambda row: expected.get(row, math.inf))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        ranked = usable(self.archive, self._run.ranked_rows(rng))
        if len(ranked) < 2:
            return self.space.sample(n, rng)
        best = self.space.snap(fill_absent(self.archive.points[ranked], rng))
        elite = best[: self._elite_size()]
        return Proposer(self.space, elite, rng).from_model(elite, n)
