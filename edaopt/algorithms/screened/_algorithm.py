"""The default algorithm: distributions propose, and kriging picks among the proposals."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edaopt._threads import one_blas_thread
from edaopt.algorithms._base import Algorithm, Population
from edaopt.algorithms._ranking import rank_order
from edaopt.algorithms._untried import ProposalLimits, TriedPoints, find_untried
from edaopt.algorithms.screened._acquisition import Acquisition
from edaopt.algorithms.screened._acquisition_terms import PriorModel, TrustedPriors, cost_penalty
from edaopt.algorithms.screened._descent import Archive, Descent, ParetoDescent
from edaopt.algorithms.screened._kernels import (
    FittedKernels,
    Score,
    ScreenedOptions,
    is_coarse_grid,
    training_size,
    usable,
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
from edaopt.algorithms.screened._warp import count_steps
from edaopt.space._space import Array, Space

_STARTING_POINTS, _LEAST_RESULTS = 6, 4
_GROWTH_BETWEEN_FITS = 0.25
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

# Shares of wide steps: always, at first, and once good values tie.
_WIDE_ALWAYS, _WIDE_AT_FIRST, _WIDE_IF_TIED = 0.1, 0.8, 0.6
# Until a run has this many points for each variable, its model is too poor to follow closely.
_FIRST_PER_VARIABLE, _MOST_FIRST = 4, 25
# Ties take their full effect after this many points without a gain.
_PATIENCE_IF_TIED = 4
# Differences below this share of the value itself are taken for a ripple on a plateau.
_FAINT = 0.003
# The search gives up on finding more than the ripple after this many points.
_BLIND_IF_FAINT, _PATIENCE_IF_FAINT = 0.7, 100
# A choice that has only ever failed gets this many tries, each with other partners.
_TRIES_PER_CHOICE = 4
_N_PARTNERS = 32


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
        prior_models: Sequence[PriorModel] = (),
    ) -> None:
        super().__init__(space, options, budget=budget, seed=seed)
        self.archive = Archive(space.dim, 1, 0)
        self.costs: list[float] = []
        self.spacing: Callable[[Array, Array], Array] | None = None
        self._priors = TrustedPriors(prior_models)
        self._descent = Descent(space.dim)
        self._kernels: FittedKernels | None = None
        self._next_fit = self._n_restarts = 0
        self._landmarks: list[int] = []

    @property
    def batch_size(self) -> int:
        return 1

    def _learn(self, told: Population, constraints: Array) -> None:
        dim = self.space.dim
        if self.archive.size == 0:
            n_objectives = told.values.size // told.size
            self.archive = Archive(dim, n_objectives, constraints.shape[1])
            self._descent = Descent(dim) if n_objectives == 1 else ParetoDescent(dim)
        archive, first = self.archive, self.archive.size
        archive.extend(told, constraints)
        for row in range(first, archive.size):
            descent = self._descent
            descent.add(archive, row)
            if self.options.restarts and descent.has_converged(archive):
                self._restart(row + 1)
            elif descent.size >= self._next_fit:
                ranked = descent.ranked_rows(self._rng)
                self._kernels = FittedKernels(
                    self.space, archive, descent.pool(), ranked, self.options
                )
                size = min(descent.size + len(descent.inherited), training_size(dim))
                self._next_fit = descent.size + max(1, int(_GROWTH_BETWEEN_FITS * size))

    def _restart(self, start: int) -> None:
        descent = self._descent
        self._n_restarts += 1
        self._landmarks += [*descent.first_rows, int(descent.ranked_rows(self._rng)[0])]
        del self._landmarks[:-_MAX_LANDMARKS]
        # Remembering leads to the better basins; forgetting finds those that the trend hides.
        inherited = list(self._landmarks) if self._n_restarts % 2 else []
        rival = descent.best_key if descent.rival is None else min(descent.rival, descent.best_key)
        self._descent = Descent(self.space.dim, start, inherited, rival)
        self._kernels, self._next_fit = None, 0

    def ask(self, n: int, rng: np.random.Generator) -> Array:
        return self.ask_batch(n, rng)

    def ask_untried(self, limits: ProposalLimits, rng: np.random.Generator) -> tuple[Array, float]:
        with one_blas_thread():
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
        only allowed ones. With either, there are fewer than ``n`` if no more can be found.
        """
        told = self.archive.points[: self.archive.size]
        tried = TriedPoints(self.space)
        on_grid = (np.nan_to_num(self.space.snap(told) - told) == 0).all(axis=1)
        tried.add(self.space.to_unit(self.space.to_numbers(told[on_grid])))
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
        archive, descent, kernels = self.archive, self._descent, self._kernels
        rows = np.empty(0, dtype=int)
        if kernels is not None:
            rows = np.concatenate([kernels.rows, np.arange(kernels.made_at, archive.size)])
        own = rows[rows >= descent.start]
        starting = kernels is None or self._is_starting(own, len(limits.pending))
        if kernels is None or starting or self._goes_blind(rng):
            taken = np.concatenate([archive.points[own], limits.pending])[-_MAX_SPREAD_FROM:]
            if candidates is not None:
                return farthest_first(rng.permutation(candidates), taken)
            if admit is not None:
                return farthest_first(admit(self.space.sample(_N_ADMITTED, rng)), taken)
            points = limits.apply_fixed(latin_points(self.space, taken, self._n_startup, rng))
            # A start of a given size is left as even as the user asked for.
            leans = starting and self.options.n_startup_trials is None
            return self._in_order_of_terms(points, limits) if leans else points
        if admit is None and candidates is None and len(detour := self._detour(limits, rng)):
            return detour
        return self._screened(kernels, rows, limits, rng, admit, candidates)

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
        roams = candidates is None and not isinstance(self._descent, ParetoDescent)
        wide = roams and self._steps_wide(acquisition, rows, rng, advised=bool(hints))
        if (spacing := self.spacing) is not None:
            terms.append(lambda points: spacing(points, limits.pending))
            wide = wide and len(pending) > 0  # A lone run should be the most promising one.
        if roams and not wide:
            terms.append(kernels.out_of_reach)
        ranked, n_parents = self._aim(acquisition, wide, rng)

        def score(points: Array) -> Array:
            return sum((lean(points) for lean in terms), acquisition(points))

        best = self.space.snap(fill_absent(archive.points[ranked], rng))
        elite = best[: self._elite_size()]
        proposer = Proposer(self.space, elite, rng)
        if not self.options.screen:
            return limits.apply_fixed(proposer.from_model(elite, _N_WIDE))
        known = np.concatenate([archive.points[rows], pending])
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

    def _steps_wide(
        self, acquisition: Acquisition, rows: Array, rng: np.random.Generator, *, advised: bool
    ) -> bool:
        descent = self._descent
        if not self.options.wide_steps or (
            acquisition.is_exact and descent.since_gain < _PATIENCE_IF_EXACT
        ):
            return False
        own = rows[rows >= descent.start]
        points, values = self.archive.points[own], self.archive.values[own, 0]
        return bool(rng.random() < wide_share(descent, points, values, advised=advised))

    @property
    def _n_startup(self) -> int:
        wanted = self.options.n_startup_trials
        return _STARTING_POINTS if wanted is None or self._n_restarts else wanted

    def _is_starting(self, own: Array, n_pending: int) -> bool:
        """Whether there are too few results for a model. Running points help to fill the start."""
        size, wanted = self._descent.size, self._n_startup
        too_few = size < min(wanted, _LEAST_RESULTS) or size + n_pending < wanted
        return too_few or len(usable(self.archive, own)) < 2

    def _goes_blind(self, rng: np.random.Generator) -> bool:
        return not isinstance(self._descent, ParetoDescent) and rng.random() < blind_share(
            self._descent
        )

    def _detour(self, limits: ProposalLimits, rng: np.random.Generator) -> Array:
        """Now and then, points that the model would never choose; otherwise none."""
        archive, space = self.archive, self.space
        # The model leads every run back to a wide basin. Only in few variables can gaps be filled.
        if self._n_restarts and rng.random() < _GAP_SHARE / space.dim:
            latest = archive.points[: archive.size][-_MAX_GAP_POINTS:]
            points = limits.apply_fixed(space.sample(_N_WIDE, rng))
            return farthest_first(points, np.concatenate([latest, limits.pending]))
        if space.categorical.any() and rng.random() < _SECOND_CHANCE_SHARE:
            return second_chances(archive, limits, rng)
        return archive.points[:0]

    def _acquisition_terms(self) -> tuple[list[Score], list[Array]]:
        """Terms to add to a candidate's log gain, and points that the priors recommend."""
        advised, hints = self._priors.lean(self.archive)
        by_cost = None
        if self.costs and self._descent.size:
            best = self.archive.points[self._descent.best_row]
            costs = np.array(self.costs[-_MAX_COSTS_READ:])
            points = self.archive.points[len(self.costs) - len(costs) : len(self.costs)]
            by_cost = cost_penalty(points, costs, self.space.categorical, best)
        return [lean for lean in (advised, by_cost) if lean is not None], hints

    def _aim(
        self, acquisition: Acquisition, wide: bool, rng: np.random.Generator
    ) -> tuple[Array, int]:
        """Set the incumbent. Return the rows by rank, and how many of them to move from."""
        descent = self._descent
        ranked = usable(self.archive, descent.ranked_rows(rng))
        if isinstance(descent, ParetoDescent):
            if len(descent.front):
                acquisition.aim_at_front(descent.front, np.array(descent.first_rows), rng)
            return ranked, max(len(descent.front), 1)
        # Off a grid, hoping for a lucky draw would crowd the points on top of the best one.
        counts_luck = is_coarse_grid(self.space)
        # An exact model can be followed as it is, and on a grid that hope keeps a step moving.
        optimism = 1.0 if not wide and (counts_luck or acquisition.is_exact) else _OPTIMISM
        if (leader := acquisition.aim_at_best(descent.start, optimism, counts_luck)) is not None:
            ranked = np.append(leader, ranked[ranked != leader])
        return ranked, 1

    def _elite_size(self) -> int:
        """The best fifth of the run: at least four points, and enough for a covariance matrix."""
        return min(max(self._descent.size // 5, 4), max(20, 3 * self.space.dim))

    def likely_best(self, eligible: Array) -> int | None:
        """The feasible, eligible row that a model of all the results expects most of, if any."""
        archive = self.archive
        rows = usable(archive, np.arange(archive.size))
        ranked = rows[rank_order(archive.values[rows, 0], archive.violations[rows])]
        rivals = ranked[eligible[ranked] & (archive.violations[ranked] == 0)].tolist()
        if len(rows) < _LEAST_RESULTS or not rivals:
            return rivals[0] if rivals else None
        with one_blas_thread():
            kernels = FittedKernels(self.space, archive, rows, ranked, self.options, _MAX_DENOISED)
            denoised = Acquisition(archive, kernels, kernels.rows, archive.points[:0]).denoised
        expected = dict(zip(kernels.rows.tolist(), denoised.tolist(), strict=True))
        return min(rivals, key=lambda row: expected.get(row, math.inf))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        ranked = usable(self.archive, self._descent.ranked_rows(rng))
        if len(ranked) < 2:
            return self.space.sample(n, rng)
        best = self.space.snap(fill_absent(self.archive.points[ranked], rng))
        elite = best[: self._elite_size()]
        return Proposer(self.space, elite, rng).from_model(elite, n)


def wide_share(descent: Descent, points: Array, values: Array, *, advised: bool) -> float:
    """The chance that the next point comes from the whole space, given the modelled points."""
    young = descent.size < min(_FIRST_PER_VARIABLE * points.shape[1], _MOST_FIRST) and not advised
    ties = count_steps(points, values)
    # One tie may be a coincidence. While gains keep coming, ties do no harm.
    tied = ties / (ties + 1) * min(descent.since_gain / _PATIENCE_IF_TIED, 1)
    return max(_WIDE_ALWAYS, _WIDE_AT_FIRST * young, _WIDE_IF_TIED * tied)


def blind_share(descent: Descent) -> float:
    """The chance that the next point ignores the model, because it shows nothing that matters."""
    _, violation, value = descent.best_key
    if descent.lead == 0 and descent.since_gain == descent.size - 1:
        return 1.0
    faint = descent.lead <= _FAINT * abs(violation or value)
    return _BLIND_IF_FAINT * (faint and not descent.start and descent.size < _PATIENCE_IF_FAINT)


def second_chances(archive: Archive, limits: ProposalLimits, rng: np.random.Generator) -> Array:
    """Points with a choice that has never worked, those least like its failures first.

    The fault may have lain with its partners, which no model can tell from a few failures.
    """
    space, points = limits.space, archive.points[: archive.size]
    bad = _bad_results(archive)
    written_off = [
        (j, level)
        for j in np.flatnonzero(space.categorical)
        for level, tries in zip(*np.unique(points[bad, j], return_counts=True), strict=True)
        if tries < _TRIES_PER_CHOICE and level <= 1 and level not in points[~bad, j]
    ]
    if not written_off or bad.all():
        return points[:0]
    j, level = written_off[rng.integers(len(written_off))]
    # Partners come from points that worked, so that they are not to blame for another failure.
    donors = points[rng.choice(np.flatnonzero(~bad), _N_PARTNERS)]
    mixed = np.where(np.isnan(donors), rng.random(donors.shape), donors)
    mixed[:, j] = level
    mixed = limits.apply_fixed(space.snap(mixed))
    records = limits.tried.blank_absent(mixed)
    offsets = np.abs(np.nan_to_num(records[:, None] - points[points[:, j] == level]))
    distances = np.where(space.categorical, offsets > 0, offsets**2).sum(axis=2).min(axis=1)
    order = np.argsort(-distances)
    return mixed[order[(records[order, j] == level) & (distances[order] > 0)]]


def _bad_results(archive: Archive) -> Array:
    """Which points failed, were infeasible, or share the worst value, as a penalty does."""
    values = archive.values[: archive.size, 0]
    worst = values == np.fmax.reduce(values)
    return np.isnan(values) | (archive.violations[: archive.size] > 0) | worst & (worst.sum() > 1)
