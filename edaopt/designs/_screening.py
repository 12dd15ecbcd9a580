"""Screening designs: few runs from which each factor's main effect is best estimated.

Where a Hadamard matrix fits, the design is Plackett and Burman's, and with twice as many runs as
factors it is folded over, which clears the main effects of two-factor interactions. Otherwise runs
are exchanged to raise the determinant of the information matrix, with a weak prior so that there
may be fewer runs than effects (Jones, Lin and Nachtsheim, "Bayesian D-optimal supersaturated
designs").
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import circulant

from edaopt.space._region import Region
from edaopt.space._space import Array, Space

MAX_RUNS = MAX_EFFECTS = 500
_N_STARTS, _N_CORNERS, _MAX_SWEEPS = 20, 200, 10
_PRIOR = 0.1
# Starts are fewer once runs times effects pass this.
_FULL_EFFORT = 400
# A list of more numbers than this stands for a range.
_MOST_LEVELS = 5
_H2 = np.array([[1, 1], [1, -1]])


def hadamard(n: int) -> Array | None:
    """A matrix of 1 and -1 with orthogonal columns, the first all 1: by Paley, or by doubling."""
    if n < 4 or n % 4:
        return {1: _H2[:1, :1], 2: _H2}.get(n)
    # Paley's matrices spread what is aliased thinly, but the regular ones can avoid it outright.
    if n & (n - 1) == 0 or not (_is_prime(n - 1) or n % 8):
        return None if (half := hadamard(n // 2)) is None else np.kron(_H2, half)
    if _is_prime(n - 1):
        matrix = _conference(n - 1) + np.eye(n)
    elif _is_prime(n // 2 - 1):
        diagonal = np.kron(np.eye(n // 2), [[1, -1], [-1, -1]])
        matrix = np.kron(_conference(n // 2 - 1), _H2) + diagonal
    else:
        return None
    return matrix * matrix[:, :1]


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, int(number**0.5) + 1))


def _conference(prime: int) -> Array:
    is_square = np.isin(np.arange(prime), np.arange(prime) ** 2 % prime)
    core = circulant(np.where(is_square, 1, -1) * (np.arange(prime) > 0))
    return np.block(
        [[0, np.ones((1, prime))], [np.full((prime, 1), core[0, 1] * core[1, 0]), core]]
    )


def screening_design(region: Region, n: int, fixed: Array, rng: np.random.Generator) -> Array:
    """n allowed points, in random order, that best complete the ``fixed`` ones."""
    space = region.space
    # A short list of numbers keeps all its levels, if there are runs enough to tell them apart.
    listed = space.discrete & [not hasattr(variable, "low") for variable in space.variables]
    short = space.categorical | listed & (space.n_levels <= _MOST_LEVELS)
    fits = _Coding(space, short).n_effects < n + len(fixed)
    by_level = (short if fits else space.categorical) & (space.n_levels > 2)
    coding = _Coding(space, by_level)
    if n > MAX_RUNS or coding.n_effects > MAX_EFFECTS:
        raise ValueError(
            f"criterion='screening' takes at most {MAX_RUNS} runs and {MAX_EFFECTS} effects, got "
            f"{n:,} and {coding.n_effects:,}. Screen the factors in groups."
        )
    if region.restricted or len(fixed) or by_level.any():
        return rng.permutation(_exchanged(region, coding, n, fixed, rng))
    folds = n >= 2 * space.dim and n % 2 == 0
    rows = n // 2 if folds else n
    if (matrix := hadamard(rows)) is not None and space.dim < rows + folds:
        halves = [
            rng.permutation(matrix[:, 1 - folds :], axis=1)[:, : space.dim]
            for _ in range(10 * _N_STARTS)
        ]
        # Low moments of the runs' agreement mean little aliasing (Xu's minimum moment aberration).
        signs = min(
            halves, key=lambda x: [np.sum((x @ x.T) ** p) for p in ((4, 6) if folds else (3, 4))]
        )
        points = space.snap(signs * rng.choice([-1, 1], space.dim))
    else:  # Folding balances every column, so its half needs no constant.
        points = _exchanged(region, _Coding(space, by_level, constant=not folds), rows, fixed, rng)
    return rng.permutation(
        np.vstack([points, space.snap(np.sign(0.5 - points))]) if folds else points
    )


class _Coding:
    """The columns of the model of main effects: -1 to 1 over a range, and contrasts of levels."""

    def __init__(self, space: Space, by_level: Array, constant: bool = True) -> None:
        self._space, self._by_level, self._constant = space, by_level, constant
        self._ends = space.snap(np.array([[0.0], [1.0]]) + np.zeros(space.dim))
        self.n_effects = int(np.where(by_level, space.n_levels - 1, 1).sum())

    def __call__(self, points: Array) -> Array:
        low, high = self._ends
        blocks = [
            ((2 * points - low - high) / np.where(high > low, high - low, 1))[:, ~self._by_level]
        ]
        levels = self._space.to_levels(points)
        for j in np.flatnonzero(self._by_level):
            count = self._space.n_levels[j]
            blocks.append(((levels[:, j, None] == np.arange(count)) - 1 / count) * np.sqrt(count))
        return np.hstack([np.ones((len(points), int(self._constant))), *blocks])

    def corners(self, n: int, rng: np.random.Generator) -> Array:
        draws = rng.random((n, self._space.dim))
        return self._space.snap(np.where(self._by_level, draws, draws.round()))


def _exchanged(
    region: Region, coding: _Coding, n: int, fixed: Array, rng: np.random.Generator
) -> Array:
    """The best of several searches that replace one run at a time."""
    dim, listed = region.space.dim, region.candidates
    anchors = region.sample(n, rng) if region.restricted else None
    pool = (
        listed if listed is not None else region.admit(coding.corners(_N_CORNERS * 5, rng), anchors)
    )

    def search() -> tuple[float, Array]:
        points = np.vstack([rng.choice(pool, n, replace=len(pool) < n), fixed])
        rows = coding(points)
        information = rows.T @ rows + _PRIOR * np.eye(rows.shape[1])
        for _ in range(_MAX_SWEEPS):
            before = rows.copy()
            for i in range(n):
                rivals = np.vstack([points[i], rng.choice(pool, _N_CORNERS)])
                if listed is None:
                    moved = np.where(np.eye(dim, dtype=bool), coding.corners(dim, rng), points[i])
                    flipped = np.where(np.eye(dim, dtype=bool), np.sign(0.5 - points[i]), points[i])
                    rivals = np.vstack([rivals, region.admit(np.vstack([moved, flipped]))])
                else:  # A candidate can be run only once.
                    is_free = (rivals[1:, None] != np.delete(points, i, 0)).any(axis=2).all(axis=1)
                    rivals = rivals[np.append(True, is_free)]
                information -= np.outer(rows[i], rows[i])
                coded = coding(rivals)
                variances = (np.linalg.solve(information, coded.T).T * coded).sum(axis=1)
                best = variances.round(9).argmax()
                points[i], rows[i] = rivals[best], coded[best]
                information += np.outer(rows[i], rows[i])
            if np.array_equal(before, rows):
                break
        return float(np.linalg.slogdet(information)[1]), points[:n]

    n_starts = max(min(_N_STARTS * _FULL_EFFORT // (n * coding.n_effects + 1), _N_STARTS), 1)
    return max((search() for _ in range(n_starts)), key=lambda found: found[0])[1]
