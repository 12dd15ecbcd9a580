"""The default algorithm: distributions propose, and kriging picks among the proposals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edaopt._threads import one_blas_thread
from edaopt.algorithms._base import Algorithm, Population
from edaopt.algorithms._untried import ProposalLimits, TriedPoints, find_untried
from edaopt.algorithms.screened._acquisition import Acquisition
from edaopt.algorithms.screened._acquisition_terms import (
    PriorModel,
    TrustedPriors,
    cost_penalty,
    elite_density,
)
from edaopt.algorithms.screened._archive import N_UNGUIDED, Archive, Leaders, ParetoLeaders
from edaopt.algorithms.screened._kernels import (
    FittedKernels,
    Score,
    ScreenedOptions,
    count_steps,
    is_coarse_grid,
    training_size,
)
from edaopt.algorithms.screened._proposals import (
    Admit,
    Proposer,
    Shortlist,
    evolve,
    farthest_first,
    fill_absent,
    latin_points,
)
from edaopt.space._space import Array, Space

_LEAST_RESULTS = 4
_GROWTH_BETWEEN_FITS = 0.25
# A wide step takes the best of this many points.
_N_WIDE = 32
# A model of points that it chose itself is too sure, so its uncertainty is multiplied by this.
_OPTIMISM = 2.0
# The search has stalled once this many points have brought no gain.
_PATIENCE = 10
# Limits that keep the cost of a point from growing with the study.
_MAX_PENDING, _MAX_SPREAD_FROM, _MAX_COSTS_READ = 64, 100, 1000
_MAX_NEAR_MISSES, _MAX_RESCORED, _N_ADMITTED = 20, 2000, 256

# The share of wide steps, and that where good values tie. They take their full effect after this
# many points without a gain.
_WIDE, _WIDE_IF_TIED, _PATIENCE_BEFORE_WIDE = 0.1, 0.6, 4
# So many of the first points show what an ordinary result is, with several objectives.
_N_TYPICAL = 25

# The share of points for the ends of a front, which rises while one of them is still gaining.
_SHARES_OF_ENDS = (0.25, 0.5)
# The share for neglected choices in a stalled search.
_SHARE_OF_CHOICES = 0.4
# A choice is due this much of what random search would give it: more if it opens a branch.
_DUE_TO_CHOICE, _DUE_TO_BRANCH = 0.2, 0.6


class ScreenedEDA(Algorithm):
    """An EDA for expensive objectives. It needs no budget, and ignores the one it is given.

    Attributes
    ----------
    costs : list of float
        What each point told has cost, if the caller fills it in; NaN where that is unknown.
    rescore : callable or None
        For batches of physical runs: points' scores, from the running points and their log gains.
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
        prior_models: Sequence[PriorModel] = (),
    ) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self.archive = Archive(space.dim, 1, 0)
        self.costs: list[float] = []
        self.rescore: Callable[[Array, Array, Array], Array] | None = None
        self._priors = TrustedPriors(prior_models)
        self._leaders = Leaders()
        self._kernels: FittedKernels | None = None
        self._next_fit = 0
        # Searches of one choice or of one objective alone, and how many rows each has looked at.
        self._sides: dict[tuple[float, ...], tuple[ScreenedEDA, int]] = {}

    @property
    def batch_size(self) -> int:
        return 1

    def _learn(self, told: Population, constraints: Array) -> None:
        dim = self.space.dim
        if self.archive.size == 0:
            n_objectives = told.values.size // told.size
            self.archive = Archive(dim, n_objectives, constraints.shape[1])
            self._leaders = Leaders() if n_objectives == 1 else ParetoLeaders()
        archive, first = self.archive, self.archive.size
        archive.extend(told, constraints)
        for row in range(first, archive.size):
            leaders = self._leaders
            leaders.add(archive, row)
            if leaders.has_converged(archive):
                self._leaders, self._kernels, self._next_fit = Leaders(), None, 0
            elif (size := leaders.size) >= self._next_fit:
                ranked = leaders.ranked_rows(self._rng)
                self._kernels = FittedKernels(
                    self.space, archive, leaders.pool(), ranked, self.options
                )
                growth = int(_GROWTH_BETWEEN_FITS * min(size, training_size(dim)))
                self._next_fit = size + max(1, growth)

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        return self.ask_batch(n, rng)

    def ask_untried(self, limits: ProposalLimits, rng: np.random.Generator) -> tuple[Array, float]:
        with one_blas_thread():
            ranked = self._side_candidates(limits, rng)
            if (row := limits.first_untried(ranked)) is not None:
                return ranked[row], math.nan
            ranked = self._ranked_candidates(limits, rng)
        if (row := limits.first_untried(ranked)) is None:
            return find_untried(limits, ranked[:_MAX_NEAR_MISSES], rng), math.nan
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
        only allowed ones, told or not. With either, fewer than ``n`` may be found.
        """
        told = self.archive.points[: self.archive.size]
        tried = TriedPoints(self.space)
        on_grid = (np.nan_to_num(self.space.snap(told) - told) == 0).all(axis=1)
        tried.add(self.space.to_unit(self.space.to_numbers(told[on_grid])))
        if candidates is not None:
            tried.allow_repeats()
        taken = np.empty((0, self.space.dim)) if pending is None else pending
        n_pending = len(taken)
        for _ in range(n):
            limits = ProposalLimits(tried, taken)
            if admit is None and candidates is None:
                taken = np.vstack([taken, self.ask_untried(limits, rng)[0]])
                continue
            with one_blas_thread():
                ranked = self._ranked_candidates(limits, rng, admit, candidates)
            if candidates is not None:
                candidates = ranked[: _MAX_RESCORED + len(told) + n_pending + n]
            if (row := limits.first_untried(ranked)) is None and admit is not None:
                ranked = admit(self.space.sample(_N_ADMITTED, rng))
                row = limits.first_untried(ranked)
            if row is None:
                break
            taken = np.vstack([taken, ranked[row]])
        return taken[n_pending:]

    def _ranked_candidates(
        self,
        limits: ProposalLimits,
        rng: np.random.Generator,
        admit: Admit | None = None,
        candidates: Array | None = None,
    ) -> Array:
        """Points to try, the most promising first."""
        archive, kernels = self.archive, self._kernels
        rows = np.empty(0, dtype=int)
        if kernels is not None:
            rows = np.concatenate([kernels.rows, np.arange(kernels.made_at, archive.size)])
        starting = kernels is None or self._is_starting(rows, len(limits.pending))
        if kernels is None or starting or self._leaders.on_plateau:
            taken = np.concatenate([archive.points[rows], limits.pending])[-_MAX_SPREAD_FROM:]
            if candidates is not None:
                return farthest_first(rng.permutation(candidates), taken)
            if admit is not None:
                return farthest_first(admit(self.space.sample(_N_ADMITTED, rng)), taken)
            points = limits.apply_fixed(latin_points(self.space, taken, self._n_startup, rng))
            # A start of a given size is left as even as the user asked for.
            leans = starting and self.options.n_startup_trials is None
            return self._in_order_of_terms(points, limits) if leans else points
        return self._screened(kernels, rows, limits, rng, admit, candidates)

    def _side_candidates(self, limits: ProposalLimits, rng: np.random.Generator) -> Array:
        """Now and then, the points of a search for one end of the front or within one choice.

        The main model expects little of what began badly, so it would give that up for good.
        """
        archive, draw = self.archive, rng.random()
        none, n_objectives = archive.points[:0], archive.values.shape[1]
        if self._leaders.size < _PATIENCE:
            return none
        if n_objectives > 1:
            ends = [self._side((k,), slice(k, k + 1)) for k in range(n_objectives)]
            hopes = np.array([1 / (1 + end._leaders.since_gain) for end in ends])
            if 1 - draw < np.clip(hopes.sum(), *_SHARES_OF_ENDS):
                end = ends[rng.choice(len(ends), p=hopes / hopes.sum())]
                return end._ranked_candidates(limits, rng)
        stalled = min(self._leaders.since_gain / _PATIENCE, 1)
        if draw >= _SHARE_OF_CHOICES * stalled or not self.space.categorical.any():
            return none
        if (choice := neglected_choice(archive.points[self._leaders.pool()], limits, rng)) is None:
            return none
        j, level, fixed = choice
        side = self._side((j, level), slice(None))
        ranked = side._ranked_candidates(ProposalLimits(limits.tried, limits.pending, fixed), rng)
        return ranked[limits.tried.blank_absent(ranked)[:, j] == level]

    def _side(self, key: tuple[Any, ...], objectives: slice) -> ScreenedEDA:
        """A search that knows some objectives: at all points, or at a key's (variable, level)."""
        archive = self.archive
        side, seen = self._sides.get(key) or (ScreenedEDA(self.space, self.options, budget=1), 0)
        rows = np.arange(seen, archive.size)
        if len(key) > 1:
            rows = rows[archive.points[rows, key[0]] == key[1]]
        side.tell(archive.points[rows], archive.values[rows, objectives], archive.constraints[rows])
        self._sides[key] = side, archive.size
        return side

    def _in_order_of_terms(self, points: Array, limits: ProposalLimits) -> Array:
        if not (terms := self._acquisition_terms()[0]):
            return points
        records = limits.tried.blank_absent(points)
        return points[np.argsort(-sum(lean(records) for lean in terms), kind="stable")]

    def _screened(
        self,
        kernels: FittedKernels,
        rows: Array,
        limits: ProposalLimits,
        rng: np.random.Generator,
        admit: Admit | None,
        candidates: Array | None,
    ) -> Array:
        """Candidates ranked by a model of the given rows: a local or wide step, or those listed."""
        archive = self.archive
        pending = limits.tried.blank_absent(limits.pending[-_MAX_PENDING:])
        acquisition = Acquisition(archive, kernels, rows, pending)
        terms, hints = self._acquisition_terms()
        roams = candidates is None and not isinstance(self._leaders, ParetoLeaders)
        ties = count_steps(archive.points[rows], archive.values[rows, 0])
        wide = roams and self._steps_wide(acquisition, ties, rng)
        if (rescore := self.rescore) is not None:
            wide = wide and len(pending) > 0  # A lone run should be the most promising one.
        if roams and not wide:
            terms.append(kernels.out_of_reach)
        ranked, n_parents = self._aim(acquisition, wide, rng)

        def score(points: Array) -> Array:
            gains = sum((lean(points) for lean in terms), acquisition(points))
            return rescore(points, limits.pending, gains) if rescore else gains

        best = self.space.snap(fill_absent(archive.points[ranked], rng))
        elite = best[: self._elite_size()]
        # A good model needs no such help, and a staircase or a batch needs room.
        unsure = self._leaders.size <= training_size(self.space.dim) and not acquisition.is_exact
        if roams and unsure and not (wide or ties or rescore):
            terms.append(elite_density(self.space, elite, archive.points[acquisition.valued]))
        proposer = Proposer(self.space, elite, rng)
        known = np.concatenate([archive.points[rows], pending]) if candidates is None else pending
        shortlist = Shortlist(score, limits, known, admit if candidates is None else None)
        if candidates is not None:
            shortlist.add(candidates)
        elif wide:
            shortlist.add(proposer.far_and_wide(_N_WIDE))
        else:
            hinted = np.concatenate([elite[:0], *hints])
            hinted = self.space.snap(np.where(np.isnan(hinted), elite[0], hinted))
            evolve(shortlist, proposer, elite, best[:n_parents], hinted)
        return shortlist.points

    def _steps_wide(self, acquisition: Acquisition, ties: int, rng: np.random.Generator) -> bool:
        """Whether the next point comes from the whole space, and not from near the best."""
        since_gain = self._leaders.since_gain
        if acquisition.is_exact and since_gain < _PATIENCE:
            return False
        share = max(_WIDE, _WIDE_IF_TIED * ties / (ties + 1))  # One tie may be a coincidence.
        return bool(rng.random() < share * min(since_gain / _PATIENCE_BEFORE_WIDE, 1))

    @property
    def _n_startup(self) -> int:
        wanted = self.options.n_startup_trials
        return N_UNGUIDED if wanted is None else wanted

    def _is_starting(self, rows: Array, n_pending: int) -> bool:
        """Whether there are too few results for a model. Running points help to fill the start."""
        size, wanted = self._leaders.size, self._n_startup
        too_few = size < max(min(wanted, _LEAST_RESULTS), 2) or size + n_pending < wanted
        return too_few or not len(self.archive.usable(rows))

    def _acquisition_terms(self) -> tuple[list[Score], list[Array]]:
        """Terms to add to a candidate's log gain, and points that the priors recommend."""
        advised, hints = self._priors.lean(self.archive)
        by_cost = None
        if self.costs and self._leaders.size:
            best = self.archive.points[self._leaders.best_row]
            costs = np.array(self.costs[-_MAX_COSTS_READ:])
            points = self.archive.points[len(self.costs) - len(costs) : len(self.costs)]
            by_cost = cost_penalty(points, costs, self.space.categorical, best)
        return [lean for lean in (advised, by_cost) if lean is not None], hints

    def _aim(
        self, acquisition: Acquisition, wide: bool, rng: np.random.Generator
    ) -> tuple[Array, int]:
        """Set the incumbent. Return the rows by rank, and how many of them to move from."""
        archive, leaders = self.archive, self._leaders
        ranked = archive.usable(leaders.ranked_rows(rng))
        if isinstance(leaders, ParetoLeaders):
            if len(leaders.front):
                typical = np.arange(min(archive.size, _N_TYPICAL))
                acquisition.aim_at_front(leaders.front, typical, rng)
            return ranked, max(len(leaders.front), 1)
        # Off a grid, hoping for a lucky draw would crowd the points on top of the best one.
        counts_luck = is_coarse_grid(self.space)
        # An exact model can be followed as it is, and on a grid that hope keeps a step moving.
        optimism = 1.0 if not wide and (counts_luck or acquisition.is_exact) else _OPTIMISM
        if (leader := acquisition.aim_at_best(optimism, counts_luck)) is not None:
            ranked = np.append(leader, ranked[ranked != leader])
        return ranked, 1

    def _elite_size(self) -> int:
        """The best fifth: at least four points, and enough for a covariance matrix."""
        return min(max(self._leaders.size // 5, 4), max(20, 3 * self.space.dim))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        ranked = self.archive.usable(self._leaders.ranked_rows(rng))
        if len(ranked) < 2:
            return self.space.sample(n, rng)
        elite = self.space.snap(fill_absent(self.archive.points[ranked], rng))[: self._elite_size()]
        return Proposer(self.space, elite, rng).from_model(elite, n)


def neglected_choice(
    points: Array, limits: ProposalLimits, rng: np.random.Generator
) -> tuple[int, float, Array] | None:
    """A variable, a level of it that has had less than its due, and what to fix to get there."""
    space, present = limits.space, ~np.isnan(points)
    fixed = limits.apply_fixed(np.full(space.dim, np.nan))
    choices, shortfalls = [], []
    for j in np.flatnonzero(space.categorical & np.isnan(fixed) & present.any(axis=0)):
        count, optional = int(space.n_levels[j]), ~present[present[:, j]].all(axis=0)
        for level in space.from_levels(np.arange(count)[:, None] + np.zeros(space.dim))[:, j]:
            own = present[points[:, j] == level]
            due = _DUE_TO_BRANCH if own[:, optional].any() else _DUE_TO_CHOICE
            choices.append((j, level))
            shortfalls.append(max(due * present[:, j].sum() / count - len(own), 0))
    if not any(shortfalls):
        return None
    j, level = choices[rng.choice(len(choices), p=shortfalls / np.sum(shortfalls))]
    # A choice within a branch exists only where the choices above it lead there.
    above = points[present[:, j]]
    leads_there = space.categorical & (above == above[0]).all(axis=0) & np.isnan(fixed)
    fixed = np.where(leads_there & ~present[:, j].all(), above[0], fixed)
    fixed[j] = level
    return int(j), level, fixed
