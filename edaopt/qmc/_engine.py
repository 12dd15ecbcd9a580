"""The `scipy.stats.qmc` engine."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from edaopt._stored._state import Stored, public_class
from edaopt._validation import check_integer, check_rng_or_seed
from edaopt.designs._build import build_design
from edaopt.designs._options import Options
from edaopt.space._space import Array, Space
from edaopt.space._variables import Real


class OptimizedStratified(Stored, qmc.QMCEngine):
    """Latin hypercubes whose points are also spread evenly through the cube.

    Each call of `random` returns a whole new design. Use `extend` to add to one.

    Parameters
    ----------
    d : int
        Number of dimensions.
    criterion : {"wraparound", "maximin", "maxpro", "spacing"}, default "wraparound"
        What the design is for. Only the default gives unbiased means and probabilities.

        - "wraparound": integration. Low wrap-around discrepancy, and every point is uniform.
        - "maximin": fitting surrogates. The two closest points are as far apart as possible.
        - "maxpro": surrogates where few inputs matter. Well spread in every projection.
        - "spacing": the evolutionary programming of Beachkofski and Lamont.
    scramble : bool, default True
        If False, points lie at the centres of their cells. Otherwise they lie anywhere in them:
        at random, or for "maximin" and "maxpro" where the criterion is best.
    effort : {"low", "normal", "high"} or int, default "normal"
        The number of swaps to try; for "spacing", of children to breed. "normal" is 200 swaps per
        coordinate, fewer in large designs, or 5,000 children. "low" is a tenth of that and "high"
        30 times as many. 0 gives a plain Latin hypercube.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same designs, however fast the machine is.
    seed : optional
        The older name of ``rng``, which SciPy still passes when it copies an engine.
    optimization : None
        Accepted because SciPy passes it. Its optimizers would undo the design.

    Notes
    -----
    `extend`, and every criterion but "wraparound", take at most 10,000 points.

    References
    ----------
    B. K. Beachkofski and G. B. Lamont, "Evolutionary Programming Based Stratified Design
    Space Sampling".

    Examples
    --------
    >>> from scipy.spatial.distance import pdist
    >>> from scipy.stats import qmc
    >>> from edaopt.qmc import OptimizedStratified
    >>> points = OptimizedStratified(5, criterion="maximin", rng=0).random(50)
    >>> plain = qmc.LatinHypercube(5, rng=0).random(50)
    >>> bool(pdist(points).min() > 2 * pdist(plain).min())
    True
    """

    _rebuilt = ("_options", "_space", "_init_quad")

    def __init__(
        self,
        d: int,
        *,
        criterion: str = "wraparound",
        scramble: bool = True,
        effort: str | int = "normal",
        rng: Any = None,
        seed: Any = None,
        optimization: None = None,
    ) -> None:
        if optimization is not None:
            raise ValueError(
                f"optimization must be None, got {optimization!r}; choose a criterion instead."
            )
        d = check_integer("d", d, 0)
        self._options = Options(criterion, effort, scramble)
        super().__init__(d, rng=check_rng_or_seed(rng, seed))
        self._space = Space([Real(0, 1)] * d)
        # SciPy reads these two when it builds fresh engines, in `sample` and in `qmc_quad`.
        self.scramble = scramble
        self._init_quad = {"d": d, "criterion": criterion, "scramble": True, "effort": effort}

    def _to_plain(self) -> dict[str, Any]:
        return {"arguments": {"d": self.d, **vars(self._options)}}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        public_class(type(self)).__init__(self, **plain["arguments"])

    def _stream(self, n: int) -> np.random.Generator:
        """The generator of the next design. One draw per design lets `fast_forward` be free."""
        return np.random.default_rng(self.rng.integers(2**63, size=2) if n else 0)

    def _random(self, n: int = 1, *, workers: int = 1) -> Array:
        n = check_integer("n", n, 0)
        return build_design(self._space, n, self._options, self._stream(n))

    def fast_forward(self, n: int) -> Self:
        """Skip one design of n points, without computing it.

        Parameters
        ----------
        n : int

        Returns
        -------
        OptimizedStratified
            This engine.
        """
        n = check_integer("n", n, 0)
        self._stream(n)
        self.num_generated += n
        return self

    def extend(self, points: ArrayLike, n: int) -> Array:
        """Add n points to a design, from this engine or from anywhere else.

        With m old points, each new coordinate takes one of the m + n strata that was empty.

        Parameters
        ----------
        points : array_like of shape (m, d)
            In the unit cube; see ``scipy.stats.qmc.scale(..., reverse=True)``.
        n : int
            Number of points to add.

        Returns
        -------
        ndarray of shape (m + n, d)
            The old points, unchanged, and then the new ones.

        Examples
        --------
        >>> from edaopt.qmc import OptimizedStratified
        >>> engine = OptimizedStratified(2, rng=0)
        >>> points = engine.extend(engine.random(4), 4)
        >>> sorted((points[:, 0] * 8).astype(int).tolist())
        [0, 1, 2, 3, 4, 5, 6, 7]
        """
        old, n = _check_points(points, self.d), check_integer("n", n, 0)
        new = build_design(self._space, n, self._options, self._stream(n), old)
        self.num_generated += n
        return np.vstack([old, new])

    def integers(
        self,
        l_bounds: ArrayLike,
        *,
        u_bounds: ArrayLike | None = None,
        n: int = 1,
        endpoint: bool = False,
        workers: int = 1,
    ) -> Array:
        """A design of integers, whose counts within a column differ by one at most.

        Parameters
        ----------
        l_bounds, u_bounds : int or array_like of int
            As in `scipy.stats.qmc.QMCEngine.integers`: alone, ``l_bounds`` is the upper bound.
        n : int, default 1
        endpoint : bool, default False
            Whether the upper bound is included.
        workers : int
            Ignored.

        Returns
        -------
        ndarray of shape (n, d)

        Examples
        --------
        >>> from edaopt.qmc import OptimizedStratified
        >>> sorted(OptimizedStratified(2, rng=0).integers(3, n=6)[:, 0].tolist())
        [0, 0, 1, 1, 2, 2]
        """
        bounds = (0, l_bounds) if u_bounds is None else (l_bounds, u_bounds)
        low, high = (_check_bounds(bound, self.d) for bound in bounds)
        width = high - low + bool(endpoint)
        if (width <= 0).any():
            raise ValueError(f"No integer lies between l_bounds {low} and u_bounds {high}.")
        cells = np.floor(self.random(n) * n)
        # A jitter for each point would tip some into the next integer; one per column cannot.
        offset = self.rng.random(self.d) if self.scramble else 0.5
        return low + np.minimum(((cells + offset) * width / n).astype(np.int64), width - 1)


def _check_bounds(bounds: ArrayLike, d: int) -> Array:
    array = np.asarray(bounds)
    if array.dtype.kind not in "iu" or array.shape not in ((), (1,), (d,)):
        raise ValueError(
            f"'u_bounds' and 'l_bounds' must be integers, one or {d} each; got {bounds!r}."
        )
    return array.astype(np.int64)


def _check_points(points: ArrayLike, d: int) -> Array:
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"points must be an array of numbers, shape (m, {d}): {error}") from None
    array = np.empty((0, d)) if array.shape == (0,) else array
    if array.ndim != 2 or array.shape[1] != d:
        raise ValueError(f"points must have shape (m, {d}), a row per point; got {array.shape}.")
    outside = ~((array >= 0) & (array <= 1))
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise ValueError(
            f"points[{row}, {column}] is {array[row, column]}, which is not in [0, 1]. Bring real "
            "units into the unit cube with scipy.stats.qmc.scale(..., reverse=True)."
        )
    return array
